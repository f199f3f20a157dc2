from datetime import date

import pytest

from engine.errors import CalculationError
from engine.model.currencies import Fixing, Rates

TODAY, YESTERDAY = date(2024, 6, 4), date(2024, 6, 3)


def rates(*fixings):
    return Rates.derive(Fixing(*pair.split("/"), *rest) for pair, *rest in fixings)


def test_an_inverse_is_derived():
    assert rates(("USD/JPY", 125, TODAY)).rate("JPY", "USD") == 0.008


def test_crosses_follow_from_euro_pairs_alone():
    known = rates(("EUR/USD", 1.25, TODAY), ("EUR/GBP", 0.8, TODAY), ("EUR/JPY", 160, TODAY))
    assert known.rate("GBP", "JPY") == pytest.approx(200)
    assert known.rate("GBp", "USD") == pytest.approx(0.015625)
    assert {fixing.pair for fixing in known.used_for(["GBX", "JPY"])} == {"EUR/GBP", "EUR/JPY"}


def test_a_fresh_cross_beats_an_old_direct_rate():
    known = rates(("GBP/USD", 9, YESTERDAY), ("EUR/USD", 1.2, TODAY), ("EUR/GBP", 0.8, TODAY))
    assert known.rate("GBP", "USD") == pytest.approx(1.5)


def test_currencies_with_no_link_are_an_error():
    known = rates(("EUR/USD", 1.2, TODAY), ("AUD/NZD", 1.1, TODAY))
    assert known.rate("NZD", "AUD") == pytest.approx(1 / 1.1)
    with pytest.raises(CalculationError, match="from AUD to USD"):
        known.rate("AUD", "USD")
