"""A real-time index calculation engine. The names below are all of its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING

from engine.errors import IndexcastError

if TYPE_CHECKING:
    from indexcast.frames import history
    from indexcast.sender import TickSender
    from publishers.messages import Snapshot
    from publishers.subscriber import Gap, Subscriber

__all__ = ["Gap", "IndexcastError", "Snapshot", "Subscriber", "TickSender", "history"]

_HOMES = {
    "Gap": "publishers.subscriber",
    "Snapshot": "publishers.messages",
    "Subscriber": "publishers.subscriber",
    "TickSender": "indexcast.sender",
    "history": "indexcast.frames",
}

if not TYPE_CHECKING:  # a type checker must still refuse a name that is not here

    def __getattr__(name: str) -> object:
        """Each is imported at its first use, so that a subscriber never loads the engine."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
