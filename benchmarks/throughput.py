"""End to end: a sender, Mosquitto, the journal, the checks, the kernel and Redis."""

import asyncio
import time
from collections.abc import Mapping

import aiomqtt

from benchmarks import peers
from benchmarks.report import Trial, figure, in_turns, target
from benchmarks.rig import Load, rig
from benchmarks.workload import W6, W, Workload
from tests.support.servers import Mosquitto

SINGLES = 50_000


def through(work: Workload, load: Load, rivals: Mapping[str, Trial]) -> dict[str, float]:
    """Ticks a second, from the first message sent to the last batch taken, as "ours"."""
    total = load.count * load.size
    with rig(work, interval=5) as it:

        def ours() -> float:
            before = it.service.health().ticks
            with load.on(it.broker.url) as began_ns:
                it.wait_for_ticks(before + total)
            return total / (it.last_arrival_ns() - began_ns) * 1e9

        rates = in_turns({"ours": ours, **rivals}, 7)
        it.check_levels(load.ticks)
    return rates


def packed(fx_share: float = 0.0) -> Load:
    return Load(W.ticks(2_000_000, fx_share), count=10_000)


def run() -> None:
    for name, work, load, least in (
        ("packed batches", W, packed(), 15),
        ("packed batches, 1% FX", W, packed(0.01), 15),
        ("packed batches, 1% FX, six series", W6, packed(0.01), 15),
        ("JSON batches", W, Load(W.ticks(1_000_000), "json", count=3_000), 4),
    ):
        rates = through(work, load, peers.csp_best())
        figure(name, rates["ours"], "ticks/s")
        if "csp" in rates:
            ratio = rates["ours"] / rates["csp"]
            target(f"  over csp, at {rates['csp']:,.0f}", ratio, "times", least=least)
    singles = Load(W.ticks(SINGLES), "json", size=1, count=SINGLES)
    rates = through(W, singles, {"bare": lambda: _bare_subscriber(singles)})
    figure("one JSON tick a message", rates["ours"], "ticks/s")
    ratio = rates["ours"] / rates["bare"]
    target(f"  over a bare aiomqtt subscriber, at {rates['bare']:,.0f}", ratio, "times", least=0.8)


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
