"""The `[hedge]` and `[risk_control]` tables of a definition."""

from msgspec import Struct


class Hedge(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class RiskControl(Struct, frozen=True, forbid_unknown_fields=True):
    pass
