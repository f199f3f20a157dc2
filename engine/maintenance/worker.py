"""The maintenance worker: at each step it does whatever the book and the time have made due.

It keeps nothing that is not in the ledger, so a step can be repeated, or left to another worker.
"""

import time
from collections.abc import Collection
from datetime import date
from itertools import islice

from engine.clock import ONE_DAY, Clock, Window
from engine.errors import some_of
from engine.ledger.ledger import Ledger
from engine.ledger.reading import Recorded
from engine.maintenance import closing
from engine.maintenance.edits import RECHECKED, as_recorded, disagreements, first_closed_day_edited
from engine.maintenance.history import History, warnings
from engine.maintenance.planning import make_plan
from engine.maintenance.recording import outlook, record_day, record_opening
from engine.model.book import Book
from engine.model.calendars import Calendars
from engine.model.codec import encode
from engine.model.market import Market
from engine.model.records import Close, Day, round_half_up

_DAYS_AN_ENTRY = 2000


class Worker:
    """`patience_s` is how long, in real time, a close waits for the live engine's last trades."""

    def __init__(
        self,
        ledger: Ledger,
        window: Window,
        clock: Clock,
        name: str = "worker",
        *,
        always_open: bool = False,
        patience_s: float = 10.0,
    ) -> None:
        self._ledger = ledger
        self._window = window
        self._clock = clock
        self._name = name
        self._always_open = always_open
        self._patience_s = patience_s
        self._book: Book | None = None
        self._version: int | None = None
        self._seen: object = None
        self._recorded: dict[str, Recorded] = {}
        self._captured: dict[date, dict[str, float]] = {}
        self._ended_at: dict[date, float] = {}
        self._troubled: Collection[str] = ()
        self._unchecked = False
        self._differing: dict[str, date] = {}
        self._edited: date | None = None
        self._first_day = window.trading_date(clock.now_ns())
        self.awaiting: dict[str, list[str]] = {}
        """By index, the official prices for which its close is waiting."""
        self.alerts: list[str] = []
        self.overdue: tuple[str, ...] = ()

    @property
    def last_close(self) -> date | None:
        return max((recorded.key[0] for recorded in self._recorded.values()), default=None)

    def step(self, book: Book) -> None:
        """Raises `Unavailable` or `Overtaken`, having written only whole entries."""
        now_ns, head = self._clock.now_ns(), self._ledger.head()
        today = self._window.trading_date(now_ns)
        past_deadline = now_ns >= self._window.deadline_ns(today - ONE_DAY)
        situation = today, past_deadline, self._patient(today - ONE_DAY)
        idle = bool(self.awaiting) or not self._unchecked
        if idle and book is self._book and (head["entry"], situation) == self._seen:
            return
        try:
            self._work(book, head["version"], today, now_ns)
        except BaseException:
            self._version = self._seen = None
            raise
        self._seen = head["entry"], situation

    def _work(self, book: Book, version: int, today: date, now_ns: int) -> None:
        changed = book is not self._book or version != self._version
        if version != self._version:
            self._recorded, self._version = self._ledger.latest(), version
            self._edited = None if self._seen else self._edited
        if self._book is not None and book is not self._book:
            closes = (r.day.close for i, r in self._recorded.items() if i in self._book.indices)
            edited = first_closed_day_edited(self._book, book, closes)
            recent = edited and self.last_close and edited > self.last_close - RECHECKED
            edited = None if recent else edited  # the recheck will tell whether it matters
            self._edited = min(filter(None, (edited, self._edited)), default=None)
        self._book, self._unchecked = book, self._unchecked or changed
        history = self._history(book, today, reload=changed)
        self._open_again(history, history.latest.keys() if changed else self._troubled)
        self._close_preliminary(history, today)
        self._close_final(history, today, now_ns)
        self._plan(history, today)
        if self._unchecked and not (changed or self.awaiting) and version == self._version:
            closed = {index: day.close.date for index, day in history.latest.items()}
            self._differing = disagreements(self._ledger, book, history.market, closed)
            self._unchecked = False
        self._alert(history, today)
        self._troubled = history.faults.keys() | history.refused.keys()

    def _history(self, book: Book, today: date, *, reload: bool) -> History:
        oldest = (self.last_close or today) - closing.CAPTURES_KEPT
        self._captured = {d: c for d, c in self._captured.items() if d >= oldest and not reload}
        first = max(self._captured, default=oldest - ONE_DAY) + ONE_DAY
        self._captured |= closing.gaps_filled(book, self._ledger.captures(first))
        simulated = None
        if self._always_open:
            last_price = max(book.prices.dates, default=self._first_day)
            simulated = min(last_price + ONE_DAY, self._first_day), self._window
        latest = {index: recorded.day for index, recorded in self._recorded.items()}
        market = Market(
            as_recorded(book, latest), self._captured, Calendars(book.closures, simulated)
        )
        return History(market, latest, self._ledger.archived)

    def _open_again(self, history: History, indices: Collection[str]) -> None:
        """An edit of the book counts for any day that is not closed yet, even one under way."""
        days = (
            history.reopen(index)
            for index in history.calculators
            if index in history.latest and index in indices
        )
        changed = [
            day
            for day in days
            if encode(day.opening) != encode(self._recorded[day.close.index].day.opening)
        ]
        if not changed:
            return
        what = f"opened {some_of(day.close.index for day in changed)} again"
        with self._ledger.entry(
            self._name, what, "the book changed", version=self._version
        ) as entry:
            for day in changed:
                before = self._recorded[day.close.index]
                revision = record_opening(entry, day, before.day)
                self._recorded[day.close.index] = Recorded(day, before.revision, revision)
        self._advanced()

    def _close_preliminary(self, history: History, today: date) -> None:
        openings = [day.opening for day in history.latest.values() if day.opening]
        for day in sorted({o.date for o in openings if o.date < today} & self._captured.keys()):
            done = {row["series"] for row in self._ledger.levels(first=day, last=day)}
            due = [
                o for o in openings if o.date == day and o.baskets[0].terms[0].series not in done
            ]
            if not due:
                continue
            capture = next(self._ledger.captures(day, day))
            rates, held = closing.captured_rates(history.market, capture), self._ledger.held()
            what = f"preliminary close of {day}"
            with self._ledger.entry(self._name, what, version=self._version) as entry:
                entry.held = held
                for opening in due:
                    decimals = history.market.book.indices[opening.index].on(day).decimals
                    for series, level in closing.preliminary(opening, capture, rates):
                        entry.preliminary(series, day, round_half_up(level, decimals))
            self._advanced()

    def _close_final(self, history: History, today: date, now_ns: int) -> None:
        """Of a new index's history, only the last day is announced."""
        self.awaiting, known, held = {}, set(self._recorded), self._ledger.held()
        patient = self._patient(today - ONE_DAY)

        def final(close: Close) -> bool:
            if patient and close.date == today - ONE_DAY:
                self.awaiting[close.index] = ["the live engine's last trades"]
            elif now_ns < self._window.deadline_ns(close.date) and (
                missing := closing.awaited(history.market, close)
            ):
                self.awaiting[close.index] = missing
            return close.index not in self.awaiting

        days = history.advance(today - ONE_DAY, final)
        while batch := list(islice(days, _DAYS_AN_ENTRY)):
            first, last = batch[0].close.date, batch[-1].close.date
            what = f"final close of {first}" + (f" to {last}" if last != first else "")
            with self._ledger.entry(self._name, what, version=self._version) as entry:
                entry.held, announced = held, set()
                for day in batch:
                    announce = day.close.index in known or not _followed(day, today)
                    self._recorded[day.close.index] = record_day(entry, day, announce=announce)
                    if announce:
                        announced.add(day.close.date)
                for closed in sorted(announced):
                    entry.outlook(outlook(history.market, closed))
                    indices = [day.close.index for day in batch if day.close.date == closed]
                    entry.event("day_closed", date=closed, indices=indices)
            self._advanced()

    def _plan(self, history: History, today: date) -> None:
        openings = {index: day.opening for index, day in history.latest.items()}
        keys = {index: recorded.key for index, recorded in self._recorded.items()}
        plan = make_plan(history.market, self._window, today, openings, keys, history.refused)
        self.overdue = plan.overdue
        number = self._ledger.plan_number(today)
        if number is None or encode(self._ledger.plan(number)) != encode(plan):
            with self._ledger.entry(self._name, f"plan of {today}", version=self._version) as entry:
                entry.plan(plan)
        if self.last_close is None:
            return
        coming = outlook(history.market, self.last_close)
        if coming != self._ledger.outlook():
            with self._ledger.entry(self._name, "coming actions", "the book changed") as entry:
                entry.outlook(coming)
                entry.files(coming.date)

    def _alert(self, history: History, today: date) -> None:
        alerts = [f"{index}: {fault}" for index, fault in history.faults.items()]
        alerts += [
            f"{index} is stale and cannot close: {why}" for index, why in history.refused.items()
        ]
        alerts += warnings(history.market.book, today, self._window)
        for day in sorted(set(self._differing.values())):
            names = some_of(index for index, first in self._differing.items() if first == day)
            alerts.append(f"the book no longer gives the closes of {names}: `restate --from {day}`")
        if self._edited:
            alerts.append(f"the book changed for {self._edited}, which is closed: see `restate`")
        if new := [alert for alert in alerts if alert not in self.alerts]:
            with self._ledger.entry(self._name, "alert", "; ".join(new)) as entry:
                for text in new:
                    entry.event("alert", text=text)
        self.alerts = alerts + [  # these went out with their days
            f"{index}: {notice.text}"
            for index, day in history.latest.items()
            for notice in day.close.notices + (day.opening.notices if day.opening else ())
            if notice.kind == "alert"
        ]

    def _patient(self, day: date) -> bool:
        """Whether a live engine may be about to report the day that has just ended."""
        if day in self._captured:
            return False
        if day not in self._ended_at:
            number = self._ledger.plan_number(day)
            was_live = number is not None and bool(self._ledger.plan(number).openings)
            self._ended_at = {day: time.monotonic() if was_live else -self._patience_s}
        return time.monotonic() < self._ended_at[day] + self._patience_s

    def _advanced(self) -> None:
        assert self._version is not None
        self._version += 1


def _followed(day: Day, today: date) -> bool:
    return day.opening is not None and day.opening.date < today
