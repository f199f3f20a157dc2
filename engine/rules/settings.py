"""The `[selection]`, `[weighting]` and `[schedule]` tables of a definition."""

from msgspec import Struct


class Selection(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Weighting(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Schedule(Struct, frozen=True, forbid_unknown_fields=True):
    pass
