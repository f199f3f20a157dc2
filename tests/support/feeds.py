"""Running a feed in a test, and small plans for the feeds that follow one."""

import asyncio
from contextlib import asynccontextmanager
from datetime import date

import numpy as np

from engine.model.currencies import Fixing, Rates
from engine.model.plan import Plan, Session, Venue
from tests.support.servers import eventually_async

DAY = date(2024, 3, 4)


class Recorder:
    """A sink. While `gate` is cleared it blocks, as a journal on a full disk does."""

    def __init__(self):
        self.calls = []
        self.blocked = False
        self.gate = asyncio.Event()
        self.gate.set()

    async def __call__(self, batches):
        self.blocked = not self.gate.is_set()
        await self.gate.wait()
        self.calls.append(batches)

    @property
    def batches(self):
        return [batch for call in self.calls for batch in call]

    @property
    def rows(self):
        return [row for batch in self.batches for row in batch.ticks.tolist()]

    @property
    def prices(self):
        return [price for _, price, _ in self.rows]

    @property
    def faults(self):
        return [fault for batch in self.batches for fault in batch.undecodable]

    async def until(self, count):
        await eventually_async(lambda: sum(len(b.ticks) for b in self.batches) >= count, 30)


@asynccontextmanager
async def running(feed, connected=True):
    """Yields the feed's sink. On leaving, the feed must stop when it is cancelled."""
    sink = Recorder()
    task = asyncio.create_task(feed.run(sink))
    try:
        await eventually_async(lambda: feed.connected or task.done() or not connected)
        yield sink
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=10)
        assert task.cancelled(), task.exception()
        assert not feed.connected


def make_plan(instruments, rates=(), sessions=None, day=DAY):
    """`instruments` maps a symbol to its venue, currency and price. A venue is open by default."""
    names = list(dict.fromkeys(venue for venue, _, _ in instruments.values()))
    return Plan(
        date=day,
        start_ns=0,
        end_ns=2**62,
        fixing_ns=0,
        venues=tuple(Venue(n, 0, (sessions or {}).get(n, Session(0, 2**62))) for n in names),
        symbols=tuple(instruments),
        currencies=tuple(currency for _, currency, _ in instruments.values()),
        venue_of=np.array([names.index(venue) for venue, _, _ in instruments.values()], np.int32),
        expected=np.array([price for _, _, price in instruments.values()], float),
        rates=Rates.derive(Fixing(*pair.split("/"), r, day) for pair, r in dict(rates).items()),
        directory=(),
        openings={},
        next_open_ns={},
    )
