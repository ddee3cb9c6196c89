"""What loads keep beside a long `device_days`, so that nobody has to scan it to learn what it holds.

The table `device_spans` has a row for each device, with its `first_day` and `last_day`. It is derived, and
counts only for the version of `device_days` that it names.
"""

from datetime import date

from pydantic import BaseModel

from ..tables import DEVICE_DAYS, DEVICE_SPANS
from ..warehouse import Warehouse

SPANS_PROPERTY = "roadrate.spans"
FIRST_PLAUSIBLE_DATE = date(2001, 1, 1)
"""Earlier days come from a clock that was never set, and are no device's first or last."""


class Spans(BaseModel):
    version: int
    reporting: dict[int, int]
    """The devices on each day, by its number."""


def kept_spans(warehouse: Warehouse) -> Spans | None:
    """None unless `device_spans` describes `device_days` as it is now."""
    if not (warehouse.exists(DEVICE_SPANS) and warehouse.exists(DEVICE_DAYS)):
        return None
    text = warehouse.properties(DEVICE_SPANS).get(SPANS_PROPERTY)
    spans = Spans.model_validate_json(text) if text else None
    return spans if spans and spans.version == warehouse.version(DEVICE_DAYS) else None
