"""Parquet files, whose columns come typed."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from engine.errors import InputError, Problem
from feeds.tables.cells import Raw
from feeds.tables.header import Form
from feeds.tables.text import MAX_FILE_BYTES, too_large

_UNNAMED_INDEX = "__index_level_0__"


def read_parquet(path: Path, form: Form) -> Raw:
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            names, groups = file.schema_arrow.names, range(file.num_row_groups)
            # A data frame saves an unnamed index last. In a wide table it holds the dates.
            names.sort(key=lambda name: name != _UNNAMED_INDEX)
            headings = ["" if name == _UNNAMED_INDEX else name for name in names]
            layout = form.layout(headings, str(path), None)
            stored = sum(file.metadata.row_group(n).total_byte_size for n in groups)
            if max(stored, file.metadata.num_rows * len(layout.columns) * 8) > MAX_FILE_BYTES:
                raise too_large(path, MAX_FILE_BYTES)
            wanted = [names[n] for n in layout.columns]
            data = file.read(wanted).select(wanted)
        columns = [_simplified(column) for column in data.columns]
    except (pa.ArrowException, OSError, KeyError) as error:
        raise InputError(Problem(str(path), f"cannot be read as Parquet: {error}")) from None
    rows = np.arange(1, len(data) + 1, dtype=np.int32)
    return Raw(layout, pa.table(columns, wanted), rows, point_is_usual=True)


def _simplified(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Doubles, timestamps and dates as they are, and all else as text."""
    kind = column.type
    if pa.types.is_float64(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column
    text = column.cast(pa.string())
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return text.cast(pa.float64())  # by way of text, a 32-bit 0.1 is still one tenth
    return text
