"""The book as a calculation asks of it: a price, a rate or the actions due, on a given day."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from datetime import date
from functools import cached_property, lru_cache
from itertools import compress, repeat

import numpy as np
import pandas as pd
from msgspec.structs import replace
from numpy.typing import NDArray

from engine.clock import ONE_DAY, local_ns
from engine.errors import CalculationError
from engine.model.actions import DELETIONS, Action, adjust, exact
from engine.model.book import Book, Security
from engine.model.calendars import Calendars
from engine.model.currencies import Fixing, Rates
from engine.model.definition import Definition
from engine.model.memo import by_identity
from engine.model.records import Source, positions

Prices = NDArray[np.float64]


class Market:
    """`captured` holds, by day, the feed's last trades and rates. They fill the book's gaps."""

    def __init__(
        self,
        book: Book,
        captured: Mapping[date, Mapping[str, float]] | None = None,
        calendars: Calendars | None = None,
    ) -> None:
        self.book = book
        self.calendars = calendars or Calendars(book.closures)
        self._captured = dict(sorted((captured or {}).items()))
        self._row = {day: n for n, day in enumerate(book.prices.dates)}
        self._column = {symbol: n for n, symbol in enumerate(book.prices.names)}
        # Each member is looked up once: the securities come first, then other symbols with prices.
        self._number = {s: n for n, s in enumerate({**book.securities, **self._column})}
        self._column_of = np.array([*(self._column.get(s, -1) for s in self._number), -1], np.intp)
        self._currency_of = np.array([it.currency for it in book.securities.values()], object)
        self._exchange_of = np.array([it.exchange for it in book.securities.values()], object)
        self._ex_dates = [action.ex_date for action in book.actions]
        self._renames = [action for action in book.actions if action.type == "rename"]
        self._numbers = by_identity(self._find_numbers, kept=64 + 2 * len(book.indices))
        self._columns = by_identity(lambda symbols: self._column_of[self._numbers(symbols)])
        self._due = lru_cache(maxsize=16)(self._find_due)
        self.rates = lru_cache(maxsize=16)(self._derive_rates)
        self.currencies = by_identity(self._find_currencies)
        self.exchanges = by_identity(self._find_exchanges)

    def table(self, name: str) -> pd.DataFrame:
        return self.book.tables[name]

    def security(self, symbol: str) -> Security:
        if symbol not in self.book.securities:
            raise CalculationError(f"securities: there is no row for {symbol}")
        return self.book.securities[symbol]

    def is_pair(self, symbol: str) -> bool:
        return len(symbol) == 7 and symbol[3] == "/" and symbol not in self.book.securities

    def check_currencies(self, symbols: tuple[str, ...], held_in: tuple[str, ...]) -> None:
        """A price in the record and one in the book must be in the same unit."""
        if (listed_in := self.currencies(symbols)) is not held_in and listed_in != held_in:
            n = next(n for n, code in enumerate(held_in) if code != listed_in[n])
            raise CalculationError(
                f"securities: {symbols[n]} is in {listed_in[n]}, but has closed in {held_in[n]}: "
                "restate those days, or rename it to a new symbol in the new currency"
            )

    def closes(self, day: date, symbols: tuple[str, ...]) -> tuple[Prices, NDArray[np.uint8]]:
        """That day's own prices and their sources: NaN and CARRIED where there is none."""
        prices = np.full(len(symbols), np.nan)
        if day in self._row and self._column:
            columns = self._columns(symbols)
            prices = np.where(columns < 0, np.nan, self.book.prices.values[self._row[day]][columns])
        sources = np.zeros(len(symbols), np.uint8)
        gaps = np.flatnonzero(np.isnan(prices))
        sources[gaps] = Source.CARRIED
        if (captured := self._captured.get(day)) or self._renames:
            for n in gaps.tolist():
                if (official := self._under_another_name(symbols[n], day)) is not None:
                    prices[n], sources[n] = official, Source.OFFICIAL
                elif captured and symbols[n] in captured:
                    prices[n], sources[n] = captured[symbols[n]], Source.LAST_TRADE
        return prices, sources

    def prices(self, day: date, symbols: tuple[str, ...]) -> Prices:
        """The last known prices, adjusted for the actions since; NaN where there has been none."""
        prices, _ = self.closes(day, symbols)
        for n in np.flatnonzero(np.isnan(prices)).tolist():
            if found := self.last_close(symbols[n], day):
                prices[n] = self.adjusted(symbols[n], found[1], found[0], day)
        return prices

    def last_close(self, symbol: str, day: date) -> tuple[date, float] | None:
        """The latest price on or before the day, as it was, under this or an earlier symbol."""
        names, grid = self.names(symbol, day), self.book.prices
        rows = bisect_right(grid.dates, day)
        found = None
        for name in names:
            if name in self._column:
                series = grid.values[:rows, self._column[name]]
                known = np.flatnonzero(~np.isnan(series))
                if len(known) and (found is None or grid.dates[known[-1]] > found[0]):
                    found = grid.dates[known[-1]], float(series[known[-1]])
        for when, captured in reversed(self._captured.items()):
            if found and when <= found[0]:
                break
            for name in names if when <= day else ():
                if name in captured:
                    return when, captured[name]
        return found

    def adjusted(self, symbol: str, price: float, after: date, through: date) -> float:
        """A price of `after`, adjusted by the terms of the symbol's actions up to `through`."""
        due = [
            action
            for name in self.names(symbol, through)
            for action in self._actions_of.get(name, ())
            if after < action.ex_date <= through and not action.index
        ]
        for action in sorted(due, key=lambda action: (action.ex_date, action.order)):
            price = float(adjust(exact(price), self._in_own_currency(action)).price)
        return price

    def names(self, symbol: str, day: date) -> list[str]:
        """The symbol, then those that the security had before it took this one."""
        names = [symbol]
        for rename in reversed(self._renames):
            if rename.other == names[-1] and rename.ex_date <= day:
                names.append(rename.symbol)
        return names

    def renamed(self, symbol: str, after: date, through: date) -> str:
        """What the security that was `symbol` on `after` is called on `through`."""
        for rename in self._renames:
            if rename.symbol == symbol and after < rename.ex_date <= through:
                symbol = rename.other
        return symbol

    def actions(self, after: date, through: date, index: str | None = "") -> list[Action]:
        """The actions due in that span, by ex-date, with money in each security's own currency.

        Those that are for one index alone are included if it is `index`, or that is None.
        """
        first, last = bisect_right(self._ex_dates, after), bisect_right(self._ex_dates, through)
        return [
            self._in_own_currency(action) if action.currency else action
            for action in self.book.actions[first:last]
            if not action.index or index in (action.index, None)
        ]

    def actions_for(
        self, symbols: tuple[str, ...], after: date, through: date, index: str
    ) -> list[Action]:
        """`actions`, less the dividends of stocks that are not held and that none can bring in."""
        due, general, by_payer = self._due(after, through)
        paid = (n for s in by_payer.keys() & positions(symbols).keys() for n in by_payer[s])
        return [due[n] for n in sorted((*general, *paid)) if due[n].index in ("", index)]

    def deletions(self, after: date, through: date, index: str) -> list[Action]:
        """Those of `actions` that remove a member outright."""
        due, general, _ = self._due(after, through)
        return [due[n] for n in general if due[n].type in DELETIONS and due[n].index in ("", index)]

    def listed(self, symbols: tuple[str, ...]) -> tuple[str, ...]:
        """Those that have a row in the securities."""
        numbers = self._numbers(symbols)
        known = (numbers >= 0) & (numbers < len(self.book.securities))
        return symbols if known.all() else tuple(compress(symbols, known))

    def tax_rate(self, symbol: str) -> float:
        country = self.security(symbol).country
        if country not in self.book.tax:
            raise CalculationError(f"tax: there is no rate for {country!r}, {symbol}'s country")
        return self.book.tax[country]

    def calendar(self, definition: Definition, symbols: tuple[str, ...]) -> tuple[str, ...]:
        """The exchanges of which any one being open makes a day of calculation."""
        return (definition.calendar,) if definition.calendar else self.exchanges(symbols)

    def hours(
        self, definition: Definition, exchanges: tuple[str, ...], day: date
    ) -> tuple[int, int]:
        """The definition's own hours, or from the first exchange's open to the last one's close."""
        hours = definition.hours
        if hours is not None and not self.calendars.simulated(day):
            eve = day if hours.start < hours.end else day - ONE_DAY
            zone = hours.timezone
            return local_ns(eve, hours.start, zone), local_ns(day, hours.end, zone)
        sessions = [self.calendars.session(exchange, day) for exchange in exchanges]
        if not any(sessions) and definition.calendar:
            sessions = [self.calendars.session(definition.calendar, day)]
        return min(s.open_ns for s in sessions if s), max(s.close_ns for s in sessions if s)

    def _find_currencies(self, symbols: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(self._currency_of[self._securities(symbols)].tolist())

    def _find_exchanges(self, symbols: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(self._exchange_of[self._securities(symbols)].tolist())))

    def _find_numbers(self, symbols: tuple[str, ...]) -> NDArray[np.intp]:
        return np.fromiter(map(self._number.get, symbols, repeat(-1)), np.intp, len(symbols))

    def _securities(self, symbols: tuple[str, ...]) -> NDArray[np.intp]:
        for symbol in () if self.listed(symbols) is symbols else symbols:
            self.security(symbol)  # raises at the first that has no row
        return self._numbers(symbols)

    def _find_due(
        self, after: date, through: date
    ) -> tuple[list[Action], list[int], dict[str, list[int]]]:
        """The span's actions, the places of those for any holder, and the dividends' by stock."""
        due, general, by_payer = self.actions(after, through, None), [], dict[str, list[int]]()
        joining = {action.other for action in due}
        for n, action in enumerate(due):
            if action.type != "dividend" or action.symbol in joining:
                general.append(n)
            else:
                by_payer.setdefault(action.symbol, []).append(n)
        return due, general, by_payer

    def _under_another_name(self, symbol: str, day: date) -> float | None:
        """Vendors restate history under a new symbol, or go on using the old one for a day."""
        if day in self._row:
            names = [self.renamed(symbol, day, date.max)]
            names += [r.symbol for r in self._renames if (r.other, r.ex_date) == (symbol, day)]
            for name in names:
                if name in self._column:
                    price = self.book.prices.values[self._row[day], self._column[name]]
                    if not np.isnan(price):
                        return float(price)
        return None

    @cached_property
    def _actions_of(self) -> dict[str, list[Action]]:
        by_symbol: dict[str, list[Action]] = {}
        for action in self.book.actions:
            if action.type != "dividend":
                by_symbol.setdefault(action.symbol, []).append(action)
        return by_symbol

    def _in_own_currency(self, action: Action) -> Action:
        if not action.currency or action.symbol not in self.book.securities:
            return action
        own = self.security(action.symbol).currency
        try:
            rate = exact(self.rates(action.ex_date - ONE_DAY).rate(action.currency, own))
        except CalculationError:
            return action  # a fault only for those who apply it: see `Action.check_converted`
        amount, price = action.amount and action.amount * rate, action.price and action.price * rate
        return replace(action, amount=amount, price=price, currency="")

    @cached_property
    def _last_fixed(self) -> NDArray[np.intp]:
        """For each date and pair, the row of the latest fixing so far, or -1."""
        values = self.book.fx.values
        rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
        return np.maximum.accumulate(rows, axis=0)

    @cached_property
    def _captured_rates(self) -> list[Fixing]:
        return [
            Fixing(name[:3], name[4:], rate, day, official=False)
            for day, captured in self._captured.items()
            for name, rate in captured.items()
            if self.is_pair(name)
        ]

    def _derive_rates(self, day: date) -> Rates:
        """The day's fixings; failing those, the rates captured or else the last known."""
        fx = self.book.fx
        captured = self._captured_rates
        end = bisect_left(captured, day + ONE_DAY, key=lambda fixing: fixing.date)
        fixings = list({fixing.pair: fixing for fixing in captured[:end]}.values())
        if rows := bisect_right(fx.dates, day):
            for column, row in enumerate(self._last_fixed[rows - 1].tolist()):
                if row >= 0:
                    base, quote = fx.names[column].split("/")
                    fixings.append(
                        Fixing(base, quote, float(fx.values[row, column]), fx.dates[row])
                    )
        return Rates.derive(fixings)
