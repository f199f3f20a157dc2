import random
from datetime import date, time, timedelta
from fractions import Fraction

import pandas as pd
import pytest

from engine.model.schema import Column, Schema


def closes(*cells, delimiter=";"):
    rows = [("date", "symbol", "close")]
    rows += [("2024-01-02", f"S{n:03}", f'"{cell}"') for n, cell in enumerate(cells)]
    return "\n".join(map(delimiter.join, rows))


def dates(*cells):
    return "date;symbol;close\n" + "".join(f"{c};S{n:03};{n}\n" for n, c in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "12.5"], [1.234, 12.5]),
        (["1.234", "12,5"], [1234, 12.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1'234.5", "1 234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1\u202f234,5", "1,5E3"], [1234.5, 1500]),
        (["(37.63)", "−2", "-$1.5", "+3"], [-37.63, -2, -1.5, 3]),
        (["2.9%", "7 %"], [0.029, 0.07]),
        (["１２．５"], [12.5]),
    ],
)
def test_numbers(read, cells, numbers):
    assert [row[2] for row in read(closes(*cells))] == numbers


@pytest.mark.parametrize("cell", ["1,23,4", "1.2.3", "12 5", "£5", "1e", "5m", "1/3", "--5"])
def test_what_is_no_number(refusal, cell):
    assert "is not a number" in refusal(closes(cell))


def test_a_doubtful_decimal_mark_is_asked_for(read, refusal):
    assert "row 3: close '1.234' is ambiguous" in refusal(closes("7", "1.234"))
    assert 'decimal = ","' in refusal(closes("1,234", delimiter=","))
    assert read(closes("1.234"), decimal=",")[0][2] == 1234
    assert read(closes("1.234"), decimal=".")[0][2] == 1.234
    assert read(closes("1.234", delimiter=","))[0][2] == 1.234


def test_two_decimal_marks_in_one_file(refusal):
    assert "row 4: close '2,5' lacks" in refusal(closes("1.5", "3.5", "2,5"))
    assert "row 2: close '1.5' lacks" in refusal(closes("1.5", delimiter=","), decimal=",")


@pytest.mark.parametrize(
    "cell",
    [
        *("2024/3/4", "20240304", "4 Mar 2024", "04-MAR-24", "March 4th, 2024", "2024-Mar-04"),
        *("Monday, March 4, 2024", "04MAR2024", "2024年3月4日", "45355", "2024-03-04 00:00:00"),
        *("2024-03-04T00:00:00Z", "2024-03-04T23:00:00-05:00", "2024-03-04 4:00 PM"),
    ],
)
def test_dates_that_have_one_reading(read, cell):
    assert read(dates(cell))[0][0] == "2024-03-04"


def test_the_order_of_a_date_is_asked_for(read, refusal):
    message = refusal(dates("01/01/2024", "03/04/2024"))
    assert "row 3: date '03/04/2024' is ambiguous, 2024-03-04 or 2024-04-03" in message
    assert 'date_order = "dmy"' in message
    assert read(dates("03/04/2024"), date_order="dmy")[0][0] == "2024-04-03"
    assert "2024-01-31 or 2031-01-24" in refusal(dates("31/01/24"))


def test_two_orders_in_one_file(refusal):
    assert "row 4: date '1/15/2024'" in refusal(dates("13/1/2024", "14/1/2024", "1/15/2024"))


def test_the_date_of_a_time_in_utc_depends_on_the_zone(read, refusal):
    assert "timezone" in refusal(dates("2024-03-03T15:00:00Z"))
    assert read(dates("2024-03-03T15:00:00Z"), timezone="Asia/Tokyo")[0][0] == "2024-03-04"


@pytest.mark.parametrize("seed", range(12))
def test_random_values_survive_any_locale(read, seed):
    rng = random.Random(seed)
    pattern = rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y"])
    marks = str.maketrans(",.", rng.choice([",.", ".,", " ,", "'."]))
    rows = [
        (date(1999, 1, 1) + timedelta(rng.randrange(9000)), f"S{n}", rng.randrange(10**9) / 100)
        for n in range(60)
    ]
    lines = [f"{d:{pattern}};{s};{f'{c:,.2f}'.translate(marks)}" for d, s, c in rows]
    assert read("\n".join(["date;symbol;close", *lines])) == sorted(
        (str(d), s, c) for d, s, c in rows
    )


KINDS = Schema(
    "kinds",
    (
        Column("id", "text"),
        Column("group", "text", False, choices=("spin_off", "split")),
        Column("float", "number", False, minimum=0, maximum=1),
        Column("rate", "number", False, in_percent=True),
        Column("ratio", "exact", False),
        Column("listed", "date", False),
        Column("opens", "time", False),
        Column("seen", "instant", False),
        Column("eligible", "flag", False),
    ),
    key=("id",),
    open_ended=True,
)


def test_each_kind_arrives_as_the_schema_promises(frame):
    read = frame(
        "id,group,float,rate,ratio,listed,opens,seen,eligible,ESG\n"
        "b\n"
        "30202010.0,Spin-Off,45%,4.5%,0.1,9999-12-31,1:30 pm,1970-01-01T00:00:01Z,Yes,007\n"
        "c,,,,1/3,,,,FALSE,\n",
        KINDS,
    )
    full, empty, third = read.drop(columns="_file").to_dict("records")
    assert full == {
        **{"id": "30202010", "group": "spin_off", "float": 0.45, "rate": 4.5},
        **{"ratio": Fraction(1, 10), "listed": pd.Timestamp("9999-12-31"), "opens": time(13, 30)},
        **{"seen": 10**9, "eligible": True, "esg": "007", "_row": 3},
    }
    assert (empty["group"], empty["esg"], empty["ratio"], empty["opens"]) == ("", "", None, None)
    assert all(pd.isna(empty[name]) for name in ("float", "listed", "eligible"))
    assert (third["ratio"], third["eligible"]) == (Fraction(1, 3), False)


def test_absent_columns_and_rows_keep_their_types(frame):
    for content in ("id\n", "id\na\n"):
        types = frame(content, KINDS).dtypes.astype(str)
        assert list(types[["group", "float", "listed", "eligible"]]) == [
            *("str", "float64", "datetime64[s]", "boolean")
        ]


def test_a_percent_sign_in_the_heading(frame):
    read = frame("id,Float (%),Rate %\na,2.9,2.9\n", KINDS)
    assert (read["float"][0], read["rate"][0]) == (0.029, 2.9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,float\na,45", "is above 1: it is a fraction"),
        ("id,float\na,-1", "is below 0"),
        ("id,flaot\na,1", "did you mean 'float'"),
        ("id,group\na,splitt", "group 'splitt' is unknown (did you mean 'split'?)"),
        ("id,eligible\na,maybe", "neither true nor false"),
        ("id,opens\na,25:00", "not a time of day"),
        ("id,listed\na,2023-02-29", "not a date"),
        ("id,ratio\na,1e999999999", "not a number"),
        ("id,ratio\na,1/0", "not a number"),
    ],
)
def test_values_outside_the_schema(refusal, content, message):
    assert message in refusal(content, KINDS)


def test_a_heading_near_a_columns_name_can_be_passed_over(frame):
    assert frame("id,floats\na,7\n", KINDS, ignore=("floats",))["float"].isna().all()
