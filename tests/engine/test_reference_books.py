"""History against answers from outside: published levels, a vendor's, and a separate model's."""

from io import StringIO

import pandas as pd

from tests.support.books import indexcast, reference_book


def against_expected(name):
    book = reference_book(name)
    result = indexcast("history", book, "--out", "-")
    assert result.returncode == 0, result.stderr
    ours = pd.read_csv(StringIO(result.stdout))
    expected = pd.read_csv(next(book.glob("expected.csv*")))
    both = expected.merge(ours, on=["date", "series"], how="outer", suffixes=("_expected", ""))
    assert len(both) == len(expected) == len(ours)
    return both.level, both.level_expected


def test_a_price_weighted_average_through_splits_and_a_swap():
    ours, published = against_expected("dow-2014")
    assert ((ours - published).abs() <= 0.11 + 1e-9).sum() >= 553


def test_five_hundred_large_companies():
    ours, published = against_expected("large-cap-2024")
    assert (ours / published - 1).abs().max() <= 0.5e-4


def test_total_return_equals_a_vendors_adjusted_close():
    ours, vendors = against_expected("total-return")
    assert (ours / vendors - 1).abs().max() <= 1e-9


def test_every_action_under_every_treatment():
    ours, modelled = against_expected("made-actions")
    assert (ours / modelled - 1).abs().max() <= 1e-8
