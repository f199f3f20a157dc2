"""The socket for the page and the API. It leaves loopback only with a token, or on request."""

import errno
import ipaddress
import socket
from urllib.parse import urlsplit

import structlog

from engine.errors import IndexcastError
from indexcast.settings import Settings

_DEFAULT = "127.0.0.1", 8080


def listen(settings: Settings) -> socket.socket:
    if settings.http is None:
        try:
            return socket.create_server(_DEFAULT)
        except OSError:
            structlog.get_logger().warning(f"port {_DEFAULT[1]} is taken: the page gets another")
            return socket.create_server((_DEFAULT[0], 0))
    try:
        parts = urlsplit(f"//{settings.http}")
        host, port = parts.hostname or _DEFAULT[0], parts.port
    except ValueError:
        port = None
    if port is None:
        raise IndexcastError(f"--http must be HOST:PORT or 'off', not {settings.http!r}")
    if not (_is_loopback(host) or settings.http_token or settings.http_open):
        raise IndexcastError(
            f"serving on {host} would open the page and the API to other machines: "
            "set INDEXCAST_HTTP_TOKEN, or accept that with --http-open"
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = "the port is taken" if error.errno == errno.EADDRINUSE else error.strerror
        raise IndexcastError(f"cannot serve on {settings.http}: {cause}") from None


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
