"""The kernel with its checks, in process, against the peers."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import peers
from benchmarks.report import agree, figure, target
from benchmarks.workload import EVE, OPEN_NS, TODAY, W6, Ticks, W, Workload
from engine.clock import Window
from engine.live.checks import Checks
from engine.live.day import TradingDay
from engine.maintenance.history import History
from engine.maintenance.planning import make_plan
from engine.model.market import Market
from engine.model.ticks import records
from feeds.book import read_book

NOW_NS = OPEN_NS + 10**9


def opened(work: Workload) -> TradingDay:
    """Every index has opened at its close, so that each tick counts for its high and low."""
    with TemporaryDirectory() as folder:
        history = History(Market(read_book(work.write(Path(folder)))))
    openings = {day.close.index: day.opening for day in history.advance(EVE)}
    plan = make_plan(history.market, Window(), TODAY, openings, dict.fromkeys(openings, (EVE, 0)))
    day = TradingDay(plan, [opening for opening in openings.values() if opening], Checks())
    day.apply(records(OPEN_NS, [s.encode() for s in work.symbols], work.closes), OPEN_NS)
    day.snapshot(OPEN_NS)
    return day


def rate(day: TradingDay, ticks: Ticks) -> float:
    """The best of five passes, in batches of 1,000."""
    batches, seconds = np.split(ticks, len(ticks) // 1000), []
    for _ in range(5):
        began = time.perf_counter()
        refused = [day.apply(batch, NOW_NS) for batch in batches]
        seconds.append(time.perf_counter() - began)
        assert not any(verdicts is not None for verdicts in refused)
    return len(ticks) / min(seconds)


def snapshot_ms(day: TradingDay) -> float:
    seconds = []
    for _ in range(20):
        began = time.perf_counter()
        day.snapshot(NOW_NS)
        seconds.append(time.perf_counter() - began)
    return min(seconds) * 1000


def run() -> None:
    ours = {}
    for fx_share in (0.0, 0.01):
        fx = ", 1% FX" if fx_share else ""
        plain, answer = peers.dict_loop(fx_share)
        figure(f"Python dict loop{fx}", plain, "ticks/s")
        for work, name in ((W, f"kernel{fx}"), (W6, f"kernel{fx}, six series an index")):
            day = opened(work)
            day.apply(work.ticks(peers.TICKS, fx_share), NOW_NS)
            snapshot = day.snapshot(NOW_NS)
            first = np.isin(snapshot.series, work.names())
            agree(name, np.array([snapshot.level, snapshot.high, snapshot.low])[:, first], answer)
            ours[fx_share, work] = rate(day, work.ticks(2_000_000, fx_share))
            figure(name, ours[fx_share, work], "ticks/s")
        target(f"kernel over the dict loop{fx}", ours[fx_share, W] / plain, "times", least=40)
    figure("a snapshot with its full recompute, six series an index", snapshot_ms(day), "ms")
    for work, series in ((W, ""), (W6, ", six series")):
        target(f"with FX over without{series}", ours[0.01, work] / ours[0.0, work], "", least=0.5)
    if best := peers.csp_best():
        figure(f"csp's best form ({best[1]})", best[0], "ticks/s")
        target("kernel over csp", ours[0.0, W] / best[0], "times", least=50)
        target("kernel with 1% FX over csp without", ours[0.01, W] / best[0], "times", least=25)
