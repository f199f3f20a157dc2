"""The page, the read-only HTTP API, the health probes and the metrics."""

from publishers.web.server import serve

__all__ = ["serve"]
