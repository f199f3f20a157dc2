"""What every kind of index can do. Each step is a pure function of its arguments and the market."""

from collections.abc import Callable
from datetime import date
from typing import Protocol

from engine.futures.calculator import FuturesCalculator
from engine.maintenance.equity import EquityCalculator
from engine.model.definition import Index
from engine.model.market import Market
from engine.model.records import Close, Day, Opening, Proforma, Timetable
from engine.overlays.calculator import OverlayCalculator


class Calculator(Protocol):
    """A step that the book's data does not allow raises `CalculationError`."""

    def base(self) -> Close:
        """The close of the base date."""

    def reopen(self, close: Close) -> Opening:
        """The next day of calculation, with the changes that take effect before it."""

    def close(self, opening: Opening) -> Close:
        """The close of the opening's date."""

    def proforma(self, close: Close, effective: date) -> Proforma:
        """The composition after the close of `effective`, as seen from the latest close to then."""

    def timetables(self, first: date, last: date) -> list[Timetable]:
        """The scheduled changes that take effect from `first` to `last`."""


def calculator(index: Index, market: Market, day_of: Callable[[str, date], Day]) -> Calculator:
    """`day_of` gives another index's day, once calculated, to an index that stands on it."""
    if index.first.underlying:
        return OverlayCalculator(index, market, day_of)
    if index.first.futures:
        return FuturesCalculator(index, market)
    return EquityCalculator(index, market)
