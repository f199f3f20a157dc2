"""Tick files, as batches in time order."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from engine.model.ticks import Batch, records

_BATCH = 1 << 16


def read_ticks(
    paths: Iterable[Path], files_settings: dict[str, Any] | None = None
) -> Iterator[Batch]:
    frame = pd.concat([pd.read_csv(path, dtype=str, na_filter=False) for path in paths])
    times = pd.to_datetime(frame["time"], format="ISO8601", utc=True).dt.as_unit("ns")
    symbols = [symbol.encode() for symbol in frame["symbol"]]
    ticks = records(times.astype("int64"), symbols, frame["price"].astype(float))
    ticks = ticks[ticks["time_ns"].argsort(kind="stable")]
    for start in range(0, len(ticks), _BATCH):
        yield Batch(ticks[start : start + _BATCH])
