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
from engine.live.silence import Silence, is_stale
from engine.live.snapshot import Floats, Integers, Saved, Snapshot, Status
from engine.model.currencies import Rates, major
from engine.model.definition import index_of
from engine.model.plan import Plan, Range
from engine.model.records import Opening
from engine.model.ticks import records

_TICKED = ("price", "held", "closing", "time_ns", "prints", "traded")
_PUBLISHED = np.dtype(
    [("seq", "i8"), ("level", "f8"), ("open", "f8"), ("high", "f8"), ("low", "f8")]
)


class TradingDay:
    """With `rehearsal`, a tick's arrival shows that its feed is alive, however old its time."""

    def __init__(
        self, plan: Plan, openings: Sequence[Opening], checks: Checks, *, rehearsal: bool = False
    ) -> None:
        self.plan, self.openings = plan, openings
        baskets = [basket for opening in openings for basket in opening.baskets]
        layout = Layout(plan, baskets)
        self._symbols, self._number, self._state = layout.symbols, layout.number, layout.state()
        self._limits = kernels.Limits(
            float(checks.price_range),
            float(checks.fx_range),
            checks.confirmations,
            int(checks.future_s * SECOND_NS),
            rehearsal,
        )
        self._silence = Silence(plan.venues, checks)

        rows = [(o, terms) for o in openings for basket in o.baskets for terms in basket.terms]
        listings = {listing.series: listing for listing in plan.directory}
        self.series = [terms.series for _, terms in rows]
        self._position = {name: n for n, name in enumerate(self.series)}
        self._names = np.array(self.series, object)
        self._basket_of = np.repeat(np.arange(len(baskets)), np.diff(self._state.series_start))
        self._prev_close = np.array([terms.prev_close for _, terms in rows])
        self._decimals = np.array([listings[name].decimals for name in self.series], np.int64)
        self._live = np.array([listings[name].live for name in self.series], bool)
        self._hours = np.array([o.hours for o, _ in rows], np.int64).reshape(-1, 2)
        self._doubtful = np.array([o.index in plan.doubtful for o, _ in rows], bool)
        self._held = np.zeros(len(rows), bool)
        self._absent: tuple[list[str], dict[str, kernels.Records]] | None = None
        self._published = np.zeros(len(rows), _PUBLISHED)
        self._anchor()
        self._untouched = [array.copy() for array in self._changing()]

    @cached_property
    def hours(self) -> list[tuple[int, int]]:
        """The different spans within which something is published."""
        return sorted(set(map(tuple, self._hours[self._live].tolist())))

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
        """These indices stand still at their last published values. All others run."""
        self._recompute()
        self._held = np.array([index_of(name) in indices for name in self.series], bool)
        self._state.series["tracking"] = ~np.isnan(self._published["open"]) & ~self._held
        for field in ("high", "low"):
            self._state.series[field][self._held] = self._published[field][self._held]

    def correct_range(self, series: str, high: float | None, low: float | None) -> bool:
        n = self._position.get(series)
        if n is None or np.isnan(self._published["open"][n]):
            return False
        level = self._published["level"][n]
        if (high is not None and high < level) or (low is not None and low > level):
            return False
        self._recompute()
        for field, value in (("high", high), ("low", low)):
            if value is not None:
                self._state.series[field][n] = self._published[field][n] = value
        return True

    def snapshot(self, time_ns: int, *, feed_up: bool = True, listening_ns: int = 0) -> Snapshot:
        """`listening_ns` is when the engine began to listen to the feed."""
        venues = self._silence.states(self._state.heard_ns, time_ns, listening_ns)
        weights, traded_ns = self._recompute(venues)
        weights, traded_ns = weights[:, :, self._basket_of], traded_ns[self._basket_of]
        series, published = self._state.series, self._published
        level = series["anchor"] + series["scale"] * (self._worth() - series["opening"])
        level += series["carry"] * (traded_ns > 0)

        due = self._live & (self._hours[:, 0] <= time_ns) & (time_ns <= self._hours[:, 1])
        running = due & ~self._held
        opens = running & np.isnan(published["open"]) & (traded_ns >= self._hours[:, 0])
        published["open"][opens] = series["high"][opens] = series["low"][opens] = level[opens]
        series["tracking"] |= opens
        ranging = running & series["tracking"]
        for field, extreme in (("high", np.maximum), ("low", np.minimum)):
            series[field][ranging] = published[field][ranging] = extreme(series[field], level)[
                ranging
            ]
        published["level"][running] = level[running]
        published["seq"] += due

        total = weights.sum(axis=(0, 1))
        stale = is_stale(weights.sum(axis=0)) | self._doubtful | (not feed_up)
        status = np.where(self._held, Status.HELD, np.where(stale, Status.STALE, Status.LIVE))
        coverage = weights[1].sum(axis=0) / np.where(total > 0, total, 1)
        return Snapshot(
            date=self.plan.date,
            time_ns=time_ns,
            series=self._names[due].tolist(),
            decimals=self._decimals[due],
            prev_close=self._prev_close[due],
            status=status[due],
            coverage=coverage[due],
            **{field: published[field][due] for field in _PUBLISHED.names or ()},
        )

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
        names = [self._symbols[n] for n in np.flatnonzero(silent).tolist()]
        pairs = np.flatnonzero((instruments["quote"] >= 0) & (instruments["time_ns"] >= before_ns))
        quoted = {code for n in pairs.tolist() for code in self._symbols[n].split("/")}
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
        return {
            name: Range(*row[2:])
            for name, row in zip(self.series, self._published.tolist(), strict=True)
            if not np.isnan(row[2])
        }

    def save(self, *, settled: bool = False) -> Saved:
        """With `settled` nothing is recomputed, and highs and lows are as of the last snapshot."""
        if not settled:
            self._recompute()
        instruments, series = self._state.instruments, self._state.series
        ticked = np.flatnonzero(instruments["traded"] | (instruments["prints"] > 0))
        venues = (venue.name for venue in self.plan.venues)
        progress = {field: self._published[field].copy() for field in _PUBLISHED.names or ()}
        progress |= {f"running_{field}": series[field].copy() for field in ("high", "low")}
        absent, kept = self._absent or ([], {})
        return Saved(
            date=self.plan.date,
            symbols=[self._symbols[n] for n in ticked.tolist()],
            instruments={field: instruments[field][ticked] for field in _TICKED},
            heard_ns=dict(zip(venues, self._state.heard_ns.tolist(), strict=False)),
            series=self.series + absent,
            progress=progress | {f: np.append(progress[f], column) for f, column in kept.items()},
        )

    def restore(self, saved: Saved) -> None:
        """Starts the day again from what was saved. A series that this plan lacks may come back."""
        for array, untouched in zip(self._changing(), self._untouched, strict=True):
            array[...] = untouched
        state, instruments = self._state, self._state.instruments
        new_names = {o: n for o, n in self.plan.renamed.items() if n not in saved.symbols}
        ours, theirs = _matching(self._number, [new_names.get(s, s) for s in saved.symbols])
        for field in _TICKED:
            instruments[field][ours] = saved.instruments[field][theirs]
        traded = instruments["traded"]
        instruments["price"][~traded] = instruments["expected"][~traded]
        for n, venue in enumerate(self.plan.venues):
            state.heard_ns[n] = saved.heard_ns.get(venue.name, 0)
        pairs = instruments[traded & (instruments["quote"] >= 0)]
        for pair in pairs[np.argsort(pairs["time_ns"], kind="stable")]:
            kernels.move_rate(state, pair["currency"], pair["quote"], pair["price"])
        payers = np.repeat(instruments, np.diff(state.dividend_start))
        paid = state.dividends[payers["traded"]]
        np.add.at(
            state.cash, (payers["currency"][payers["traded"]], paid["series"]), paid["amount"]
        )
        self._recompute()
        ours, theirs = _matching(self._position, saved.series)
        absent = np.setdiff1d(np.arange(len(saved.series)), theirs)
        kept = {field: column[absent] for field, column in saved.progress.items()}
        self._absent = [saved.series[n] for n in absent.tolist()], kept
        for field in _PUBLISHED.names or ():
            self._published[field][ours] = saved.progress[field][theirs]
        for field in ("high", "low"):
            state.series[field][ours] = saved.progress[f"running_{field}"][theirs]
        state.series["tracking"] = ~np.isnan(self._published["open"]) & ~self._held

    def _apply(
        self, ticks: NDArray[np.void], arrival_ns: int, limits: kernels.Limits
    ) -> NDArray[np.uint8] | None:
        words = ticks.view(np.uint64).reshape(len(ticks), ticks.itemsize // 8)
        words.flags.writeable = False  # one compiled form serves buffers of both kinds
        verdicts = np.empty(len(ticks), np.uint8)
        prices = words.view(np.float64)
        refused = kernels.apply_ticks(self._state, words, prices, arrival_ns, limits, verdicts)
        return verdicts if refused else None

    def _anchor(self) -> None:
        """Measures levels from the opening, so that they equal the close to the last bit."""
        self._recompute()
        series = self._state.series
        series["opening"] = self._worth()
        level = series["anchor"] + series["scale"] * series["opening"]
        unmoved = np.isclose(level, self._prev_close, rtol=1e-9, atol=0)
        series["anchor"] = np.where(unmoved, self._prev_close, level)
        self._published["level"] = self._prev_close
        self._published["open"] = self._published["high"] = self._published["low"] = np.nan

    def _worth(self) -> Floats:
        """Each series' basket and cash, in its own currency."""
        state = self._state
        fx = state.currencies["value"][state.series["currency"]]
        worth: Floats = (state.value[self._basket_of] + state.series["cash"]) / fx
        return worth

    def _recompute(self, venues: NDArray[np.uint8] | None = None) -> tuple[Floats, Integers]:
        state = self._state
        if venues is None:
            venues = np.zeros(len(state.heard_ns), np.uint8)
        weights, traded_ns = (
            np.zeros((2, 4, len(state.value))),
            np.zeros(len(state.value), np.int64),
        )
        kernels.recompute(state, venues, np.zeros_like(state.subtotals), weights, traded_ns)
        return weights, traded_ns

    def _changing(self) -> tuple[kernels.Records, ...]:
        state = self._state
        return state.instruments, state.currencies, state.series, state.cash, self._published

    def _by_symbol(self, field: str, chosen: NDArray[np.bool_]) -> dict[str, float]:
        symbols = [self._symbols[n] for n in np.flatnonzero(chosen).tolist()]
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
    TradingDay(nothing, (), Checks()).apply(records([], [], []), 0)


def _matching(position: dict[str, int], names: list[str]) -> tuple[Integers, Integers]:
    """For the names that both sides know: their positions here, and in `names`."""
    ours = np.array([position.get(name, -1) for name in names], np.int64)
    return ours[ours >= 0], np.flatnonzero(ours >= 0)
