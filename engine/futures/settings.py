"""The `[futures]` table of a definition."""

from msgspec import Struct


class Futures(Struct, frozen=True, forbid_unknown_fields=True):
    pass
