"""Closing prices and FX fixings."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from engine.model.book import Grid, Security
from engine.model.currencies import major
from feeds.book.securities import is_future
from feeds.tables.cells import as_mask
from feeds.tables.grid import to_grid
from feeds.tables.report import excerpt
from feeds.tables.table import Table

_PAIR = re.compile(r"([A-Za-z]{3}) ?[-/_.]? ?([A-Za-z]{3})(?:=X| Curncy)?")
_INVERSE_TOLERANCE = 1e-3


def read_prices(table: Table, securities: Mapping[str, Security]) -> Grid:
    """Only a future may settle at or below zero. Unused rows of a vendor's file may, too."""
    low = as_mask(pc.less_equal(table.data["close"], 0))
    if low.any():
        table.refuse(
            "not positive",
            low & table.rows_where("symbol", lambda s: s in securities and not is_future(s)),
            lambda n: (
                f"the close of {table.cell('symbol', n)}, {table.cell('close', n):g}, "
                "is not above zero: leave it empty if there was none"
            ),
        )
    return to_grid(table)


def read_fixings(table: Table) -> Grid:
    table = table.respelled("pair", _spell_pair)
    unknown = table.refuse_words("pair", _pair_fault)
    low = table.numbers("rate") <= 0
    table.refuse("not positive", low, lambda n: f"rate {table.cell('rate', n):g} is not above zero")
    sound = table.only(~unknown & ~low)
    grid = to_grid(sound)
    _check_inverses(sound, grid)
    return grid


def _spell_pair(text: str) -> str:
    match = _PAIR.fullmatch(text)
    if match is None or any(major(code) != code for code in match.groups()):
        return text
    return "/".join(match.groups()).upper()


def _pair_fault(pair: str) -> str | None:
    if (match := _PAIR.fullmatch(pair)) is None or match[1] == match[2]:
        return f"pair {excerpt(pair)} is not two currencies, such as EUR/USD"
    for code in match.groups():
        if major(code) != code:
            return f"pair {pair!r} has a minor unit: give the rate of {major(code)}"
    return None


def _check_inverses(table: Table, grid: Grid) -> None:
    """EUR/USD and USD/EUR of one day must tell the same story, to within their rounding."""
    columns = {pair: n for n, pair in enumerate(grid.names)}
    inverse = np.array([columns.get(f"{pair[4:]}/{pair[:3]}", -1) for pair in grid.names], int)
    if (inverse < 0).all():
        return
    rows = np.searchsorted(np.array(grid.dates, "datetime64[D]"), table.data["date"].to_numpy())
    own = table.coded("pair")[1]
    rates, other = table.numbers("rate"), grid.values[rows, inverse[own]]
    table.refuse(
        "inverse",
        (inverse[own] > own) & (np.abs(rates * other - 1) > _INVERSE_TOLERANCE),
        lambda n: (
            f"{grid.names[own[n]]} at {rates[n]:g} contradicts {grid.names[inverse[own[n]]]} "
            f"at {other[n]:g} on {table.cell('date', n)}: one of the two is enough"
        ),
    )
