"""The same work without indexcast: level, high and low of every index, after every tick.

The peers check no input, keep no journal, and have one series an index.
"""

import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.report import Trial, agree, figure, in_turns
from benchmarks.workload import CURRENCIES, Floats, Ticks, W, Workload

TICKS = 200_000
Pairs = list[tuple[str, float]]


class DictLoop:
    """Plain Python: for each symbol, the indices that hold it."""

    def __init__(self, work: Workload) -> None:
        self.price = dict(zip(work.symbols, work.closes.tolist(), strict=True))
        self.fx = [1.0, *work.closes[work.instruments :].tolist()]
        self.currency = dict(zip(work.symbols, work.currency_of.tolist(), strict=False))
        self.pairs = {pair: n for n, pair in enumerate(work.symbols[work.instruments :], 1)}
        self.holders: dict[str, list[tuple[int, float]]] = {symbol: [] for symbol in work.symbols}
        self.subtotals = [[0.0] * work.indices for _ in CURRENCIES]
        quantities = work.shares / work.values(work.closes)[:, None] * 1000
        for index, row in enumerate(zip(work.members.tolist(), quantities.tolist(), strict=True)):
            for member, quantity in zip(*row, strict=True):
                symbol = work.symbols[member]
                self.holders[symbol].append((index, quantity))
                self.subtotals[self.currency[symbol]][index] += quantity * self.price[symbol]
        self.level, self.high, self.low = ([1000.0] * work.indices for _ in range(3))

    def take(self, ticks: Iterable[tuple[str, float]]) -> None:
        level, high, low = self.level, self.high, self.low
        for symbol, price in ticks:
            change, self.price[symbol] = price - self.price[symbol], price
            if symbol in self.pairs:
                self.fx[self.pairs[symbol]] = price
                for index, subtotal in enumerate(self.subtotals[self.pairs[symbol]]):
                    level[index] = value = level[index] + subtotal * change
                    if value > high[index]:
                        high[index] = value
                    elif value < low[index]:
                        low[index] = value
                continue
            subtotals, fx = self.subtotals[self.currency[symbol]], self.fx[self.currency[symbol]]
            for index, quantity in self.holders[symbol]:
                moved = quantity * change
                subtotals[index] += moved
                level[index] = value = level[index] + moved * fx
                if value > high[index]:
                    high[index] = value
                elif value < low[index]:
                    low[index] = value

    def take_trades(self, ticks: Iterable[tuple[str, float]]) -> None:
        """Where no FX tick will come, no subtotal need be kept."""
        level, high, low = self.level, self.high, self.low
        for symbol, price in ticks:
            change = (price - self.price[symbol]) * self.fx[self.currency[symbol]]
            self.price[symbol] = price
            for index, quantity in self.holders[symbol]:
                level[index] = value = level[index] + quantity * change
                if value > high[index]:
                    high[index] = value
                elif value < low[index]:
                    low[index] = value

    def answer(self) -> Floats:
        return np.array([self.level, self.high, self.low])


class ArrayLoop(DictLoop):
    """The same with NumPy for the inner loop."""

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        self.arrays = {
            symbol: (np.array([i for i, _ in held], np.intp), np.array([q for _, q in held]))
            for symbol, held in self.holders.items()
        }
        self.state = np.array([self.level, self.high, self.low])

    def take_trades(self, ticks: Iterable[tuple[str, float]]) -> None:
        level, high, low = self.state
        for symbol, price in ticks:
            change = (price - self.price[symbol]) * self.fx[self.currency[symbol]]
            self.price[symbol] = price
            indices, quantities = self.arrays[symbol]
            level[indices] += quantities * change
            np.maximum(high, level, out=high)
            np.minimum(low, level, out=low)

    def answer(self) -> Floats:
        return self.state


def as_pairs(ticks: Ticks) -> Pairs:
    return list(zip(ticks["symbol"].astype(str).tolist(), ticks["price"].tolist(), strict=True))


@cache
def answer(fx_share: float) -> Floats:
    """Level, high and low after the first `TICKS` of W, by the dict loop."""
    loop = DictLoop(W)
    loop.take(as_pairs(W.ticks(TICKS, fx_share)))
    return loop.answer()


def dict_loop(fx_share: float) -> Trial:
    loop, ticks = DictLoop(W), as_pairs(W.ticks(TICKS // 10, fx_share))

    def ticks_per_s() -> float:
        began = time.perf_counter()
        (loop.take if fx_share else loop.take_trades)(ticks)
        return len(ticks) / (time.perf_counter() - began)

    return ticks_per_s


@cache
def csp_best() -> dict[str, Trial]:
    """As "csp", the fastest of four forms of one node that holds all the state, if installed."""
    if find_spec("csp") is None:
        return {}
    ticks, forms = as_pairs(W.ticks(TICKS)), {}
    for kind in (DictLoop, ArrayLoop):
        for size in (1, 1000):
            loop, batches = kind(W), [ticks[n : n + size] for n in range(0, TICKS, size)]
            _through_csp(loop.take_trades, batches)
            agree("csp and the dict loop", loop.answer(), answer(0.0))
            trial = partial(_through_csp, loop.take_trades, batches[: len(batches) // 4])
            forms[f"csp, {kind.__name__}, {size} to an event"] = trial
    rates = in_turns(forms, 5)
    for name, rate in rates.items():
        figure(name, rate, "ticks/s")
    return {"csp": forms[max(rates, key=rates.__getitem__)]}


def _through_csp(take: Callable[[Pairs], None], batches: list[Pairs]) -> float:
    """Ticks a second."""
    import csp

    @csp.node
    def indices(ticks: csp.ts[object], step: object):
        if csp.ticked(ticks):
            step(ticks)

    start = datetime(2024, 6, 4)  # noqa: DTZ001
    events: Any = [(start + timedelta(microseconds=n), batch) for n, batch in enumerate(batches)]
    began = time.perf_counter()
    csp.run(lambda: indices(csp.curve(object, events), take), starttime=start, endtime=timedelta(1))
    return sum(map(len, batches)) / (time.perf_counter() - began)
