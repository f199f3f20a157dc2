"""The end of a day: the preliminary close, and whether a close may be made final yet."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
from msgspec.structs import replace

from engine.clock import ONE_DAY
from engine.model.book import Book
from engine.model.currencies import Fixing, Rates
from engine.model.market import Market
from engine.model.plan import Capture
from engine.model.records import Close, Opening, Source

CAPTURES_KEPT = 300 * ONE_DAY
"""Far enough back for the longest look at past prices, the futures' seven months."""


def captured_rates(market: Market, capture: Capture) -> Rates:
    """The eve's rates, moved by those that the feed gave at the fixing time."""
    pairs = (
        Fixing(name[:3], name[4:], rate, capture.date, official=False)
        for name, rate in capture.prices.items()
        if market.is_pair(name)
    )
    return Rates.derive((*market.rates(capture.date - ONE_DAY).fixings, *pairs))


def preliminary(opening: Opening, capture: Capture, rates: Rates) -> Iterator[tuple[str, float]]:
    """Each series at the last regular trades. At a close, dividends count, traded or not."""
    for basket in opening.baskets:
        last = map(capture.prices.get, basket.holdings.symbols, basket.opening_prices().tolist())
        holdings = replace(basket.holdings, prices=np.fromiter(last, float))
        for terms in basket.terms:
            value = holdings.value(rates, terms.currency) + basket.income(terms, rates)
            yield terms.series, value / terms.divisor + terms.offset


def awaited(market: Market, close: Close) -> list[str]:
    """The official closes and fixings that the close had to do without."""
    sources = np.frombuffer(close.sources, np.uint8)
    missing = []
    for n in np.flatnonzero((sources == Source.LAST_TRADE) | (sources == Source.CARRIED)).tolist():
        security = market.book.securities.get(symbol := close.holdings.symbols[n])
        if security is None or market.calendars.session(security.exchange, close.date):
            missing.append(symbol)
    return missing + [f.pair for f in close.fixings if not f.official or f.date != close.date]


def gaps_filled(book: Book, captures: Iterable[Capture]) -> dict[date, dict[str, float]]:
    """Of what was captured, the part that the book has no official close for."""
    rows = {day: n for n, day in enumerate(book.prices.dates)}
    names = np.array(book.prices.names, object)
    filled = {}
    for capture in captures:
        official = set()
        if capture.date in rows:
            official = set(names[~np.isnan(book.prices.values[rows[capture.date]])])
        filled[capture.date] = {s: p for s, p in capture.prices.items() if s not in official}
    return filled
