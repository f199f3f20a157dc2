"""The input checks' settings, and the reasons for which they set a tick aside."""

from enum import IntEnum
from typing import Annotated

from msgspec import Meta, Struct

Positive = Annotated[float, Meta(gt=0, lt=1e9)]


class Checks(Struct, frozen=True, forbid_unknown_fields=True):
    price_range: Positive = 0.20
    fx_range: Positive = 0.05
    """A move by more than this fraction of the last accepted price is held back."""
    confirmations: Annotated[int, Meta(ge=1, le=1000)] = 2
    """How many further trades near a held price let it through."""
    future_s: Positive = 5.0
    """How far a sender's clock may run ahead of ours."""
    stale_after_s: Positive = 30.0


class Verdict(IntEnum):
    ACCEPTED = 0
    UNKNOWN_SYMBOL = 1
    BAD_PRICE = 2
    OUT_OF_ORDER = 3
    FROM_THE_FUTURE = 4
    PREVIOUS_DAY = 5
    OUT_OF_RANGE = 6
    UNDECODABLE = 7
    DUPLICATE = 8
    NO_PLAN = 9
