"""One entry in the ledger: its records, and the messages about them, commit as one."""

from collections import defaultdict
from datetime import date
from typing import Any

import msgspec
import sqlalchemy as sql

from engine.ledger import schema
from engine.ledger.database import pack
from engine.model.definition import index_of
from engine.model.plan import Capture, Instruction, Outlook, Plan, Range
from engine.model.records import Close, Opening, round_half_up


class Entry:
    """`held` are the indices whose closes say that an operator holds them."""

    def __init__(self, connection: sql.Connection, number: int, time: str, *, test: bool) -> None:
        self.number = number
        self.held: set[str] = set()
        self._connection = connection
        self._time = time
        self._test = {"test": True} if test else {}
        self._rows: dict[sql.Table, list[dict[str, Any]]] = defaultdict(list)
        self._revisions: dict[tuple[sql.Table, date], dict[str, int]] = {}
        self._messages: list[tuple[str, str, str]] = []

    def close(self, close: Close, *, announce: bool = True) -> int:
        """A final close, or its next revision. Returns the revision."""
        revision = self._document(schema.closes, close.index, close.date, close)
        official = round(close.official, 4) if announce else None
        for level in close.levels:
            published = round_half_up(level.level, close.decimals)
            self._level(level.series, close.date, "final", revision, published, level.divisor)
            if announce:
                self._announce(
                    level.series, close.date, "final", revision, level=published, official=official
                )
        return revision

    def withdraw(self, close: Close) -> None:
        """A revision which says that the index has no close on that date after all."""
        revision = self._document(schema.closes, close.index, close.date, None)
        self.opening(close.index, close.date, None)
        self.drop(close, [level.series for level in close.levels], revision)

    def drop(self, close: Close, series: list[str], revision: int) -> None:
        """That revision of the close has no level for these series."""
        for name in series:
            self._level(name, close.date, "final", revision, None, None)
        self.event(
            "withdrawn", index=close.index, series=series, date=close.date, revision=revision
        )

    def preliminary(self, series: str, day: date, level: float) -> None:
        self._level(series, day, "preliminary", 0, level, None)
        self._announce(series, day, "preliminary", 0, level=level)

    def opening(self, index: str, after: date, opening: Opening | None) -> int:
        """What follows the close of `after`. Returns the opening's revision."""
        revision = self._document(schema.openings, index, after, opening)
        if opening is not None:
            common = {"index_id": index, "date": after, "revision": revision}
            self._rows[schema.divisor_changes] += (
                msgspec.structs.asdict(change) | common | {"step": step, "effective": opening.date}
                for step, change in enumerate(opening.changes)
            )
        return revision

    def capture(self, capture: Capture) -> None:
        """A series that has a range for the date keeps it: another engine was first."""
        self._dated(schema.captures, capture.date, Capture(capture.date, capture.prices, {}))
        known = self._latest(schema.ranges, "series", capture.date)
        for series in capture.ranges.keys() - known.keys():
            self.range(series, capture.date, capture.ranges[series])

    def range(self, series: str, day: date, values: Range) -> int:
        revision = self._next_revision(schema.ranges, "series", series, day)
        row = {"series": series, "date": day, "revision": revision, "entry": self.number}
        self._rows[schema.ranges].append(row | msgspec.structs.asdict(values))
        return revision

    def plan(self, plan: Plan) -> None:
        """The entry's number becomes the plan's."""
        self._dated(schema.plans, plan.date, plan)

    def outlook(self, outlook: Outlook) -> None:
        self._dated(schema.outlooks, outlook.date, outlook)

    def instruction(self, instruction: Instruction) -> None:
        self._dated(schema.instructions, instruction.date, instruction)

    def event(self, name: str, **fields: object) -> None:
        self._message("event", name, {"event": name, "time": self._time, **fields})

    def files(self, day: date) -> None:
        """Asks for the date's daily files to be written, or written again."""
        if ("files", str(day), "") not in self._messages:
            self._messages.append(("files", str(day), ""))

    def flush(self) -> bool:
        """Returns whether any index's days changed."""
        first = (self._connection.scalar(sql.select(sql.func.max(schema.outbox.c.id))) or 0) + 1
        self._rows[schema.outbox] = [
            {"id": n, "entry": self.number, "kind": kind, "subject": subject, "message": message}
            for n, (kind, subject, message) in enumerate(self._messages, first)
        ]
        for table, rows in self._rows.items():
            if rows:
                self._connection.execute(table.insert(), rows)
        return bool(self._rows[schema.openings] or self._rows[schema.levels])

    def _announce(
        self, series: str, day: date, stage: str, revision: int, **values: object
    ) -> None:
        fields = {"series": series, "date": day, **values, "stage": stage, "revision": revision}
        held = {"held": True} if index_of(series) in self.held else {}
        self._message("close", series, {**fields, "time": self._time, **held})

    def _message(self, kind: str, subject: str, fields: dict[str, object]) -> None:
        message = msgspec.json.encode({"v": 1, **fields, **self._test}, enc_hook=lambda n: n.item())
        self._messages.append((kind, subject, message.decode()))

    def _level(
        self,
        series: str,
        day: date,
        stage: str,
        revision: int,
        level: float | None,
        divisor: float | None,
    ) -> None:
        key = {"series": series, "date": day, "stage": stage, "revision": revision}
        values = {"entry": self.number, "level": level, "divisor": divisor}
        self._rows[schema.levels].append(key | values)

    def _dated(self, table: sql.Table, day: date, record: object) -> None:
        self._rows[table].append({"date": day, "entry": self.number, "document": pack(record)})

    def _document(self, table: sql.Table, index: str, day: date, record: object) -> int:
        revision = self._next_revision(table, "index_id", index, day)
        row = {"index_id": index, "date": day, "revision": revision, "entry": self.number}
        self._rows[table].append(row | {"document": None if record is None else pack(record)})
        return revision

    def _next_revision(self, table: sql.Table, owner: str, name: str, day: date) -> int:
        latest = self._latest(table, owner, day)
        latest[name] = latest.get(name, -1) + 1
        return latest[name]

    def _latest(self, table: sql.Table, owner: str, day: date) -> dict[str, int]:
        if (table, day) not in self._revisions:
            query = sql.select(table.c[owner], sql.func.max(table.c.revision))
            rows = self._connection.execute(
                query.where(table.c.date == day).group_by(table.c[owner])
            )
            self._revisions[table, day] = {name: revision for name, revision in rows}  # noqa: C416
        return self._revisions[table, day]
