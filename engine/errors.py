"""The errors that a user can cause and mend. Anything else is a bug, and keeps its traceback."""

import difflib
from collections.abc import Iterable

from msgspec import Struct


class IndexcastError(Exception):
    """A fault whose message is all that the user needs."""


class Problem(Struct, frozen=True):
    """One thing wrong with one input. Rows are counted as an editor shows them, from 1."""

    file: str
    cause: str
    row: int | None = None

    def __str__(self) -> str:
        where = self.file if self.row is None else f"{self.file}, row {self.row}"
        return f"{where}: {self.cause}"


class InputError(IndexcastError):
    """Files that cannot be read as they are, with every problem found in them."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = problems


class CalculationError(IndexcastError):
    """The inputs are well formed, but an index cannot be calculated from them."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to an error about `word`, or nothing if no known word is near it."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" (did you mean {by_folded[near[0]]!r}?)" if near else ""


def some_of(names: Iterable[str], most: int = 10) -> str:
    """A list for a message: the first few names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")
