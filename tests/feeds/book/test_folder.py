import gzip
import os

import pandas as pd
import pytest

from engine.errors import InputError
from feeds.book import fingerprint, inspect_book, read_book


def test_a_folder_of_files_in_several_formats(folder):
    path = folder(prices=None)
    (path / "Prices/2024").mkdir(parents=True)
    day = pd.DataFrame({"date": ["2024-01-02"], "AAA": [2.0]})
    day.to_parquet(path / "Prices/a.parquet")
    day.assign(date="2024-01-03", AAA=3).to_excel(path / "Prices/2024/b.XLSX", engine="openpyxl")
    (path / "Prices/c.csv.gz").write_bytes(gzip.compress(b"date,symbol,close\n2024-01-04,AAA,4"))
    for other in ("~$b.xlsx", ".c.csv", "README.txt", "d.csv.part"):
        (path / "Prices" / other).write_text("not a table")
    (path / "book.toml").write_text("")
    assert read_book(path).prices.values.tolist() == [[2], [3], [4]]


def test_a_conflict_names_both_files(folder):
    path = folder()
    (path / "prices").mkdir()
    (path / "prices/late.csv").write_text("date,symbol,close\n2024-01-02,AAA,10.5")
    with pytest.raises(InputError, match=r"late.csv, row 2: .* 10.0 in .*prices.csv, row 3"):
        read_book(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("action.csv", "did you mean 'actions.csv'"),
        ("actions.xls", "did you mean 'actions.csv'"),
        ("actions.csv.txt", "did you mean 'actions.csv'"),
        ("books.toml", "did you mean 'book.toml'"),
        ("indices/one.toml.txt", "must end in .toml"),
        ("prices.xlsx", "prices.csv is there too"),
    ],
)
def test_a_misnamed_file_is_not_passed_over(folder, name, message):
    (folder() / name).touch()
    with pytest.raises(InputError, match=message):
        read_book(folder())


def test_a_stray_copy_is_warned_of(folder):
    for name in ("prices (1).csv", "dividends.csv", "levels.csv", "prices.csv.bak", "dates.csv"):
        (folder() / name).touch()
    warned = [warning.split("/")[-1].split(":")[0] for warning in inspect_book(folder())[1]]
    assert warned == ["dividends.csv", "prices (1).csv"]


def test_the_fingerprint_follows_the_books_own_files_alone(folder):
    path = folder()
    seen = [fingerprint(path)]
    (path / ".state").mkdir()
    for other in (".state/ledger", "~$prices.xlsx", "levels.csv", "indices/.two.toml.swp"):
        (path / other).touch()
    assert fingerprint(path) == seen[0]
    for change in (
        lambda: os.utime(path / "prices.csv", ns=(1, 1)),
        (path / "book.toml").touch,
        (path / "indices/three.toml").touch,
        (path / "action.csv").touch,
        (path / "members.csv").unlink,
    ):
        change()
        assert fingerprint(path) not in seen
        seen.append(fingerprint(path))
