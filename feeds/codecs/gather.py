"""Joins small payloads into one batch, since the engine's cost is mostly by the batch."""

import numpy as np
from numpy.typing import NDArray

from engine.model.ticks import Batch, Origin
from feeds.codecs.entries import Entry, pack

_SMALL_TICKS = 256


class Gatherer:
    """A payload that has an origin, or is not small, stays a batch of its own."""

    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._parts: list[NDArray[np.void]] = []
        self._entries: list[Entry] = []
        self._faults: list[str] = []

    def add_entries(self, entries: list[Entry], origin: Origin | None, faults: list[str]) -> None:
        if origin is None and len(entries) < _SMALL_TICKS:
            self._entries += entries
            self._faults += faults
        else:
            self._close_batch()
            ticks, more_faults = pack(entries)
            self._batches.append(Batch(ticks, origin, (*faults, *more_faults)))

    def add_records(self, ticks: NDArray[np.void], origin: Origin | None) -> None:
        if origin is None and len(ticks) < _SMALL_TICKS:
            self._pack_entries()
            self._parts.append(ticks)
        else:
            self._close_batch()
            self._batches.append(Batch(ticks, origin))

    def add_fault(self, fault: str) -> None:
        self._faults.append(fault)

    def finish(self) -> list[Batch]:
        self._close_batch()
        return self._batches

    def _pack_entries(self) -> None:
        if self._entries:
            ticks, faults = pack(self._entries)
            self._parts.append(ticks)
            self._faults += faults
            self._entries = []

    def _close_batch(self) -> None:
        self._pack_entries()
        if self._parts or self._faults:
            parts = self._parts or [pack([])[0]]
            ticks = parts[0] if len(parts) == 1 else np.concatenate(parts)  # at the widest width
            self._batches.append(Batch(ticks, None, tuple(self._faults)))
            self._parts, self._faults = [], []
