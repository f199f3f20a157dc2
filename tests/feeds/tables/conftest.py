import pytest

from engine.errors import InputError
from engine.model.schema import Column, Schema
from feeds.tables.header import Form
from feeds.tables.reader import read_table
from feeds.tables.report import Report
from feeds.tables.spelling import Spelling

QUOTES = Schema(
    "quotes",
    (
        Column("date", "date"),
        Column("symbol", "text"),
        Column("close", "number", synonyms=("last", "price"), gaps=True),
    ),
    key=("date", "symbol"),
)


@pytest.fixture
def frame(tmp_path):
    """Reads text, bytes or a file that is already there."""

    def frame(content, schema=QUOTES, **settings):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "quotes.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        report = Report()
        form = Form(schema, Spelling(**settings), may_be_wide=schema is QUOTES)
        table = read_table([path], form, report).unique()
        report.raise_any()
        return table.frame()

    return frame


@pytest.fixture
def read(frame):
    def read(content, **settings):
        rows = frame(content, **settings).itertuples()
        return [(str(row.date.date()), row.symbol, row.close) for row in rows]

    return read


@pytest.fixture
def refusal(frame):
    def refusal(*args, **settings):
        with pytest.raises(InputError) as caught:
            frame(*args, **settings)
        return str(caught.value)

    return refusal
