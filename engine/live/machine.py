"""The live engine as a state machine over events. It does no input or output of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from engine.live.day import TradingDay
from engine.live.events import Arrival, Boundary, Checkpoint, Event, Instructed
from engine.live.intake import Gap, Sequences, Tally
from engine.live.kernels import Verdict
from engine.live.snapshot import Snapshot
from engine.model.plan import Plan
from engine.model.records import Opening

Plans = Callable[[int, tuple[int, int]], tuple[Plan, list[Opening]]]
"""Gives the plan of a number, and the openings that it names within a shard."""
Witness = Callable[[NDArray[np.void], NDArray[np.uint8] | None], None]


class Machine:
    def __init__(self, checkpoint: Checkpoint, day: TradingDay) -> None:
        self.resume(checkpoint, day)

    @classmethod
    def load(cls, checkpoint: Checkpoint, plans: Plans) -> "Machine":
        return cls(checkpoint, open_day(checkpoint, plans))

    def resume(self, checkpoint: Checkpoint, day: TradingDay) -> None:
        """`day` is that of the checkpoint's plan. What was saved on another date does not count."""
        self.day, self.origin = day, checkpoint
        self.held = set(checkpoint.held)
        self.instruction = checkpoint.instruction
        self.boundary_ns = checkpoint.boundary_ns
        self._sequences = Sequences(checkpoint.senders)
        if checkpoint.saved is not None and checkpoint.saved.date == day.plan.date:
            day.restore(checkpoint.saved)
        day.hold(self.held)

    def checkpoint(self, **changes: Any) -> Checkpoint:
        now = replace(
            self.origin,
            saved=self.day.save(),
            senders=self._sequences.save(),
            held=sorted(self.held),
            instruction=self.instruction,
            boundary_ns=self.boundary_ns,
            follows=True,
            unsent=None,
        )
        return replace(now, **changes)

    def take(self, arrival: Arrival, witness: Witness) -> list[Gap]:
        """`witness` is told each batch's ticks and their verdicts, None if all were accepted."""
        gaps = []
        for batch in arrival.batches:
            new, gap = self._sequences.admit(batch.origin) if batch.origin else (True, None)
            if gap:
                gaps.append(gap)
            if new:
                witness(batch.ticks, self.day.apply(batch.ticks, arrival.time_ns))
            else:
                witness(batch.ticks, np.full(len(batch.ticks), Verdict.DUPLICATE, np.uint8))
        return gaps

    def snapshot(self, time_ns: int, *, feed_up: bool) -> Snapshot:
        self.boundary_ns = time_ns
        return self.day.snapshot(time_ns, feed_up=feed_up, listening_ns=self.origin.listening_ns)

    def follow(self, event: Instructed) -> bool:
        """Returns whether the instruction found anything to act on."""
        self.instruction, order = event.number, event.instruction
        if order.kind in ("hold", "release"):
            (self.held.add if order.kind == "hold" else self.held.discard)(order.target)
            self.day.hold(self.held)
            return True
        if order.date != self.day.plan.date:
            return False
        if order.price is not None:
            return self.day.override(order.target, order.price, order.given_ns or event.time_ns)
        return self.day.correct_range(order.target, order.high, order.low)

    def redo(self, event: Event, plans: Plans, witness: Witness | None = None) -> Snapshot | None:
        """Takes an event from the journal as it was taken the first time."""
        match event:
            case Arrival():
                self.take(event, witness or Tally().count)
            case Boundary():
                return self.snapshot(event.time_ns, feed_up=event.feed_up)
            case Instructed():
                self.follow(event)
            case Checkpoint():
                same = _same_day(event, self.origin)
                self.resume(event, self.day if same else open_day(event, plans))
        return None


def open_day(checkpoint: Checkpoint, plans: Plans) -> TradingDay:
    plan, openings = plans(checkpoint.plan, checkpoint.shard)
    return TradingDay(plan, openings, checkpoint.checks, rehearsal=checkpoint.rehearsal)


def _same_day(one: Checkpoint, other: Checkpoint) -> bool:
    fields = ("plan", "shard", "checks", "rehearsal")
    return all(getattr(one, field) == getattr(other, field) for field in fields)
