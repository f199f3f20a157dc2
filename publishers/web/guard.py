"""Who may ask what. Nothing here can be changed through HTTP, by anyone."""

import hmac
import re
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from publishers.web.endpoints import refusal

WITHOUT_TOKEN = re.compile(r"/|/static/.*|/openapi\.json|/healthz|/readyz")
"""The page's own files hold no data, and a probe answers only yes or no."""
_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache, private",
}


class Guard:
    def __init__(self, app: ASGIApp, *, token: str | None, local: bool) -> None:
        self._app, self._token, self._local = app, token, local

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refused = self._refuse(scope) if scope["type"] == "http" else None
        await (refused or self._app)(scope, receive, send_with_headers)

    def _refuse(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if scope["method"] not in ("GET", "HEAD"):
            return refusal(405, "this API is read-only", {"allow": "GET, HEAD"})
        if self._token:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            right = hmac.compare_digest(given.strip().encode("latin-1"), self._token.encode())
            if not (
                WITHOUT_TOKEN.fullmatch(scope["path"]) or (right and scheme.lower() == "bearer")
            ):
                cause = "send the token as 'Authorization: Bearer TOKEN'"
                return refusal(401, cause, {"www-authenticate": "Bearer"})
        elif self._local and not _names_this_machine(headers.get("host", "localhost")):
            # Or any web site could read it from a trader's browser, by pointing its name here.
            return refusal(403, "without a token, only localhost and its addresses are served")
        return None


def _names_this_machine(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
