import pytest

from engine.errors import InputError
from feeds.book import read_book
from tests.support.books import write_book

SOUND = {
    "indices": {"two": 'id = "TWO"\nbase_date = 2024-01-02'},
    "securities": "symbol,name,exchange,currency,country\nAAA,A,XNYS,USD,US\n0700,B,XLON,GBp,GB",
    "prices": "date,symbol,close\n2024-01-03,AAA,11\n2024-01-02,AAA,10\n2024-01-02,0700,500",
    "members": "index,date,symbol,shares\nTWO,2024-01-02,AAA,100\nTWO,2024-01-02,0700,200",
}


@pytest.fixture
def folder(tmp_path):
    """A sound book in which some files are replaced or, by None, left out."""

    def folder(**files):
        return write_book(tmp_path, **{k: v for k, v in (SOUND | files).items() if v is not None})

    return folder


@pytest.fixture
def refusal(folder):
    def refusal(**files):
        with pytest.raises(InputError) as caught:
            read_book(folder(**files))
        return str(caught.value)

    return refusal
