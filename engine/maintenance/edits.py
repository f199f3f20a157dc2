"""Noticing that an edit of the book concerns a day that is closed, and so needs a restatement."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from engine.model.book import Book, Grid
from engine.model.records import Close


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
