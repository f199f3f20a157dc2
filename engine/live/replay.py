"""The live engine in event time: each snapshot holds exactly the ticks up to its boundary."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from engine.clock import ONE_DAY, Window
from engine.errors import CalculationError
from engine.live.checks import Checks
from engine.live.day import TradingDay
from engine.live.intake import Tally
from engine.live.snapshot import Snapshot
from engine.maintenance.history import History
from engine.maintenance.planning import make_plan
from engine.model.book import Book
from engine.model.market import Market
from engine.model.ticks import Batch

Ticks = NDArray[np.void]


class Replay:
    """A day for which the book has no closes is closed at its last trades, as the worker would."""

    def __init__(self, book: Book, window: Window, checks: Checks, interval_ns: int) -> None:
        self._window = window
        self._checks = checks
        self._interval_ns = interval_ns
        self._captured: dict[date, dict[str, float]] = {}
        self._history = History(Market(book))
        self.tally = Tally()

    def snapshots(self, batches: Iterable[Batch]) -> Iterator[Snapshot]:
        """The batches must be in time order."""
        for when, parts in groupby(self._by_date(batches), key=lambda part: part[0]):
            day = self._open(when)
            boundaries = iter(self._boundaries(day))
            boundary = next(boundaries, None)
            for _, ticks in parts:
                times = np.ascontiguousarray(ticks["time_ns"])
                done = 0
                while boundary is not None and boundary < times[-1]:
                    upto = int(times.searchsorted(boundary, "right"))
                    self._apply(day, ticks[done:upto], boundary)
                    yield day.snapshot(boundary)
                    done, boundary = upto, next(boundaries, None)
                self._apply(day, ticks[done:], int(times[-1]))
            if boundary is not None:
                yield from map(day.snapshot, (boundary, *boundaries))
            self._captured[when] = day.closing_prices()

    def _by_date(self, batches: Iterable[Batch]) -> Iterator[tuple[date, Ticks]]:
        for batch in batches:
            self.tally.undecodable(batch.undecodable)
            ticks = batch.ticks
            while len(ticks):
                day = self._window.trading_date(int(ticks["time_ns"][0]))
                end = ticks["time_ns"].searchsorted(self._window.start_ns(day), "right")
                yield day, ticks[:end]
                ticks = ticks[end:]

    def _open(self, day: date) -> TradingDay:
        if self._captured:
            self._history = self._history.under(Market(self._history.market.book, self._captured))
        history = self._history
        for _ in history.advance(day - ONE_DAY):
            continue
        if history.faults:
            indices = history.market.book.indices
            faults = (f"{indices[name].file}: {fault}" for name, fault in history.faults.items())
            raise CalculationError("\n".join(faults))
        openings = {name: latest.opening for name, latest in history.latest.items()}
        keys = {name: (latest.close.date, 0) for name, latest in history.latest.items()}
        plan = make_plan(history.market, self._window, day, openings, keys)
        return TradingDay(plan, [o for o in openings.values() if o and o.date == day], self._checks)

    def _boundaries(self, day: TradingDay) -> list[int]:
        step, plan = self._interval_ns, day.plan
        spans = ((max(a, plan.start_ns + 1), min(b, plan.end_ns)) for a, b in day.hours)
        return sorted({t for a, b in spans for t in range(-(-a // step) * step, b + 1, step)})

    def _apply(self, day: TradingDay, ticks: Ticks, now_ns: int) -> None:
        if len(ticks):
            self.tally.count(ticks, day.apply(ticks, now_ns))
