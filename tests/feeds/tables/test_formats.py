from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from engine.model.schema import Column, Schema

HEADER = ["Date", "Symbol", "Close"]
DAY = date(2024, 1, 2)


@pytest.fixture
def workbook(tmp_path):
    """Each keyword is a sheet's rows. A cell may be a pair of a value and its format."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for r, row in enumerate(rows, 1):
                for c, cell in enumerate(row, 1):
                    value, shown = cell if isinstance(cell, tuple) else (cell, None)
                    written = sheet.cell(r, c, value)
                    written.number_format = shown or written.number_format
        book.save(tmp_path / "quotes.xlsx")
        return tmp_path / "quotes.xlsx"

    return workbook


def test_symbols_stay_text_in_a_workbook(read, workbook):
    symbols = [(700, "0000"), "1E5", 7203, "BRK.B", "NA", True]
    path = workbook(A=[["Closes"], [], HEADER, *([DAY, symbol, 1.234] for symbol in symbols)])
    texts = ["0700", "1E5", "7203", "BRK.B", "NA", "TRUE"]
    assert read(path, decimal=",") == [("2024-01-02", text, 1.234) for text in texts]


@pytest.mark.parametrize("symbol", [(100000, "0.00E+00"), date(2024, 3, 1), 1.5])
def test_a_symbol_that_excel_has_converted_is_refused(refusal, workbook, symbol):
    assert "row 2: Excel has turned this symbol" in refusal(workbook(A=[HEADER, [DAY, symbol, 1]]))


def test_a_formula_without_a_result_is_no_gap(refusal, workbook):
    assert "formula in C2 has no result" in refusal(workbook(A=[HEADER, [DAY, "A", "=1+1"]]))


def test_a_cell_shown_as_a_percentage(frame, workbook):
    schema = Schema("t", (Column("rate", "number", in_percent=True), Column("tax", "number")))
    read = frame(workbook(A=[["rate", "tax"], [(0.045, "0.0%"), (0.045, "0.0%")]]), schema)
    assert (read["rate"][0], read["tax"][0]) == (4.5, 0.045)


def test_the_choice_of_a_sheet(read, refusal, workbook):
    one, two = [HEADER, [DAY, "A", 1]], [HEADER, [DAY, "A", 2]]
    assert read(workbook(Cover=[["Prepared for you"]], Data=one))[0][2] == 1
    assert read(workbook(Old=one, Quotes=two))[0][2] == 2
    assert "'Old', 'New' could be the table: set sheet" in refusal(workbook(Old=one, New=two))
    assert read(workbook(Old=one, New=two), sheet="New")[0][2] == 2
    assert "did you mean 'New'" in refusal(workbook(Old=one, New=two), sheet="Neww")


@pytest.mark.parametrize(
    ("day", "close"),
    [
        (pa.array([DAY]), pa.array([0.1])),
        (pa.array([datetime.fromisoformat("2024-01-02")]), pa.array([0.1], pa.float32())),
        (pa.array([pd.Timestamp("2024-01-02", tz="Asia/Tokyo")]), pa.array([Decimal("0.10")])),
        (pa.array([20240102]), pa.array(["0.1"])),
    ],
)
def test_parquet_types(read, tmp_path, day, close):
    table = pa.table([day, pa.array(["0700"]).dictionary_encode(), close], HEADER)
    pyarrow.parquet.write_table(table, tmp_path / "q.parquet")
    assert read(tmp_path / "q.parquet") == [("2024-01-02", "0700", 0.1)]
    pyarrow.parquet.write_table(table[:0], tmp_path / "q.parquet")
    assert read(tmp_path / "q.parquet") == []


def test_a_wide_data_frame_as_parquet(read, tmp_path):
    wide = pd.DataFrame({"A": [1.125, None], "B": [2, 3]}, pd.date_range("2024-01-02", periods=2))
    wide.to_parquet(tmp_path / "q.parquet")
    assert read(tmp_path / "q.parquet") == [
        *(("2024-01-02", "A", 1.125), ("2024-01-02", "B", 2), ("2024-01-03", "B", 3))
    ]


@pytest.mark.parametrize(("start", "kind"), [(b"PAR1", "Parquet"), (b"PK\x03\x04", ".xlsx")])
def test_a_damaged_file(refusal, start, kind):
    assert f"cannot be read as {kind}" in refusal(start + b"and no more of it")
