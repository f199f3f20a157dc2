"""Small futures books, and what the live kernel would make of an opening."""

import json
from datetime import date

import pandas as pd
from msgspec.structs import replace

from engine.maintenance.history import History
from engine.model.calendars import Calendars
from engine.model.market import Market
from feeds.book import read_book
from tests.support.books import indexcast, write_book

D = date.fromisoformat

# Each month, A rolls into the next month's contract, and B stays in December's.
PAIR = """
id = "X"
base_date = 2021-01-29
base_value = 100
decimals = 7
[futures.components]
A = { schedule = "HJK MNQ UVX ZFG", weight = 3 }
B = { schedule = "ZZZ ZZZ ZZZ ZZZ", weight = 1 }
"""
CONTRACTS = {"AH2021": 40, "AJ2021": 50, "AK2021": 60, "AM2021": 75, "AN2021": 80, "BZ2021": 10}


def business_days(first, last):
    return Calendars().days(("XNYS",), D(first), D(last))


def prices_of(moves=None, missing=(), start=CONTRACTS, first="2021-01-04", last="2021-03-12"):
    """Each price stays until `moves[symbol, day]`; `missing` has (symbol, first, last) spans."""
    rows, now = ["date,symbol,close"], dict(start)
    for day in map(str, business_days(first, last)):
        for symbol in now:
            now[symbol] = (moves or {}).get((symbol, day), now[symbol])
            if not any(symbol == s and a <= day <= b for s, a, b in missing):
                rows.append(f"{day},{symbol},{now[symbol]}")
    return "\n".join(rows)


def book(folder, indices=PAIR, **tables):
    weekly = pd.date_range("2020-01-06", "2021-12-31", freq="7D")
    tables = {
        "securities": "symbol,name,exchange,currency,country",
        "rates": "\n".join(["date,rate", *(f"{day.date()},4" for day in weekly)]),
        **tables,
    }
    tables = {n: t if isinstance(t, str) else t.to_csv(index=False) for n, t in tables.items()}
    return write_book(folder, indices if isinstance(indices, dict) else {"x": indices}, **tables)


def market_of(folder, indices=PAIR, **tables):
    return Market(read_book(book(folder, indices, **tables)))


def days_of(market, index="X", to=None):
    days = History(market).days(to and D(to))
    return {str(day.close.date): day for day in days if day.close.index == index}


def levels_of(days, series):
    return {when: day.close.level(series).level for when, day in days.items()}


def notices_of(days, kind="warning"):
    return [
        (when, notice.text)
        for when, day in days.items()
        for notice in day.close.notices + (day.opening.notices if day.opening else ())
        if notice.kind == kind
    ]


def shown(record, heading):
    return dict(zip(record.holdings.symbols, record.columns[heading], strict=True))


def live_at_close(opening, close):
    """Each series of the opening, at the prices and rates of the close."""
    assert all(basket.holdings.symbols == close.holdings.symbols for basket in opening.baskets)
    return {
        terms.series: (
            replace(basket.holdings, prices=close.holdings.prices).value(
                close.rates, terms.currency
            )
            + basket.income(terms, close.rates)
        )
        / terms.divisor
        + terms.offset
        for basket in opening.baskets
        for terms in basket.terms
    }


def replayed(folder, ticks, interval_s=3600):
    """The snapshots of each series."""
    path = folder.parent / "ticks.csv"
    path.write_text("\n".join(["time,symbol,price", *(",".join(map(str, t)) for t in ticks)]))
    result = indexcast("replay", folder, path, "--out", "-", "--interval", interval_s)
    assert result.returncode == 0, result.stderr
    snapshots = {}
    for snapshot in map(json.loads, result.stdout.splitlines()):
        snapshots.setdefault(snapshot["series"], []).append(snapshot)
    return snapshots
