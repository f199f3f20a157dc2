"""Which row of a file is its header, and which column each heading stands for."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import SequenceMatcher

from msgspec import Struct

from engine.errors import InputError, Problem, suggestion
from engine.model.schema import Column, Schema
from feeds.tables.report import excerpt
from feeds.tables.spelling import Spelling

SEARCHED_ROWS = 100
_PERCENT = re.compile(r"[\s_]*[(\[]?(in )?(%|(?<![a-z])(pct|percent))[)\]]?\s*$", re.IGNORECASE)
_TICKER = re.compile("[A-Z]{1,4}")
_WIDEST_LONG_TABLE = 20
_ASIDES = ("notes", "remark", "remarks", "comment", "comments", "source", "unnamed0")
_SYNONYMS = {
    "date": ("day", "as of", "as of date", "trade date", "observation date", "dates", "datum"),
    "symbol": ("ticker", "ticker symbol", "instrument", "contract", "code", "ric", "sym"),
    "currency": ("ccy", "curr", "currency code"),
    "country": ("country code", "domicile"),
    "exchange": ("mic", "exchange code", "venue"),
    "index": ("index id", "index code"),
}


def fold(word: str) -> str:
    """Without case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", word).casefold()))


def near_miss(word: str, known: str) -> bool:
    """Whether a slip of the hand could turn one folded word into the other."""
    if abs(len(word) - len(known)) > 1 or len(known) < 3:
        return False
    return sorted(word) == sorted(known) or SequenceMatcher(None, word, known).ratio() >= 0.8


class Layout(Struct, frozen=True):
    """The columns to read, by position."""

    columns: dict[int, Column]
    width: int
    in_percent: frozenset[str]
    """Columns whose heading has a percent sign."""
    across: dict[int, str]
    """In a wide table, the symbol or pair that heads each column of values."""


class Form(Struct, frozen=True):
    """What a file should hold, and what the book's settings say of how it is written."""

    schema: Schema
    spelling: Spelling = Spelling()
    may_be_wide: bool = False
    """The schema is a date, a name and a value, and a file may have a column for each name."""

    def likeness(self, row: Sequence[str]) -> tuple[int, int]:
        """Of the first rows of a file, the header is the first for which this is greatest."""
        return len(self._candidates(row)) or self._has_unnamed_dates(row), sum(
            1 for cell in row if cell.strip()
        )

    def layout(self, headings: Sequence[str], file: str, row: int | None) -> Layout:
        ignored = {fold(heading) for heading in self.spelling.ignore}
        headings = ["" if fold(h) in ignored and h.strip() else h.strip() for h in headings]
        found = self._candidates(headings)
        wanted = self.schema.columns
        wide = self.may_be_wide and self._is_wide(headings, found)
        if wide:
            wanted = wanted[:1]
            if self._has_unnamed_dates(headings):
                found.setdefault(wanted[0].name, [0])
        columns = {found[c.name][0]: c for c in wanted if c.name in found}
        rest = {n: heading for n, heading in enumerate(headings) if heading and n not in columns}
        causes = [self._fault(c, found.get(c.name, []), headings, rest) for c in wanted]
        if self.schema.open_ended:
            taken = {column.name for column in wanted} | {"_file", "_row"}
            for n, heading in rest.items():
                if heading.lower() in taken:
                    causes.append(f"there are two columns {heading!r}")
                taken.add(heading.lower())
                columns[n] = Column(heading.lower(), "text", required=False)
        if any(causes):
            raise InputError(*(Problem(file, cause, row) for cause in causes if cause))
        percent = frozenset(c.name for n, c in columns.items() if _PERCENT.search(headings[n]))
        if wide:
            rest = {n: heading for n, heading in rest.items() if fold(heading) not in _ASIDES}
            if not rest:
                raise InputError(Problem(file, "there is no column of values", row))
            columns |= dict.fromkeys(rest, self.schema.columns[2])
        return Layout(columns, len(headings), percent, rest if wide else {})

    def _candidates(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """Where each column may be: by the book's setting, else by name, else by a synonym."""
        positions: dict[str, list[int]] = {}
        for n, heading in enumerate(headings):
            positions.setdefault(fold(_PERCENT.sub("", heading[:100])), []).append(n)
        found = {}
        for column in self.schema.columns:
            if (chosen := self.spelling.columns.get(column.name)) is not None:
                found[column.name] = positions.pop(fold(_PERCENT.sub("", chosen)), [])
        unset = [column for column in self.schema.columns if column.name not in found]
        for column in unset:
            found[column.name] = positions.pop(fold(column.name), [])
        for column in unset:
            synonyms = (*column.synonyms, *_SYNONYMS.get(column.name, ()))
            if not found[column.name]:
                found[column.name] = [n for s in synonyms for n in positions.pop(fold(s), [])]
        return {name: places for name, places in found.items() if places}

    def _has_unnamed_dates(self, row: Sequence[str]) -> bool:
        """A data frame saves its index under an empty heading."""
        return self.may_be_wide and len(row) > 1 and not row[0] and all(row[1:])

    def _is_wide(self, headings: Sequence[str], found: dict[str, list[int]]) -> bool:
        """A wide table's tickers may happen to be synonyms, as SYM and LAST are."""
        _, name, value = (column.name for column in self.schema.columns)
        if name in found and value in found and len(headings) <= _WIDEST_LONG_TABLE:
            return False
        words = [headings[n] for n in found.get(name, []) + found.get(value, [])]
        words += [heading for heading in headings if near_miss(fold(heading), name)]
        return len(headings) > 1 and all(map(_TICKER.fullmatch, words))

    def _fault(
        self, column: Column, places: list[int], headings: Sequence[str], rest: dict[int, str]
    ) -> str | None:
        name = column.name
        section = f"under [files.{self.schema.name}] in book.toml"
        setting = f'set columns.{name} = "HEADING" {section}'
        if len(places) > 1:
            rivals = " and ".join(repr(headings[n]) for n in places)
            return f"the columns {rivals} could each be {name!r}: remove one, or {setting}"
        if places:
            return None
        if (chosen := self.spelling.columns.get(name)) is not None:
            hint = suggestion(chosen, headings)
            return f"there is no column {chosen!r}{hint}, which columns.{name} names {section}"
        for heading in rest.values():
            if near_miss(fold(heading), fold(name)) or fold(heading.split("(")[0]) == fold(name):
                return (
                    f"unknown column {heading!r} (did you mean {name!r}?): rename it, or set "
                    f'columns.{name} = "{heading}" or ignore = ["{heading}"] {section}'
                )
        if column.required or column.gaps:
            present = ", ".join(excerpt(heading) for heading in headings[:12] if heading)
            return f"there is no column {name!r} among {present}: add it, or {setting}"
        return None
