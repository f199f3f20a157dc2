"""The daily files for licensees, made from the ledger alone."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from engine.ledger.reading import Reader, Recorded
from engine.model.currencies import Rates
from engine.model.plan import ComingAction
from engine.model.records import Holdings, Source

Columns = dict[str, Any]
_HOLDINGS = ("symbol", "currency", "shares", "price", "index_currency", "fx", "weight")
_HEADINGS = {
    "levels": (
        *("date", "series", "revision", "level", "open", "high", "low"),
        *("fx", "divisor", "offset", "next_date", "next_divisor"),
    ),
    "constituents-close": ("date", "index", *_HOLDINGS, "source"),
    "constituents-open": ("date", "index", *_HOLDINGS),
    "actions": ComingAction.__struct_fields__,
    "proforma": ("effective", "index", "symbol", "weight", "shares"),
}
_FORMULA = r"^[=+\-@\t\r']"
_SOURCES = pa.array([source.name.lower() for source in Source])


class DailyFiles:
    """Follows the ledger's requests for files, and remembers in the folder how far it has got."""

    def __init__(self, ledger: Reader, folder: Path) -> None:
        self._ledger = ledger
        self._folder = folder
        self._cursor = folder / f".written-{ledger.head()['id']}"

    def catch_up(self) -> None:
        done = int(self._cursor.read_text()) if self._cursor.exists() else 0
        while requests := self._ledger.outbox(done, ("files",)):
            for day in sorted({request["subject"] for request in requests}):
                write_day(self._ledger, date.fromisoformat(day), self._folder)
            done = requests[-1]["id"]
            self._folder.mkdir(parents=True, exist_ok=True)
            draft = self._cursor.with_name(".cursor")
            _write(draft, str(done).encode())
            draft.replace(self._cursor)


def write_day(ledger: Reader, day: date, folder: Path) -> Path:
    """Each file is replaced whole, and the manifest last: its checksums say that a set is one."""
    tables: dict[str, list[pa.Table]] = {name: [] for name in _HEADINGS}
    published = {row["series"]: row for row in ledger.levels(first=day, last=day)}
    members: set[str] = set()
    for recorded in ledger.days_on(day):
        for name, columns in _tables(recorded, published):
            tables[name].append(pa.table(columns))
        opening = recorded.day.opening
        members.update(
            recorded.day.close.holdings.symbols, opening.holdings.symbols if opening else ()
        )
    coming = [a for a in ledger.outlook(day).actions if a.symbol in members and a.ex_date > day]
    if coming:
        tables["actions"].append(pa.Table.from_pylist(list(map(msgspec.structs.asdict, coming))))

    target, drafts = folder / str(day), folder / f".{day}.part"
    drafts.mkdir(parents=True, exist_ok=True)
    try:
        files = [_write_table(drafts, name, tables.pop(name)) for name in _HEADINGS]
        test = {"test": True} if ledger.head()["test"] else {}
        manifest = msgspec.json.encode({"v": 1, "date": day, **test, "files": files})
        _write(drafts / "manifest.json", msgspec.json.format(manifest) + b"\n")
        if not target.exists():
            return drafts.rename(target)
        for name in (*(file["name"] for file in files), "manifest.json"):
            (drafts / name).replace(target / name)
        return target
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def _tables(recorded: Recorded, published: dict[str, Columns]) -> Iterator[tuple[str, Columns]]:
    close, opening = recorded.day.close, recorded.day.opening
    currency = close.levels[0].currency
    upcoming = {t.series: t.divisor for b in opening.baskets for t in b.terms} if opening else {}
    rows = [
        published[level.series]
        | {
            "fx": close.rates.rate(currency, level.currency),
            "offset": level.offset,
            "next_date": opening.date if opening else None,
            "next_divisor": upcoming.get(level.series),
        }
        for level in close.levels
    ]
    yield "levels", {heading: [row[heading] for row in rows] for heading in _HEADINGS["levels"]}
    closed = _holdings(close.index, close.date, close.holdings, close.rates, currency)
    sources = _SOURCES.take(np.frombuffer(close.sources, np.uint8))
    yield "constituents-close", _with(closed | {"source": sources}, close.columns)
    if opening is not None:
        opened = _holdings(close.index, opening.date, opening.holdings, opening.rates, currency)
        yield "constituents-open", _with(opened, opening.columns)
    if opening is not None and (proforma := opening.proforma) is not None:
        count = len(proforma.symbols)
        columns = {
            "effective": pa.repeat(proforma.effective, count),
            "index": pa.repeat(close.index, count),
            "symbol": proforma.symbols,
            "weight": proforma.weights,
            "shares": proforma.shares,
        }
        yield "proforma", _with(columns, proforma.columns)


def _holdings(index: str, day: date, holdings: Holdings, rates: Rates, currency: str) -> Columns:
    values, count = holdings.values(rates, currency), len(holdings.symbols)
    return {
        "date": pa.repeat(day, count),
        "index": pa.repeat(index, count),
        "symbol": pa.array(holdings.symbols, pa.string()),
        "currency": pa.array(holdings.currencies, pa.string()),
        "shares": holdings.shares,
        "price": holdings.prices,
        "index_currency": pa.repeat(currency, count),
        "fx": rates.each(holdings.currencies, currency),
        "weight": values / (np.abs(values).sum() or 1),
    }


def _with(columns: Columns, extra: dict[str, list[Any]]) -> Columns:
    return columns | {
        heading: values for heading, values in extra.items() if heading not in columns
    }


def _write_table(folder: Path, name: str, parts: list[pa.Table]) -> Columns:
    empty = pa.table({heading: pa.nulls(0) for heading in _HEADINGS[name]})
    table = pa.concat_tables([empty, *parts], promote_options="permissive").combine_chunks()
    parts.clear()
    path = folder / f"{name}.csv"
    with path.open("w+b") as file:
        pyarrow.csv.write_csv(pa.table(list(map(_inert, table.columns)), table.column_names), file)
        file.flush()
        os.fsync(file.fileno())
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"name": path.name, "bytes": path.stat().st_size, "sha256": digest, "rows": len(table)}


def _inert(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not pa.types.is_string(column.type):
        return column
    if not pyarrow.compute.any(
        pyarrow.compute.match_substring_regex(column.unique(), _FORMULA)
    ).as_py():
        return column
    return pyarrow.compute.replace_substring_regex(column, _FORMULA, r"'\0")


def _write(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
