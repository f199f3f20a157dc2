"""When exchanges trade: the published calendars, with a book's own closures on top."""

from collections.abc import Iterable
from datetime import date, time, timedelta
from functools import cache
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from engine.clock import ONE_DAY, Window, local_ns
from engine.errors import CalculationError
from engine.model.plan import Session

WEEKDAYS = "weekdays"
_ALIASES = {WEEKDAYS: "24/5", "XNGS": "XNYS", "XNMS": "XNYS", "XNCM": "XNYS", "XJPX": "XTKS"}
_YEARS_AT_ONCE = 16
_LONGEST_CLOSURE_DAYS = 400


class Closure(Struct, frozen=True):
    """A book's word on one exchange and day: shut, or open at these local times."""

    date: date
    exchange: str
    open: time | None = None
    close: time | None = None


def is_exchange(code: str) -> bool:
    return _calendar_name(code) is not None


def exchange_codes() -> list[str]:
    import exchange_calendars

    return [*exchange_calendars.get_calendar_names(), *_ALIASES]


class Calendars:
    """`always_open` is for a simulated market: from that date on, every market never shuts."""

    def __init__(
        self, closures: Iterable[Closure] = (), always_open: tuple[date, Window] | None = None
    ) -> None:
        self._closures = {(closure.exchange, closure.date): closure for closure in closures}
        self._always_open = always_open

    def simulated(self, day: date) -> Session | None:
        """The one session of every market on a simulated day."""
        if self._always_open is None or day < self._always_open[0]:
            return None
        window = self._always_open[1]
        return Session(window.end_ns(day - ONE_DAY) + 1, window.start_ns(day))

    def session(self, exchange: str, day: date) -> Session | None:
        if simulated := self.simulated(day):
            return simulated
        scheduled = _published(exchange, day).get(day)
        # A closure of XNYS also shuts the venues that share its calendar, such as XNAS.
        closure = self._closures.get((exchange, day)) or self._closures.get(
            (_calendar_name(exchange) or "", day)
        )
        if closure is None:
            return scheduled
        if closure.open is None and closure.close is None:
            return None
        zone = self.timezone(exchange)
        session = scheduled or _regular(exchange, day)
        if closure.open is not None:
            session = replace(session, open_ns=local_ns(day, closure.open, zone))
        if closure.close is not None:
            session = replace(session, close_ns=local_ns(day, closure.close, zone))
        return session

    def timezone(self, exchange: str) -> str:
        return str(_kind(exchange).tz)

    def known_until(self, exchange: str) -> date | None:
        """The last day for which holidays are known, where they do not follow from rules."""
        bound = _kind(exchange).bound_max()
        return None if bound is None else bound.date()

    def is_open(self, exchanges: Iterable[str], day: date) -> bool:
        """Whether any of the exchanges trades that day."""
        return any(self.session(exchange, day) for exchange in exchanges)

    def shift(self, exchanges: Iterable[str], day: date, count: int) -> date:
        """The day `count` business days later, or earlier if negative."""
        exchanges = tuple(exchanges)
        step = ONE_DAY if count > 0 else -ONE_DAY
        for _ in range(abs(count)):
            days = (day + step * n for n in range(1, _LONGEST_CLOSURE_DAYS))
            found = next((d for d in days if self.is_open(exchanges, d)), None)
            if found is None:
                raise CalculationError(f"none of {', '.join(exchanges)} opens near {day}")
            day = found
        return day

    def on_or_before(self, exchanges: Iterable[str], day: date) -> date:
        return self.shift(exchanges, day + ONE_DAY, -1)

    def days(self, exchanges: Iterable[str], first: date, last: date) -> list[date]:
        """The business days from `first` to `last`, both included."""
        exchanges = tuple(exchanges)
        every = (first + timedelta(days=n) for n in range((last - first).days + 1))
        return [day for day in every if self.is_open(exchanges, day)]


@cache
def _calendar_name(code: str) -> str | None:
    import exchange_calendars

    code = _ALIASES.get(code, code)
    known = code in exchange_calendars.get_calendar_names()
    return exchange_calendars.resolve_alias(code) if known else None


@cache
def _kind(exchange: str) -> Any:
    """The library's class for the exchange: its bounds must be known before one is built."""
    from exchange_calendars.calendar_utils import global_calendar_dispatcher

    name = _calendar_name(exchange)
    if name is None:
        raise CalculationError(f"there is no calendar for the exchange {exchange!r}")
    return global_calendar_dispatcher._calendar_factories[name]


def _published(exchange: str, day: date) -> dict[date, Session]:
    return _sessions(_calendar_name(exchange) or exchange, day.year // _YEARS_AT_ONCE)


@cache
def _sessions(exchange: str, block: int) -> dict[date, Session]:
    """Calendars are built a block of years at a time, so no date is out of bounds.

    Where the library knows no holidays, every weekday is a session; the worker warns of that.
    """
    kind = _kind(exchange)
    first, last = date(block * _YEARS_AT_ONCE, 1, 1), date((block + 1) * _YEARS_AT_ONCE, 1, 1)
    start = max(first, kind.bound_min().date()) if kind.bound_min() else first
    end = min(last, kind.bound_max().date()) if kind.bound_max() else last
    days = (first + timedelta(days=n) for n in range((last - first).days))
    sessions = {d: _regular(exchange, d) for d in days if not start <= d <= end and d.weekday() < 5}
    if start < end:
        calendar = kind(start=str(start), end=str(end))
        for day, opens, closes, pauses, resumes in zip(
            calendar.sessions.date,
            calendar.opens_nanos.tolist(),
            calendar.closes_nanos.tolist(),
            calendar.break_starts_nanos.tolist(),
            calendar.break_ends_nanos.tolist(),
            strict=True,
        ):
            sessions[day] = Session(opens, closes, (pauses, resumes) if pauses < resumes else None)
    return sessions


def _regular(exchange: str, day: date) -> Session:
    """The exchange's latest regular hours, on any day."""
    kind = _kind(exchange)

    def at(times: Any, days: int = 0) -> int:
        return local_ns(day + timedelta(days=days), times[-1][1], str(kind.tz))

    opens, closes = at(kind.open_times), at(kind.close_times)
    lunch = None
    if isinstance(kind.break_start_times, tuple) and kind.break_start_times[-1][1]:
        lunch = at(kind.break_start_times), at(kind.break_end_times)
    return Session(opens if opens < closes else at(kind.open_times, -1), closes, lunch)
