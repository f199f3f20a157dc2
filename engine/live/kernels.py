"""The compiled hot path, and the arrays that it works on.

Numba discards cached code only when this file changes, so this module imports nothing from the
project. Nothing here is indexed by a number from outside: a tick picks its instrument through the
symbol table alone.

A series' level is linear in its *worth*: (basket + cash) / its currency. Between two changes of
its cash or its currency, that rises and falls with the basket. So a trade only keeps the basket's
extremes, and `_fold` turns them into each series' own when such a change comes, or at a snapshot.
Likewise a basket's subtotal in a currency matters only when that moves, so `_book` waits for that.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Numbers = NDArray[np.uint32]
Records = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

LARGEST_PRICE = 1e15
_AHEAD = 2
_LINE_BYTES = 64
SHUT, HEARD, SILENT, AWAITED = range(4)
"""What a venue is doing at a snapshot. AWAITED: open, but we have only just begun to listen."""


class Verdict(IntEnum):
    ACCEPTED = 0
    UNKNOWN_SYMBOL = 1
    BAD_PRICE = 2
    OUT_OF_ORDER = 3
    FROM_THE_FUTURE = 4
    PREVIOUS_DAY = 5
    OUT_OF_RANGE = 6
    UNDECODABLE = 7
    DUPLICATE = 8


INSTRUMENT = np.dtype(
    [
        ("price", "f8"),  # the last accepted, or else the expected; NaN if there is neither
        ("expected", "f8"),
        ("held", "f8"),  # the latest print beyond the range
        ("closing", "f8"),  # the last accepted up to `cutoff_ns`
        ("booked", "f8"),  # the price at which the subtotals have it, or NaN if that is `price`
        ("time_ns", "i8"),
        ("dawn_ns", "i8"),
        ("cutoff_ns", "i8"),
        ("prints", "i4"),  # how many in a row have been near `held`
        ("currency", "i4"),  # of a pair, the base
        ("quote", "i4"),  # −1 unless it is a pair
        ("venue", "i4"),
        ("next_unbooked", "i4"),  # in its currency; −1 ends the list
        ("short", "?"),  # some basket holds less than none of it
        ("signed", "?"),
        ("traded", "?"),
    ],
    align=True,
)
CURRENCY = np.dtype(
    [
        ("value", "f8"),  # in the currency at the root of its tree
        ("inverse", "f8"),
        ("rate", "f8"),  # in its parent
        ("parent", "i4"),  # −1 at a root
        ("unbooked", "i4"),  # the first instrument whose trades its subtotals lack, or −1
        ("first", "u4"),  # the span of baskets that hold something in it
        ("last", "u4"),
        ("quoted", "?"),
    ],
    align=True,
)
SERIES = np.dtype(
    [
        ("cash", "f8"),
        ("highest", "f8"),  # of its worth, since they were last taken
        ("lowest", "f8"),
        ("currency", "u4"),
    ],
    align=True,
)
DIVIDEND = np.dtype([("amount", "f8"), ("series", "u4"), ("basket", "u4")], align=True)


class State(NamedTuple):
    """`x_start[n]` to `x_start[n + 1]` is the part of `x` that belongs to n."""

    slots: NDArray[np.int32]  # open addressing: a symbol's hash to its instrument, or −1
    symbols: NDArray[np.uint64]  # [instrument, word]
    instruments: Records
    heard_ns: NDArray[np.int64]  # by venue
    member_start: Numbers  # by instrument: the baskets that hold it
    member_basket: Numbers
    member_quantity: Floats  # per major unit of its currency
    member_opening: Floats  # its price there until it trades: treatments differ
    dividend_start: Numbers  # by instrument
    dividends: Records
    currencies: Records
    moved: Numbers  # room for a list of currencies
    bent_start: Numbers  # by currency: the baskets with a series or cash in it
    bent_basket: Numbers
    subtotals: Floats  # [currency, basket], in that currency
    value: Floats  # by basket, at the currencies' values
    highest: Floats
    lowest: Floats
    series_start: Numbers  # by basket
    series: Records
    cash: Floats  # [currency, series], in that currency


class Limits(NamedTuple):
    price_range: float
    fx_range: float
    confirmations: int
    future_ns: int
    heard_on_arrival: bool  # an old tick still shows that the feed is alive


def kernel(function: F) -> F:
    """No kernel makes an array, so none counts references. A call would copy the whole `State`,
    so the private ones are compiled into their callers."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options["forceinline"] = function.__name__.startswith("_")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is nowhere to keep compiled code
        return cast(F, numba.njit(**options)(function))


