"""The web server's process."""

import socket
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from publishers.condition import assess


def serve(
    listener: socket.socket, *, redis_url: str, ledger_url: str, state: Path, token: str | None
) -> None:
    """Serves on a socket that is already bound, until SIGTERM or SIGINT."""

    def ready(_request: Request) -> JSONResponse:
        well = not assess(state).problems
        return JSONResponse({"ok": well}, 200 if well else 503)

    app = Starlette(routes=[Route("/readyz", ready)])
    config = uvicorn.Config(app, access_log=False, log_config=None, timeout_graceful_shutdown=1)
    uvicorn.Server(config).run([listener])
