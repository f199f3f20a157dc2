"""The first format. A released migration never changes."""

import uuid

from alembic import op
from sqlalchemy import Boolean, Column, Date, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None

_DAY = {"date": Date, "revision": Integer}
_VALUES = ("value_before", "value_after", "divisor_before", "divisor_after")
# For each table: its key, the columns that must be filled, and those that may be null.
_TABLES: dict[str, tuple[dict[str, type], ...]] = {
    "head": (
        {"id": Text},
        {"entry": Integer, "version": Integer, "sent": Integer}
        | {"worker": Text, "worker_until": Double},
        {"test": Boolean},
    ),
    "entries": ({"entry": Integer}, dict.fromkeys(("time", "who", "what", "why"), Text), {}),
    **dict.fromkeys(
        ("closes", "openings"),
        ({"index_id": Text, **_DAY}, {"entry": Integer}, {"document": LargeBinary}),
    ),
    "levels": (
        {"series": Text, "date": Date, "stage": Text, "revision": Integer},
        {"entry": Integer},
        {"level": Double, "divisor": Double},
    ),
    "ranges": (
        {"series": Text, **_DAY},
        {"entry": Integer, "open": Double, "high": Double, "low": Double},
        {},
    ),
    "divisor_changes": (
        {"series": Text, **_DAY, "step": Integer},
        {"index_id": Text, "effective": Date, "cause": Text, "symbol": Text}
        | dict.fromkeys(_VALUES, Double),
        {},
    ),
    **dict.fromkeys(
        ("captures", "plans", "outlooks", "instructions"),
        ({"date": Date, "entry": Integer}, {"document": LargeBinary}, {}),
    ),
    "outbox": (
        {"id": Integer},
        {"entry": Integer, "kind": Text, "subject": Text, "message": Text},
        {},
    ),
}


def upgrade() -> None:
    for name, (key, filled, optional) in _TABLES.items():
        table = op.create_table(
            name,
            *(Column(n, kind, primary_key=True, autoincrement=False) for n, kind in key.items()),
            *(Column(n, kind, nullable=False) for n, kind in filled.items()),
            *(Column(n, kind) for n, kind in optional.items()),
        )
        if name == "head":
            start = {"entry": 0, "version": 0, "sent": 0, "worker": "", "worker_until": 0}
            op.bulk_insert(table, [{"id": uuid.uuid4().hex, **start}])
        elif name in ("closes", "openings", "levels", "ranges"):
            op.create_index(f"{name}_by_date", name, ["date"])