@kernel
def _slot(words: NDArray[np.uint64], row: int, first: int, size: int) -> np.int64:
    """The hash ends at the padding, so a symbol is found at any width."""
    mixed = np.uint64(0)
    for n in range(first, words.shape[1]):
        if not words[row, n]:
            break
        mixed = (mixed ^ words[row, n]) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return np.int64(mixed * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & (size - 1)


@kernel
def fill_slots(slots: NDArray[np.int32], symbols: NDArray[np.uint64]) -> None:
    """The table's size must be a power of two, and larger than the number of symbols."""
    for instrument in range(len(symbols)):
        slot = _slot(symbols, instrument, 0, len(slots))
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = instrument


@kernel
def _find(
    slots: NDArray[np.int32], symbols: NDArray[np.uint64], ticks: NDArray[np.uint64], row: int
) -> int:
    given, kept = ticks.shape[1] - 2, symbols.shape[1]
    slot = _slot(ticks, row, 2, len(slots))
    while slots[slot] >= 0:
        for n in range(max(given, kept)):
            theirs = ticks[row, 2 + n] if n < given else np.uint64(0)
            if theirs != (symbols[slots[slot], n] if n < kept else np.uint64(0)):
                break
        else:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slots[slot])


def _declare_prefetch(_typing: Any, address: Any) -> Any:
    """Starts to load a cache line. It reads nothing, so any address is safe."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return numba.void(numba.intp), generate


_prefetch: Any = intrinsic(_declare_prefetch)


@kernel
def _look_ahead(state: State, numbers: NDArray[np.int32], row: int) -> None:
    """Without this, a tick on a quiet instrument spends most of its time waiting for memory."""
    if row + _AHEAD < len(numbers) and numbers[row + _AHEAD] >= 0:
        number = numbers[row + _AHEAD]
        first = state.member_start[number]
        for line in range(2):
            _prefetch(state.instruments[number:].ctypes.data + line * _LINE_BYTES)
        for line in range(4):  # these two cover the first 64 baskets that hold it
            _prefetch(state.member_basket[first:].ctypes.data + line * _LINE_BYTES)
        for line in range(8):
            _prefetch(state.member_quantity[first:].ctypes.data + line * _LINE_BYTES)


@kernel
def _confirmed(instrument: Any, last: float, price: float, limit: float, needed: int) -> bool:
    """A future's range is that of its opening price at least, so that it can pass through zero."""
    floor = abs(instrument.expected) if instrument.signed else 0.0
    if abs(price - last) > limit * max(abs(last), floor):
        held = instrument.held
        near = instrument.prints > 0 and abs(price - held) <= limit * max(abs(held), floor)
        instrument.held, instrument.prints = price, instrument.prints + 1 if near else 1
        return bool(instrument.prints > needed)
    return True


@kernel
def apply_ticks(
    state: State,
    ticks: NDArray[np.uint64],
    prices: Floats,
    arrival_ns: int,
    limits: Limits,
    numbers: NDArray[np.int32],
    verdicts: NDArray[np.uint8],
) -> int:
    """Checks each tick, and moves the baskets by those that pass. Returns how many did not.

    `ticks` and `prices` are two views of the same rows: a time, a price, then a symbol's words.
    `numbers` gets each tick's instrument.
    """
    for row in range(len(ticks)):
        numbers[row] = _find(state.slots, state.symbols, ticks, row)
    refused = 0
    for row in range(len(ticks)):
        number, price = numbers[row], prices[row, 1]
        _look_ahead(state, numbers, row)
        verdict = Verdict.UNKNOWN_SYMBOL
        if number >= 0:
            it = state.instruments[number]
            time_ns: Any = np.int64(ticks[row, 0]) or max(arrival_ns, it.time_ns)
            last, limit = it.price, limits.price_range
            if it.quote >= 0:
                last = state.currencies[it.currency].value / state.currencies[it.quote].value
                limit = limits.fx_range
            if not (abs(price) < LARGEST_PRICE and (it.signed or price > 1 / LARGEST_PRICE)):
                verdict = Verdict.BAD_PRICE
            elif time_ns > arrival_ns + limits.future_ns:
                verdict = Verdict.FROM_THE_FUTURE
            elif time_ns < it.dawn_ns:
                verdict = Verdict.PREVIOUS_DAY
            elif time_ns < it.time_ns:
                verdict = Verdict.OUT_OF_ORDER
            elif not _confirmed(it, last, price, limit, limits.confirmations):
                verdict = Verdict.OUT_OF_RANGE
            else:
                verdict = Verdict.ACCEPTED
                if it.quote >= 0:
                    move_rate(state, it.currency, it.quote, price)
                elif not it.traded:
                    _first_trade(state, number, price)
                elif price != it.price:
                    _trade(state, number, price)
                it.price, it.time_ns, it.prints, it.traded = price, time_ns, 0, True
                if time_ns <= it.cutoff_ns:
                    it.closing = price
                heard_ns = arrival_ns if limits.heard_on_arrival else time_ns
                state.heard_ns[it.venue] = max(state.heard_ns[it.venue], heard_ns)
        verdicts[row] = verdict.value
        refused += verdict != Verdict.ACCEPTED
    return refused


