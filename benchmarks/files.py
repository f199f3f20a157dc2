"""The commands that work on files: `replay` against the dict loop, `history` against Beacon."""

import logging
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks import peers
from benchmarks.report import agree, figure, in_turns, target
from benchmarks.workload import W
from engine.maintenance.history import History
from engine.model.calendars import Calendars
from engine.model.market import Market
from feeds.book import read_book

T = TypeVar("T")
REPLAY_TICKS = 20_000_000
STOCKS, FIRST, LAST = 4000, date(2018, 1, 2), date(2023, 12, 29)


def command_s(*arguments: object) -> float:
    """The whole command, from the start of Python."""
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "indexcast", *map(str, arguments)], check=True, capture_output=True
    )
    return time.perf_counter() - began


def replay() -> None:
    """A full session: 1,561 snapshots of every index are written as well."""
    ticks = W.ticks(REPLAY_TICKS, seconds=6.5 * 3600 - 1)
    with TemporaryDirectory() as name:
        book, source, out = (
            W.write(Path(name) / "book"),
            Path(name) / "ticks.csv",
            Path(name) / "out",
        )
        times = np.char.add(np.datetime_as_string(ticks["time_ns"].view("M8[ns]"), "ms"), "Z")
        table = pa.table(
            {"time": times, "symbol": ticks["symbol"].astype(str), "price": ticks["price"]}
        )
        pyarrow.csv.write_csv(table, source, pyarrow.csv.WriteOptions(quoting_style="none"))
        del times, table
        trials = {
            "ours": lambda: REPLAY_TICKS / command_s("replay", book, source, "--out", out),
            "dict loop": peers.dict_loop(0.0),
        }
        rates = in_turns(trials, 3)
        last = subprocess.run(["tail", f"-{W.indices}", out], capture_output=True, check=True)
        levels = [
            float(line.split(b'"level":')[1].split(b",")[0]) for line in last.stdout.splitlines()
        ]
        agree("replay and a recompute", levels, W.levels_after(ticks))
    figure(f"{REPLAY_TICKS:,} ticks, whole command", rates["ours"], "ticks/s")
    figure("the dict loop, on ticks in memory", rates["dict loop"], "ticks/s")
    target("over the dict loop", rates["ours"] / rates["dict loop"], "times", least=10)


def history() -> None:
    """Equal weights, reset each quarter, with total return. Each run is a new process."""
    beacon, runs = find_spec("beacon") is not None, []
    with TemporaryDirectory() as name:
        book = _write_history_book(Path(name))
        for _ in range(3):
            seconds = [command_s("history", book, "--out", book / "out"), _afresh(_ours, book)]
            if beacon:
                levels, *theirs = _afresh(_beacon, book)
                agree("history and Beacon", pd.read_csv(book / "out")["level"], levels)
                seconds += theirs
            runs.append(seconds)
    whole_s, calculating_s, *theirs = np.median(runs, axis=0)
    figure(f"{STOCKS:,} stocks over six years, whole command", whole_s, "s")
    figure("calculating alone", calculating_s, "s")
    if beacon:
        figure("Beacon, from its import, on the same files", theirs[0], "s")
        figure("Beacon, calculating alone", theirs[1], "s")
        target("the whole command over Beacon's", theirs[0] / whole_s, "times", least=10)
        target("calculating over Beacon's", theirs[1] / calculating_s, "times", least=10)


def _afresh(function: Callable[[Path], T], book: Path) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, book).result()


def _ours(folder: Path) -> float:
    """From the tables in memory. Like Beacon's, it includes building the calendar."""
    book, began = read_book(folder), time.perf_counter()
    for _ in History(Market(book)).days():
        continue
    return time.perf_counter() - began


def _write_history_book(folder: Path) -> Path:
    rng, days = np.random.default_rng(0), np.array(Calendars().days(["XNYS"], FIRST, LAST))
    symbols = np.array([f"S{n:04}" for n in range(STOCKS)])
    closes = (100 * np.exp(rng.normal(0, 0.015, (len(days), STOCKS)).cumsum(axis=0))).round(4)
    day, stock = np.nonzero((np.arange(1, len(days))[:, None] - np.arange(STOCKS)) % 63 == 0)
    dividends = {"type": "dividend", "amount": (closes[day, stock] * 0.005).round(4)}
    listing = {"exchange": "XNYS", "currency": "USD", "country": "US"}
    tables = {
        "securities": {"symbol": symbols, "name": symbols, **listing},
        "prices": {
            "date": np.repeat(days, STOCKS),
            "symbol": np.tile(symbols, len(days)),
            "close": closes.ravel(),
        },
        "actions": {"ex_date": days[day + 1], "symbol": symbols[stock], **dividends},
        "members": {"index": "ALL", "date": FIRST, "symbol": symbols},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "indices").mkdir()
    (folder / "indices/all.toml").write_text(
        f'id = "ALL"\nbase_date = {FIRST}\nreturns = ["TR"]\ndecimals = 8\n'
        '[weighting]\nby = "equal"\n'
        '[schedule]\nreweight_months = [1, 4, 7, 10]\neffective = "first business day"\n'
    )
    return folder


def _beacon(book: Path) -> tuple[pd.Series, float, float]:
    began = time.perf_counter()
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.data.corporate_actions import CorporateActions
    from beacon.index import EqualWeighted, IndexDefinition
    from beacon.index.calculation import IndexCalculator

    def table(name: str, **headings: str) -> pd.DataFrame:
        frame = pd.read_csv(book / f"{name}.csv", engine="pyarrow")
        return frame.rename(columns={"symbol": "IDENTIFIER", **headings}).rename(columns=str.upper)

    logging.getLogger("beacon").setLevel(logging.ERROR)
    listings = table("securities").assign(DATE_FROM="2000-01-01")
    data = DataFetcher(
        MarketData.from_dataframe(table("prices").assign(SHARES_OUTSTANDING=1e6)),
        ReferenceData.from_dataframe(listings),
        CorporateActions.from_dataframe(table("actions", amount="VALUE").assign(TYPE="DIVIDEND")),
    )
    read = time.perf_counter()
    definition = IndexDefinition(
        index_id="ALL",
        index_name="All",
        base_date=str(FIRST),
        base_value=1000.0,
        currency="USD",
        eligibility_rules=[],
        weighting_scheme=EqualWeighted(),
        rebalancing_frequency="QUARTERLY",
        calendar="XNYS",
        universe_identifiers=list(listings["IDENTIFIER"]),
        return_type="TOTAL_RETURN",
    )
    levels = IndexCalculator(definition, data).run(end_date=str(LAST)).index_levels
    return levels, time.perf_counter() - began, time.perf_counter() - read
