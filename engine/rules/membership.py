"""Who was a member when a review was weighted, worked out from what the index holds now.

A review depends on its members, and must come out the same on every day until it takes effect.
"""

from collections.abc import Callable, Iterable
from datetime import date, timedelta

from engine.clock import ONE_DAY
from engine.errors import CalculationError
from engine.model.actions import DELETIONS
from engine.model.records import Proforma, Timetable
from engine.rules.universe import Universe

_SPIN_OFF_WAIT = timedelta(days=92)
"""How long a spun-off company may have been held while it waits for its first close."""


def members_on(
    weighting: date,
    day: date,
    held: Iterable[str],
    stocks: Universe,
    index: str,
    was_member: Callable[[str], bool],
) -> frozenset[str]:
    """Undoes the actions since. A spun-off company that is only passing through is no member."""
    members = set(held)
    for action in reversed(stocks.between(min(weighting, day - _SPIN_OFF_WAIT), day, index)):
        if action.type == "spin_off" and action.other in members:
            if action.other not in stocks.latest(action.ex_date - ONE_DAY):
                members.remove(action.other)
        elif action.ex_date <= weighting:
            continue
        elif action.type == "rename" and action.other in members:
            members = members - {action.other} | {action.symbol}
        elif action.type in ("merger", *DELETIONS) and was_member(action.symbol):
            members.add(action.symbol)
    return frozenset(members)


def was_chosen(
    name_on: Callable[[date], str],
    others: frozenset[str],
    earlier: Iterable[Timetable],
    review: Callable[[Timetable, frozenset[str]], Proforma],
) -> bool:
    """Looks back to the last rebalance at which the stock's fate did not hang on a buffer."""
    for dates in earlier:
        symbol = name_on(dates.weighting)
        try:
            if symbol in review(dates, others - {symbol}).symbols:
                return True
            if symbol not in review(dates, others | {symbol}).symbols:
                return False
        except CalculationError:
            continue  # that rebalance was not done
    return False