@kernel
def _trade(state: State, number: int, price: float) -> None:
    """The loop is bound by its writes, so it makes none to the extreme that it moves away from."""
    it = state.instruments[number]
    currency = state.currencies[it.currency]
    if np.isnan(it.booked):
        it.booked, it.next_unbooked, currency.unbooked = it.price, currency.unbooked, number
    change = (price - it.price) * currency.value
    may_rise, may_fall = change > 0 or it.short, change < 0 or it.short
    for m in range(state.member_start[number], state.member_start[number + 1]):
        basket = state.member_basket[m]
        state.value[basket] = value = state.value[basket] + state.member_quantity[m] * change
        if may_rise:
            state.highest[basket] = max(state.highest[basket], value)
        if may_fall:
            state.lowest[basket] = min(state.lowest[basket], value)


@kernel
def _book(state: State, currency: int) -> None:
    number, subtotals = state.currencies[currency].unbooked, state.subtotals[currency]
    while number >= 0:
        it = state.instruments[number]
        change = it.price - it.booked
        for m in range(state.member_start[number], state.member_start[number + 1]):
            subtotals[state.member_basket[m]] += state.member_quantity[m] * change
        it.booked, number = np.nan, it.next_unbooked
    state.currencies[currency].unbooked = -1


@kernel
def _first_trade(state: State, number: int, price: float) -> None:
    """Each basket leaves its own opening price, and the day's dividend starts to count."""
    currency = state.instruments[number].currency
    fx = state.currencies[currency].value
    dividends = state.dividends[state.dividend_start[number] : state.dividend_start[number + 1]]
    for dividend in dividends:
        _fold(state, dividend.basket, currency, 0.0)
    for m in range(state.member_start[number], state.member_start[number + 1]):
        basket = state.member_basket[m]
        moved = state.member_quantity[m] * (price - state.member_opening[m])
        state.subtotals[currency, basket] += moved
        state.value[basket] = value = state.value[basket] + moved * fx
        state.highest[basket] = max(state.highest[basket], value)
        state.lowest[basket] = min(state.lowest[basket], value)
    for dividend in dividends:
        state.cash[currency, dividend.series] += dividend.amount
        state.series[dividend.series].cash += dividend.amount * fx
        state.highest[dividend.basket] = state.value[dividend.basket]
        state.lowest[dividend.basket] = state.value[dividend.basket]


@kernel
def _hangs_on(currencies: Records, child: int, ancestor: int) -> bool:
    while child >= 0 and child != ancestor:
        child = currencies[child].parent
    return child == ancestor


@kernel
def _priced_by(currencies: Records, base: int, quote: int) -> int:
    """Which of a pair's currencies its rate sets, or −1 if both have better rates already."""
    if currencies[base].parent == quote or currencies[quote].parent < 0:
        return base
    if currencies[quote].parent == base or currencies[base].parent < 0:
        return quote
    if not currencies[quote].quoted and not _hangs_on(currencies, base, quote):
        return quote
    if not currencies[base].quoted and not _hangs_on(currencies, quote, base):
        return base
    return -1


