"""Any mix of actions and treatments: seeded books, against what must always hold."""

from fractions import Fraction

import pytest

from engine.clock import rfc3339
from engine.maintenance.history import History
from engine.model.market import Market
from feeds.book import read_book
from tests.support.days import open_day, shown, trade
from tests.support.random_books import DAYS, random_book


def in_dollars(rates):
    """From the fixings alone, exactly."""
    rate = {fixing.pair: Fraction(fixing.rate) for fixing in rates.fixings}
    pound = rate["EUR/USD"] / rate["EUR/GBP"]
    return {"USD": 1, "EUR": rate["EUR/USD"], "GBX": pound / 100, "JPY": 1 / rate["USD/JPY"]}


@pytest.mark.parametrize("seed", range(25))
def test_every_series_opens_at_its_close_and_trades_to_the_next(tmp_path, seed):
    past = History(Market(read_book(random_book(tmp_path, seed))))
    list(past.advance(DAYS[0]))
    for today in DAYS[1:]:
        closed = {lv.series: lv.level for d in past.latest.values() for lv in d.close.levels}
        for day in past.latest.values():
            held, usd = day.opening.holdings, in_dollars(day.opening.rates)
            members = zip(held.shares.tolist(), held.prices.tolist(), held.currencies, strict=True)
            value = sum(Fraction(q) * Fraction(p) * usd[code] for q, p, code in members)
            for terms in day.opening.baskets[0].terms:
                cash = sum(Fraction(amount) * usd[code] for code, amount in terms.cash.items())
                level = (value + cash) / usd[terms.currency] / Fraction(terms.divisor)
                assert float(level) == pytest.approx(closed[terms.series], rel=1e-12)

        live = open_day(past, today, price_range=1e6)
        noon = rfc3339(live.hours[0][0] + 10**12)
        assert shown(live, noon) == closed

        days = list(past.advance(today))
        assert not past.faults
        prices, _ = past.market.closes(today, live.plan.symbols)
        trade(live, noon, *zip(live.plan.symbols, prices.tolist(), strict=True))
        trade(live, noon, *((f.pair, f.rate) for f in past.market.rates(today).fixings))
        levels = shown(live, noon)
        for lv in (lv for day in days for lv in day.close.levels if lv.series.endswith(".PR")):
            assert levels[lv.series] == pytest.approx(lv.level, rel=1e-11)
