"""A week with a split, a holiday, a dividend and a deletion, and a feed that trades through it."""

import asyncio
import csv
import random
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

from indexcast import TickSender
from tests.support.books import indexcast
from tests.support.three import ACTIONS, INDEX, TABLES, three

BASE = "2024-06-14"
CLOSES = {  # the 19th is a holiday
    "2024-06-17": {"AAA": 101, "BBB": 51, "CCC": 19.5, "EUR/USD": 1.26},
    "2024-06-18": {"AAA": 25.5, "BBB": 50.5, "CCC": 19, "EUR/USD": 1.27},
    "2024-06-20": {"AAA": 26, "BBB": 48, "CCC": 19.75, "EUR/USD": 1.24},
    "2024-06-21": {"AAA": 25, "BBB": 49, "EUR/USD": 1.25},
}
WEEK = ACTIONS + (
    "2024-06-18,AAA,split,1,4,,,,\n2024-06-19,BBB,dividend,,,,2,,\n2024-06-21,CCC,delete,,,,,,"
)


def week_book(folder, without=()):
    """`without` are the symbols whose official closes never come."""
    tables = {name: text.replace("2024-06-03", BASE) for name, text in TABLES.items()}
    for day, closes in CLOSES.items():
        known = {symbol: price for symbol, price in closes.items() if symbol not in without}
        tables["prices"] += f"\n{day}," + ",".join(
            str(known.get(s, "")) for s in ("AAA", "BBB", "CCC")
        )
        tables["fx"] += f"\n{day},EUR/USD,{closes['EUR/USD']}"
    index = INDEX.replace("2024-06-03", BASE) + "decimals = 8"
    return three(folder, {"three": index}, **tables, actions=WEEK)


def history_of(book):
    """(level, divisor) by series and date."""
    rows = csv.DictReader(indexcast("history", book, "--out", "-").stdout.splitlines())
    return {(r["series"], r["date"]): (float(r["level"]), float(r["divisor"])) for r in rows}


def recorded(ledger):
    return {(r["series"], str(r["date"])): (r["level"], r["divisor"]) for r in ledger.levels()}


def clock_at(time):
    """Variables that give every process started with them one clock, which reads `time` now."""
    return {"INDEXCAST_CLOCK": time, "INDEXCAST_CLOCK_ANCHOR": datetime.now(UTC).isoformat()}


@contextmanager
def trading(url, prices, seed=0):
    """Numbered batches of trades near `prices()`, fifty a second, until the block ends."""
    done, rng = threading.Event(), random.Random(seed)

    async def feed():
        async with TickSender(url) as sender:
            while not done.is_set():
                for symbol, price in prices().items():
                    await sender.send(symbol, price * rng.uniform(0.99, 1.01))
                await sender.flush()
                await asyncio.sleep(0.02)

    thread = threading.Thread(target=asyncio.run, args=(feed(),))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def assert_one_unbroken_sequence(ticks):
    assert [tick["seq"] for tick in ticks] == list(range(ticks[0]["seq"], ticks[-1]["seq"] + 1))
    times = [datetime.fromisoformat(tick["time"]) for tick in ticks]
    assert times == sorted(set(times))
