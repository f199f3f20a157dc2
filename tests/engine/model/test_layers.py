from datetime import date

import pytest

from engine.errors import InputError
from engine.model.layers import build_index

GOLD = {"id": "G", "base_date": date(2010, 1, 4), "extends": "sp-commodity-producers-gold"}
BEFORE, FROM = date(2018, 3, 15), date(2018, 3, 16)


@pytest.mark.parametrize(
    ("weighting", "caps"),
    [({}, [1, 0.1]), ({"cap": 0.2}, [0.2, 0.2]), ({"cap": False}, [None, None])],
)
def test_an_override_wins_over_the_dated_changes_that_it_extends(weighting, caps):
    index = build_index(GOLD | {"weighting": weighting}, "g.toml")
    assert [index.on(day).weighting.cap for day in (BEFORE, FROM)] == caps


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"decimal": 2}, "did you mean 'decimals'"),
        ({"actions": {"rights": "keep_weight"}}, "did you mean 'keep-weight'"),
        ({"extends": "crb-globl"}, "did you mean 'crb-global'"),
        ({"changes": [{"effective": FROM, "base_value": 1}]}, "cannot change by date"),
    ],
)
def test_a_mistake_names_the_file_and_the_cure(change, said):
    with pytest.raises(InputError, match=f"g.toml: .*{said}"):
        build_index(GOLD | change, "g.toml")
