"""From a folder of plain CSV files to a book."""

from datetime import date, time
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from engine.errors import InputError, Problem
from engine.futures.tables import TABLES as FUTURES
from engine.model.actions import Action
from engine.model.book import Book, Grid, Members, Security
from engine.model.calendars import Closure
from engine.model.layers import build_index
from engine.model.schema import Schema
from engine.model.strict import read_toml
from engine.overlays.tables import TABLES as OVERLAYS
from engine.rules.tables import TABLES as RULES

_OWN = ("securities", "prices", "fx", "members", "actions", "tax", "closures")


def fingerprint(path: Path) -> tuple[tuple[str, int, int], ...]:
    """A value that changes whenever one of the book's own files does."""
    names = (*_OWN, *(schema.name for schema in (*RULES, *FUTURES, *OVERLAYS)))
    files = [f for name in names for f in _files(path, name)]
    files += [*path.glob("book.toml"), *sorted(path.glob("indices/[!.]*.toml"))]
    return tuple((str(f), f.stat().st_size, f.stat().st_mtime_ns) for f in files)


def read_book(path: Path) -> Book:
    problems: list[Problem] = []
    indices, actions = {}, []
    for file in sorted(path.glob("indices/[!.]*.toml")):
        try:
            index = build_index(read_toml(file), str(file))
            indices[index.first.id] = index
        except InputError as error:
            problems += error.problems
    for row in _rows(path, "actions"):
        numbers = {k: Fraction(row[k]) for k in ("a", "b", "c", "amount", "price") if row.get(k)}
        texts = {k: row.get(k, "") for k in ("symbol", "type", "other", "currency", "index")}
        try:
            actions.append(Action(date.fromisoformat(row["ex_date"]), **texts, **numbers))
        except ValueError as error:
            problems.append(Problem(row["_file"], str(error), row["_row"]))
    if problems:
        raise InputError(*problems)
    actions = sorted(dict.fromkeys(actions), key=lambda action: action.ex_date)
    fields = Security.__struct_fields__
    securities = {
        row["symbol"]: Security(*(row.get(name, "") for name in fields))
        for row in _rows(path, "securities")
    }
    for action in actions:
        if action.type == "rename" and (old := securities.get(action.symbol)):
            new = Security(action.other, old.name, old.exchange, old.currency, old.country)
            securities.setdefault(action.other, new)
    return Book(
        indices=indices,
        securities=securities,
        prices=_grid(_text(path, "prices"), "symbol", "close"),
        fx=_grid(_text(path, "fx"), "pair", "rate"),
        members=_members(_text(path, "members")),
        actions=tuple(actions),
        tax={row["country"]: float(row["rate"]) for row in _rows(path, "tax")},
        closures=tuple(
            Closure(
                date.fromisoformat(row["date"]),
                row["exchange"],
                *(time.fromisoformat(row[k]) if row.get(k) else None for k in ("open", "close")),
            )
            for row in _rows(path, "closures")
        ),
        tables={s.name: _typed(_text(path, s.name), s) for s in (*RULES, *FUTURES, *OVERLAYS)},
    )


def _files(path: Path, name: str) -> list[Path]:
    return sorted([*path.glob(f"{name}.csv*"), *path.glob(f"{name}/[!.]*.csv*")])


def _text(path: Path, name: str) -> pd.DataFrame:
    frames = [
        pd.read_csv(file, dtype=str, na_filter=False).assign(
            _file=str(file), _row=lambda frame: frame.index + 2
        )
        for file in _files(path, name)
    ]
    empty = pd.DataFrame({"_file": pd.Series(dtype="str"), "_row": pd.Series(dtype="int64")})
    return pd.concat(frames, ignore_index=True).fillna("") if frames else empty


def _rows(path: Path, name: str) -> list[Any]:
    return _text(path, name).to_dict("records")


def _numbers(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    return cells.mask(cells.isin(("", "."))).astype(float)


def _grid(frame: pd.DataFrame, name: str, value: str) -> Grid:
    if frame.empty:
        return Grid((), (), np.empty((0, 0)))
    frame = frame.drop(columns=["_file", "_row"]).drop_duplicates()
    if name not in frame:
        frame = frame.melt("date", var_name=name, value_name=value)
    frame[value] = _numbers(frame[value])
    wide = frame.dropna().pivot(index="date", columns=name, values=value)
    dates = tuple(map(date.fromisoformat, wide.index))
    return Grid(dates, tuple(wide.columns), np.ascontiguousarray(wide.to_numpy()))


def _members(frame: pd.DataFrame) -> dict[str, dict[date, Members]]:
    members: dict[str, dict[date, Members]] = {}
    for (index, day), rows in () if frame.empty else frame.groupby(["index", "date"]):
        by_weight = "weight" in rows and bool(rows["weight"].ne("").any())
        cells = rows.get("weight" if by_weight else "shares")
        amounts = np.full(len(rows), np.nan) if cells is None else _numbers(cells).to_numpy()
        given = Members(tuple(rows["symbol"]), amounts, by_weight)
        members.setdefault(str(index), {})[date.fromisoformat(str(day))] = given
    return members


def _typed(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    for column in schema.columns:
        cells = frame.get(column.name, pd.Series("", frame.index, "str"))
        match column.kind:
            case "number":
                cells = _numbers(cells)
            case "date":
                cells = pd.to_datetime(cells).astype("datetime64[s]")
            case "flag":
                truth = {"true": True, "1": True, "false": False, "0": False}
                cells = cells.str.lower().map(truth).astype("boolean")
            case "exact":
                cells = cells.astype(object).map(lambda c: Fraction(c) if c else None)
        frame[column.name] = cells
    frame = frame.dropna(subset=[column.name for column in schema.columns if column.gaps])
    if schema.key:
        frame = frame.drop_duplicates(list(schema.key)).sort_values(list(schema.key))
    return frame.reset_index(drop=True)
