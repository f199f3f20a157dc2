"""The same work without indexcast: level, high and low of every index, after every tick.

The peers check no input, keep no journal, and have one series an index.
"""

import time
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.report import agree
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
def dict_loop(fx_share: float) -> tuple[float, Floats]:
    """Ticks a second, and the answer after the first `TICKS` of W."""
    ticks, rates = as_pairs(W.ticks(TICKS, fx_share)), []
    for _ in range(3):
        loop, began = DictLoop(W), time.perf_counter()
        (loop.take if fx_share else loop.take_trades)(ticks)
        rates.append(TICKS / (time.perf_counter() - began))
    return max(rates), loop.answer()


@cache
def csp_best() -> tuple[float, str] | None:
    """The fastest of four forms of one csp node that holds all the state; None without csp."""
    if find_spec("csp") is None:
        return None
    ticks, rates = as_pairs(W.ticks(TICKS)), {}
    for kind in (DictLoop, ArrayLoop):
        for size in (1, 1000):
            loop, batches = kind(W), [ticks[n : n + size] for n in range(0, TICKS, size)]
            seconds = _through_csp(loop.take_trades, batches)
            agree("csp and the dict loop", loop.answer(), dict_loop(0.0)[1])
            rates[f"{kind.__name__}, {size} to an event"] = TICKS / seconds
    return max((rate, form) for form, rate in rates.items())


def _through_csp(take: Callable[[Pairs], None], batches: list[Pairs]) -> float:
    import csp

    @csp.node
    def indices(ticks: csp.ts[object], step: object):
        if csp.ticked(ticks):
            step(ticks)

    start = datetime(2024, 6, 4)  # noqa: DTZ001
    events: Any = [(start + timedelta(microseconds=n), batch) for n, batch in enumerate(batches)]
    began = time.perf_counter()
    csp.run(lambda: indices(csp.curve(object, events), take), starttime=start, endtime=timedelta(1))
    return time.perf_counter() - began
