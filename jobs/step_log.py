"""The table `steps`: what each step last produced, and from what."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from ..lake.tables import STEPS

if TYPE_CHECKING:
    from ..lake.warehouse import Warehouse

# Each entry is appended as a file, and every command reads them all.
GATHERED_EVERY = 25


@dataclass(frozen=True)
class Outcome:
    """What a step returns: a few lines for the terminal, and a small JSON record for later steps."""

    summary: list[str] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """A finished step, with a digest of all it depended on and the versions of the tables it left."""

    fingerprint: str
    tables: dict[str, int]
    outcome: Outcome


class StepLog:
    def __init__(self, warehouse: "Warehouse") -> None:
        self._warehouse = warehouse
        rows = warehouse.read_arrow(STEPS).to_pylist() if warehouse.exists(STEPS) else []
        last_rows = {row["step"]: row for row in sorted(rows, key=lambda row: row["number"])}
        self._entries = {step: _entry(row) for step, row in last_rows.items()}
        self._order = [row["step"] for row in sorted(rows, key=lambda row: row["number"])]
        self._count = max((row["number"] for row in rows), default=0)

    def get(self, step: str) -> Entry | None:
        return self._entries.get(step)

    def since(self, step: str) -> set[str]:
        """The steps that have given a new result since `step` last did."""
        return set(takewhile(lambda name: name != step, reversed(self._order)))

    def add(self, step: str, entry: Entry) -> Entry:
        """Store the entry, unless it repeats the last, and return it as a later run will read it."""
        import pyarrow as pa

        row = {
            "number": self._count + 1,
            "step": step,
            "finished_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "fingerprint": entry.fingerprint,
            "tables": json.dumps(entry.tables),
            "summary": json.dumps(entry.outcome.summary),
            "record": json.dumps(plain(entry.outcome.record), allow_nan=False),
        }
        stored, last = _entry(row), self.get(step)
        if last is None or _substance(last) != _substance(stored):
            self._warehouse.append(STEPS, pa.Table.from_pylist([row]))
            self._entries[step] = stored
            self._order.append(step)
            self._count += 1
            if self._count % GATHERED_EVERY == 0:
                self._warehouse.write(STEPS, self._warehouse.read_arrow(STEPS))
        return stored


def _substance(entry: Entry) -> tuple[object, ...]:
    return entry.fingerprint, entry.tables, entry.outcome.record


def _entry(row: dict[str, Any]) -> Entry:
    outcome = Outcome(json.loads(row["summary"]), json.loads(row["record"]))
    return Entry(row["fingerprint"], json.loads(row["tables"]), outcome)


def plain(value: Any) -> Any:
    """The value in JSON's own types: NumPy values unwrapped, dates as text, NaN and infinity as null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:32]
