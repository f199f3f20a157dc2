"""Edits of the book that concern closed days. They change nothing until those are restated."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date

import numpy as np
from msgspec.structs import replace

from engine.clock import ONE_DAY
from engine.ledger.reading import Reader
from engine.maintenance.history import History
from engine.model.book import Book, Grid
from engine.model.definition import Index, index_of
from engine.model.market import Market
from engine.model.records import Close, Day, round_half_up

RECHECKED = 7 * ONE_DAY


def as_recorded(book: Book, days: Mapping[str, Day]) -> Book:
    """The book with the series that each index has closed with: a new one has no past to follow."""
    indices = dict(book.indices)
    for name in days.keys() & indices.keys():
        recorded, index = [level.series for level in days[name].close.levels], indices[name]
        if recorded != [series.name for series in index.first.series]:
            _, currencies, returns = zip(*(series.split(".") for series in recorded), strict=True)
            kept = {
                "currencies": (*dict.fromkeys(currencies),),
                "returns": (*dict.fromkeys(returns),),
            }
            with suppress(ValueError):  # it has become another kind of index, and will not open
                changes = tuple((day, replace(it, **kept)) for day, it in index.changes)
                indices[name] = Index(index.file, replace(index.first, **kept), changes)
    return replace(book, indices=indices)


def disagreements(
    ledger: Reader, book: Book, market: Market, closed: Mapping[str, date]
) -> dict[str, date]:
    """By index, the first day on which the book no longer gives the published levels.

    Only the base date and the last week are calculated again.
    """
    found = {}
    for name, (day, levels) in ledger.bases().items():
        if name in book.indices:
            first = book.indices[name].first
            series = {it.name: first.base_value for it in first.series}
            if (day, levels) != (first.base_date, series):
                found[name] = min(day, first.base_date)
    since = max(closed.values(), default=date.min + RECHECKED) - RECHECKED
    published = {
        (row["date"], row["series"]): (row["level"], row["divisor"])
        for row in ledger.levels(first=since + ONE_DAY)
        if row["stage"] == "final" and index_of(row["series"]) in closed
    }
    for close in _closed_again(ledger, market, since, closed):
        for level in close.levels:
            ours = round_half_up(level.level, close.decimals), level.divisor
            if published.pop((close.date, level.series), None) != ours:
                found.setdefault(close.index, close.date)
    for day, series in published:
        found[index_of(series)] = min(day, found.get(index_of(series), date.max))
    return found


def _closed_again(
    ledger: Reader, market: Market, since: date, closed: Mapping[str, date]
) -> Iterator[Close]:
    history = History(market, {i: r.day for i, r in ledger.latest(since).items()}, ledger.archived)
    for name in history.calculators:
        if name in history.latest:
            history.reopen(name)
    last = max(closed.values(), default=date.min)
    for day in history.advance(last, lambda close: close.date <= closed.get(close.index, date.min)):
        yield day.close


def first_closed_day_edited(before: Book, after: Book, closes: Iterable[Close]) -> date | None:
    """Judged by each index's latest close: its date, and the members and fixings that it has."""
    edited = _first_edits(before.prices, after.prices) | _first_edits(before.fx, after.fx)
    for action in set(before.actions).symmetric_difference(after.actions):
        edited[action.symbol] = min(action.ex_date, edited.get(action.symbol, date.max))
    earliest, found = min(edited.values(), default=date.max), []
    for close in (close for close in closes if close.date >= earliest):
        names = (*close.holdings.symbols, *(fixing.pair for fixing in close.fixings))
        base_date = before.indices[close.index].first.base_date
        days = (edited[name] for name in names if name in edited)
        found += [max(day, base_date) for day in days if day <= close.date]
    return min(found, default=None)


def _first_edits(before: Grid, after: Grid) -> dict[str, date]:
    """By name, the first date with a new or changed number."""
    column = {name: n for n, name in enumerate(before.names)}
    row = {day: n for n, day in enumerate(before.dates)}
    theirs = np.array([column.get(name, -1) for name in after.names], np.intp)
    first: dict[str, date] = {}
    for day, values in zip(after.dates, after.values, strict=True):
        was = (
            np.where(theirs < 0, np.nan, before.values[row[day]][theirs]) if day in row else np.nan
        )
        for n in np.flatnonzero((values != was) & ~np.isnan(values)).tolist():
            first.setdefault(after.names[n], day)
    return first
