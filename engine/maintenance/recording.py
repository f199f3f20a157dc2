"""What goes into the ledger for a day of an index, and what subscribers are told about it."""

from datetime import date
from fractions import Fraction

import msgspec

from engine.clock import ONE_DAY
from engine.ledger.reading import Recorded
from engine.ledger.writing import Entry
from engine.model.market import Market
from engine.model.plan import ComingAction, Outlook
from engine.model.records import Day, Notice

_OUTLOOK = 30 * ONE_DAY


def record_day(entry: Entry, day: Day, *, announce: bool = True) -> Recorded:
    close = day.close
    revision = entry.close(close, announce=announce)
    if not announce:
        return Recorded(day, revision, entry.opening(close.index, close.date, day.opening))
    _announce_notices(entry, close.index, close.date, close.notices)
    return Recorded(day, revision, record_opening(entry, day))


def record_opening(entry: Entry, day: Day, before: Day | None = None) -> int:
    """Announces what is new since `before`, an earlier opening after the same close."""
    close, opening = day.close, day.opening
    entry.files(close.date)
    if opening is not None:
        earlier = before.opening if before else None
        if opening.changes != (earlier.changes if earlier else ()):
            changes = msgspec.to_builtins(opening.changes)
            entry.event("divisors", index=close.index, effective=opening.date, changes=changes)
        notices = [n for n in opening.notices if not earlier or n not in earlier.notices]
        _announce_notices(entry, close.index, close.date, notices)
    return entry.opening(close.index, close.date, opening)


def outlook(market: Market, day: date) -> Outlook:
    def number(value: Fraction | None) -> float | None:
        return None if value is None else float(value)

    coming = (
        ComingAction(
            ex_date=action.ex_date,
            symbol=action.symbol,
            type=action.type,
            other=action.other,
            currency=action.currency,
            index=action.index,
            **{name: number(getattr(action, name)) for name in ("a", "b", "c", "amount", "price")},
        )
        for action in market.actions(day, day + _OUTLOOK, None)
    )
    return Outlook(day, tuple(coming))


def _announce_notices(
    entry: Entry, index: str, day: date, notices: tuple[Notice, ...] | list[Notice]
) -> None:
    for notice in notices:
        entry.event(notice.kind, index=index, date=day, text=notice.text, detail=notice.detail)
