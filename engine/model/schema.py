"""What a table of a book must hold. The reader turns any file into a frame of this shape."""

from typing import Literal

from msgspec import Struct

Kind = Literal["text", "number", "exact", "date", "time", "instant", "flag"]
"""How a column arrives, and what stands for an empty cell:

text: str, "" | number: float64, NaN | exact: Fraction, None | date: datetime64, NaT
time: datetime.time, None | instant: int64 nanoseconds | flag: pandas boolean, NA
"""


class Column(Struct, frozen=True):
    name: str
    kind: Kind
    required: bool = True
    """A required column must be there, with no empty cell. Others are added empty if absent."""
    synonyms: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    in_percent: bool = False
    """The unit is percent, so "4.5%" is 4.5. Elsewhere it is 0.045."""
    gaps: bool = False
    """The column must be there, but a row whose cell is empty (or ".", "N/A") is no row at all."""


class Schema(Struct, frozen=True):
    name: str
    """The file's name without its ending."""
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """Rows that agree here must agree everywhere. The frame is sorted by it, without repeats."""
    open_ended: bool = False
    """Further columns are kept, as text under their lower-case names, for a user's own rules."""
