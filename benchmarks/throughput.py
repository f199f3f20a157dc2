"""End to end: a sender, Mosquitto, the journal, the checks, the kernel and Redis."""

import asyncio
import statistics
import time
from functools import cache

import aiomqtt

from benchmarks import peers
from benchmarks.report import figure, target
from benchmarks.rig import Load, rig
from benchmarks.workload import W6, W, Workload
from tests.support.servers import Mosquitto

SINGLES = 200_000


def through(work: Workload, load: Load) -> float:
    """The median of three runs, from the first message sent to the last batch taken."""
    total, rates = load.count * load.size, []
    with rig(work, interval=5) as it:
        for run in range(1, 4):
            with load.on(it.broker.url) as began_ns:
                it.wait_for_ticks(run * total)
            rates.append(total / (it.last_arrival_ns() - began_ns) * 1e9)
        it.check_levels(load.ticks)
    return statistics.median(rates)


@cache
def top_load() -> float:
    return through(W, Load(W.ticks(2_000_000), count=30_000))


def run() -> None:
    rates = {
        "packed batches": top_load(),
        "packed batches, 1% FX": through(W, Load(W.ticks(2_000_000, 0.01), count=30_000)),
        "packed batches, 1% FX, six series": through(
            W6, Load(W.ticks(2_000_000, 0.01), count=30_000)
        ),
        "JSON batches": through(W, Load(W.ticks(1_000_000), "json", count=10_000)),
    }
    for name, rate in rates.items():
        figure(name, rate, "ticks/s")
    if best := peers.csp_best():
        target("packed batches over csp", rates["packed batches"] / best[0], "times", least=15)
        target("JSON batches over csp", rates["JSON batches"] / best[0], "times", least=4)
    singles = Load(W.ticks(SINGLES), "json", size=1, count=SINGLES)
    ours = through(W, singles)
    bare = statistics.median(_bare_subscriber(singles) for _ in range(3))
    figure("one JSON tick a message", ours, "ticks/s")
    figure("a bare aiomqtt subscriber", bare, "ticks/s")
    target("ours over the bare subscriber", ours / bare, "", least=0.8)


def _bare_subscriber(load: Load) -> float:
    async def count(broker: Mosquitto) -> float:
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            await client.subscribe("ticks/#", qos=1)
            with load.on(broker.url) as began_ns:
                for _ in range(load.count):
                    await anext(client.messages)
                return load.count / (time.time_ns() - began_ns) * 1e9

    with Mosquitto() as broker:
        return asyncio.run(count(broker))