@kernel
def move_rate(state: State, base: int, quote: int, rate: float) -> None:
    """One currency moves, and with it, in the same step, every currency quoted against it."""
    currencies, own = state.currencies, _priced_by(state.currencies, base, quote)
    if own < 0:
        return
    currencies[own].parent = quote if own == base else base
    currencies[own].rate, currencies[own].quoted = rate if own == base else 1 / rate, True
    state.moved[0], count, done = own, 1, 0
    while done < count:
        for other in range(len(currencies)):
            if currencies[other].parent == state.moved[done]:
                state.moved[count] = other
                count += 1
        done += 1
    for c in state.moved[:count]:
        it = currencies[c]
        value = currencies[it.parent].value * it.rate
        change, it.value = value - it.value, value
        _book(state, c)
        _add_scaled(state.value[it.first : it.last], state.subtotals[c, it.first :], change)
        for basket in state.bent_basket[state.bent_start[c] : state.bent_start[c + 1]]:
            _fold(state, basket, c, change)
    for c in state.moved[:count]:  # every fold needed the old inverses
        it = currencies[c]
        it.inverse = 1 / it.value
        _widen(state.value[it.first : it.last], state.highest[it.first :], state.lowest[it.first :])
        for basket in state.bent_basket[state.bent_start[c] : state.bent_start[c + 1]]:
            state.highest[basket] = state.lowest[basket] = state.value[basket]


@kernel
def _add_scaled(totals: Floats, amounts: Floats, factor: float) -> None:
    for n in range(len(totals)):
        totals[n] += amounts[n] * factor


@kernel
def _widen(values: Floats, highest: Floats, lowest: Floats) -> None:
    for n in range(len(values)):
        highest[n], lowest[n] = max(highest[n], values[n]), min(lowest[n], values[n])


@kernel
def _fold(state: State, basket: int, currency: int, change: float) -> None:
    """Hands the basket's extremes to its series, whose cash then takes a currency's change.

    The basket is left with no extremes, so that a second fold in the same step adds none.
    """
    highest, lowest = state.highest[basket], state.lowest[basket]
    state.highest[basket], state.lowest[basket] = -np.inf, np.inf
    for s in range(state.series_start[basket], state.series_start[basket + 1]):
        it = state.series[s]
        per_unit = state.currencies[it.currency].inverse
        it.highest = max(it.highest, (highest + it.cash) * per_unit)
        it.lowest = min(it.lowest, (lowest + it.cash) * per_unit)
        it.cash += state.cash[currency, s] * change


@kernel
def fold_all(state: State) -> None:
    for basket in range(len(state.value)):
        _fold(state, basket, 0, 0.0)


@kernel
def recompute(
    state: State,
    venues: NDArray[np.uint8],
    lost: Floats,
    weights: Floats,
    traded_ns: NDArray[np.int64],
) -> None:
    """Sums every basket afresh, so that nothing drifts, and starts all extremes anew.

    The last three arguments start at zero.
    `lost` [currency, basket] gathers what each addition rounds away (Knuth's two-sum).
    `weights` [traded, venue's state, basket] gets the members' absolute values,
    and `traded_ns` each basket's latest trade.
    """
    for basket in range(len(state.value)):
        state.value[basket] = 0.0
        for c in range(len(state.currencies)):
            state.subtotals[c, basket] = 0.0
    for number in range(len(state.instruments)):
        it = state.instruments[number]
        it.booked = np.nan
        totals, errors = state.subtotals[it.currency], lost[it.currency]
        weight, fx = weights[int(it.traded), venues[it.venue]], state.currencies[it.currency].value
        for m in range(state.member_start[number], state.member_start[number + 1]):
            basket = state.member_basket[m]
            term = state.member_quantity[m] * (it.price if it.traded else state.member_opening[m])
            total = totals[basket] + term
            added = total - totals[basket]
            errors[basket] += (totals[basket] - (total - added)) + (term - added)
            totals[basket] = total
            weight[basket] += abs(term) * fx
            traded_ns[basket] = max(traded_ns[basket], it.time_ns)
    for c in range(len(state.currencies)):
        state.currencies[c].unbooked = -1
        _add_scaled(state.subtotals[c], lost[c], 1.0)
        _add_scaled(state.value, state.subtotals[c], state.currencies[c].value)
    for basket in range(len(state.value)):
        state.highest[basket] = state.lowest[basket] = state.value[basket]
    for s in range(len(state.series)):
        state.series[s].cash, state.series[s].highest, state.series[s].lowest = 0.0, -np.inf, np.inf
        for c in range(len(state.currencies)):
            state.series[s].cash += state.cash[c, s] * state.currencies[c].value
