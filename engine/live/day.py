"""One trading day in memory: ticks go in, snapshots come out."""

from collections.abc import Collection, Sequence
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from engine.clock import SECOND_NS
from engine.live import kernels
from engine.live.checks import Checks
from engine.live.layout import Layout
from engine.live.levels import Levels
from engine.live.silence import Silence, is_stale
from engine.live.snapshot import Floats, Integers, Saved, Snapshot
from engine.model.currencies import Rates, major
from engine.model.plan import Plan, Range
from engine.model.records import Opening
from engine.model.ticks import records

_TICKED = ("price", "held", "closing", "time_ns", "prints", "traded")


class TradingDay:
    """With `rehearsal`, a tick's arrival shows that its feed is alive, however old its time."""

    def __init__(
        self, plan: Plan, openings: Sequence[Opening], checks: Checks, *, rehearsal: bool = False
    ) -> None:
        self.plan, self.openings = plan, openings
        baskets = [basket for opening in openings for basket in opening.baskets]
        layout = Layout(plan, baskets)
        self._symbols = np.array(layout.symbols, object)
        self._number, self._state = layout.number, layout.state()
        self._limits = kernels.Limits(
            float(checks.price_range),
            float(checks.fx_range),
            checks.confirmations,
            int(checks.future_s * SECOND_NS),
            rehearsal,
        )
        self._silence = Silence(plan.venues, checks)
        self._basket_of = np.repeat(np.arange(len(baskets)), np.diff(self._state.series_start))
        self._untouched = [array.copy() for array in self._changing()]
        self._recompute()
        self._levels = Levels(plan, openings, self._worth())
        self.series, self.hours = self._levels.names, self._levels.hours

    def apply(self, ticks: NDArray[np.void], arrival_ns: int) -> NDArray[np.uint8] | None:
        """Returns each tick's `Verdict`, unless all were accepted."""
        return self._apply(ticks, arrival_ns, self._limits)

    def override(self, symbol: str, price: float, given_ns: int) -> bool:
        """Takes a price in place of the last trade, whatever the range check says."""
        if symbol not in self._number:
            return False
        instrument = self._state.instruments[self._number[symbol]]
        if instrument["time_ns"] > given_ns:
            return False
        # Stamped just after the trade that it replaces, it yields to any later one, here or on
        # another engine. It is no sign of life from the feed.
        time_ns = int(max(instrument["time_ns"], instrument["dawn_ns"])) + 1
        heard_ns, tick = self._state.heard_ns.copy(), records([time_ns], [symbol.encode()], price)
        refused = self._apply(tick, time_ns, self._limits._replace(confirmations=0))
        self._state.heard_ns[:] = heard_ns
        return refused is None

    def hold(self, indices: Collection[str]) -> None:
        self._settle()
        self._levels.hold(indices)

    def correct_range(self, series: str, high: float | None, low: float | None) -> bool:
        self._settle()
        return self._levels.correct_range(series, high, low)

    def snapshot(self, time_ns: int, *, feed_up: bool = True, listening_ns: int = 0) -> Snapshot:
        """`listening_ns` is when the engine began to listen to the feed."""
        venues = self._silence.states(self._state.heard_ns, time_ns, listening_ns)
        weights, traded_ns = self._settle(venues)
        total, stale = weights.sum(axis=(0, 1)), is_stale(weights.sum(axis=0)) | (not feed_up)
        coverage = weights[1].sum(axis=0) / np.where(total > 0, total, 1)
        of = self._basket_of
        return self._levels.publish(time_ns, self._worth(), traded_ns[of], stale[of], coverage[of])

    def closing_prices(self) -> dict[str, float]:
        return self._by_symbol("closing", ~np.isnan(self._state.instruments["closing"]))

    def held_prices(self) -> dict[str, float]:
        """The prices that the range check is holding back."""
        return self._by_symbol("held", self._state.instruments["prints"] > 0)

    def silent_members(self, time_ns: int) -> list[str]:
        """Those that have long had no tick, on an exchange that trades; currencies among them."""
        state, before_ns = self._state, time_ns - self._silence.member_ns
        instruments, busy = state.instruments, self._silence.busy_venues(state.heard_ns, time_ns)
        silent = busy[instruments["venue"]] & (instruments["time_ns"] < before_ns)
        silent &= np.diff(state.member_start) > 0
        names: list[str] = self._symbols[silent].tolist()
        pairs = (instruments["quote"] >= 0) & (instruments["time_ns"] >= before_ns)
        quoted = {code for pair in self._symbols[pairs] for code in pair.split("/")}
        return names + sorted(self._converted - quoted if busy.any() else ())

    @cached_property
    def _converted(self) -> set[str]:
        """The currencies from or into which some basket is converted."""
        uses = (
            {*map(major, set(basket.holdings.currencies)), *(t.currency for t in basket.terms)}
            for opening in self.openings
            for basket in opening.baskets
        )
        return {code for codes in uses if len(codes) > 1 for code in codes}

    def ranges(self) -> dict[str, Range]:
        return self._levels.ranges()

    def save(self, *, settled: bool = False) -> Saved:
        """With `settled` nothing is recomputed, and highs and lows are as of the last snapshot."""
        if not settled:
            self._settle()
        instruments, (series, progress) = self._state.instruments, self._levels.save()
        ticked = np.flatnonzero(instruments["traded"] | (instruments["prints"] > 0))
        venues = (venue.name for venue in self.plan.venues)
        return Saved(
            date=self.plan.date,
            symbols=self._symbols[ticked].tolist(),
            instruments={field: instruments[field][ticked] for field in _TICKED},
            heard_ns=dict(zip(venues, self._state.heard_ns.tolist(), strict=False)),
            series=series,
            progress=progress,
        )

    def restore(self, saved: Saved) -> None:
        """Starts the day again from what was saved, which may have been under another plan."""
        for array, untouched in zip(self._changing(), self._untouched, strict=True):
            array[...] = untouched
        state, instruments = self._state, self._state.instruments
        new_names = {o: n for o, n in self.plan.renamed.items() if n not in saved.symbols}
        numbers = np.array([self._number.get(new_names.get(s, s), -1) for s in saved.symbols], int)
        for field in _TICKED:
            instruments[field][numbers[numbers >= 0]] = saved.instruments[field][numbers >= 0]
        traded = instruments["traded"]
        instruments["price"][~traded] = instruments["expected"][~traded]
        for n, venue in enumerate(self.plan.venues):
            state.heard_ns[n] = saved.heard_ns.get(venue.name, 0)
        pairs = instruments[traded & (instruments["quote"] >= 0)]
        for pair in pairs[np.argsort(pairs["time_ns"], kind="stable")]:
            kernels.move_rate(state, pair["currency"], pair["quote"], pair["price"])
        payers = np.repeat(instruments, np.diff(state.dividend_start))
        paid, currencies = state.dividends[payers["traded"]], payers["currency"][payers["traded"]]
        np.add.at(state.cash, (currencies, paid["series"]), paid["amount"])
        self._recompute()
        self._levels.restore(saved.series, saved.progress)

    def _apply(
        self, ticks: NDArray[np.void], arrival_ns: int, limits: kernels.Limits
    ) -> NDArray[np.uint8] | None:
        words = ticks.view(np.uint64).reshape(len(ticks), ticks.itemsize // 8)
        words.flags.writeable = False  # one compiled form serves buffers of both kinds
        numbers, verdicts = np.empty(len(ticks), np.int32), np.empty(len(ticks), np.uint8)
        prices = words.view(np.float64)
        refused = kernels.apply_ticks(
            self._state, words, prices, arrival_ns, limits, numbers, verdicts
        )
        return verdicts if refused else None

    def _worth(self) -> Floats:
        state = self._state
        per_unit = state.currencies["inverse"][state.series["currency"]]
        worth: Floats = (state.value[self._basket_of] + state.series["cash"]) * per_unit
        return worth

    def _settle(self, venues: NDArray[np.uint8] | None = None) -> tuple[Floats, Integers]:
        """Brings the running highs and lows up to date, and recomputes."""
        kernels.fold_all(self._state)
        self._levels.widen(self._state.series["highest"], self._state.series["lowest"])
        return self._recompute(venues)

    def _recompute(self, venues: NDArray[np.uint8] | None = None) -> tuple[Floats, Integers]:
        state, count = self._state, len(self._state.value)
        if venues is None:
            venues = np.zeros(len(state.heard_ns), np.uint8)
        weights, traded_ns = np.zeros((2, 4, count)), np.zeros(count, np.int64)
        kernels.recompute(state, venues, np.zeros_like(state.subtotals), weights, traded_ns)
        return weights, traded_ns

    def _changing(self) -> tuple[kernels.Records, ...]:
        return self._state.instruments, self._state.currencies, self._state.cash

    def _by_symbol(self, field: str, chosen: NDArray[np.bool_]) -> dict[str, float]:
        symbols = self._symbols[chosen].tolist()
        return dict(zip(symbols, self._state.instruments[field][chosen].tolist(), strict=True))


def compile_kernels() -> None:
    """The first call of a kernel takes seconds: better before there is a snapshot to delay."""
    nothing = Plan(
        date=date.min,
        start_ns=0,
        end_ns=0,
        fixing_ns=0,
        venues=(),
        symbols=(),
        currencies=(),
        venue_of=np.empty(0, np.int32),
        expected=np.empty(0),
        rates=Rates.derive(()),
        directory=(),
        openings={},
        next_open_ns={},
    )
    day = TradingDay(nothing, (), Checks())
    day.apply(records([], [], []), 0)
    day.snapshot(0)
