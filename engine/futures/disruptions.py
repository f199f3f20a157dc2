"""The book's limit days: a settlement counts, but nobody could have rolled at it."""

from datetime import date

from engine.futures.schedule import component_of
from engine.futures.tables import DISRUPTIONS
from engine.model.market import Market
from engine.model.records import Notice


class Disruptions:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._by_day: dict[date, list[str]] = {}
        table = market.table(DISRUPTIONS.name)
        for stamp, symbol in zip(table["date"], table["symbol"], strict=True):
            self._by_day.setdefault(stamp.date(), []).append(symbol)

    def on(self, day: date) -> list[str]:
        """Contracts, and components of which every contract is disrupted."""
        return self._by_day.get(day, [])

    def unknown(self, day: date) -> list[Notice]:
        """A misspelt symbol would let the roll go ahead."""
        names = self._market.book.prices.names
        return [
            Notice("warning", f"disruptions: {symbol} is no contract or component with prices")
            for symbol in self.on(day)
            if not any(symbol in (name, component_of(name)) for name in names)
        ]
