"""Erasing devices from the warehouse and the output for good."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from ...common import DataError
from ...common.devices import device_digest
from ...lake.scratch import drop_scratch
from ...lake.tables import DEVICE_DAYS, FORGOTTEN_DEVICES, SAMPLE_FILES, SAMPLE_QUALITY, STEPS
from ...lake.upkeep import erase_past, table_names
from ...lake.warehouse import Warehouse
from ..step_log import digest
from .catalogue import SCHEMA, Catalogue
from .stamp import current_versions, mend
from .traces import pattern_of, strike_from_output, strike_from_texts, struck_path

if TYPE_CHECKING:
    from ..job import Job

_NO_STATISTICS = "delta.dataSkippingStatsColumns", "delta.dataSkippingNumIndexedCols"


def forgotten_devices(warehouse: Warehouse) -> frozenset[str]:
    """The SHA-256 digests of the forgotten devices' identifiers, as `sha2(device_id, 256)` gives them."""
    if not warehouse.exists(FORGOTTEN_DEVICES):
        return frozenset()
    return frozenset(warehouse.read_arrow(FORGOTTEN_DEVICES)["sha256"].to_pylist())


def is_among(digests: Collection[str]) -> str:
    """A SQL condition on an identifier that leaves none in a table's history."""
    listed = ", ".join(f"'{int(digest, 16):064x}'" for digest in sorted(digests))
    return f"sha2(string(device_id), 256) IN ({listed})" if digests else "false"


def _holders(warehouse: Warehouse) -> list[str]:
    return [table for table in table_names(warehouse) if "device_id" in warehouse.columns(table)]


def delete_devices(warehouse: Warehouse, digests: Collection[str]) -> dict[str, int]:
    """Delete the devices' rows from the current version of each table that has a `device_id`; count them."""
    deleted = {}
    for table in _holders(warehouse) if digests else ():
        deleted[table] = warehouse.read(table).where(is_among(digests)).count()
        if deleted[table]:
            warehouse.spark.sql(
                f"DELETE FROM {warehouse.sql_name(table)} WHERE {is_among(digests)}"
            ).collect()
    return deleted


def forget_devices(job: "Job", *device_ids: str) -> dict[str, int]:
    """Erase devices from every table, old versions included, and keep them out of all later loads.

    Their identifiers are also struck from the catalogue's paths, the log of steps, and the pages and
    logs that Roadrate wrote to the output folder. No other job may use the warehouse meanwhile.

    Args:
        job: The project.
        *device_ids: The devices, as they are written in `device_days`.

    Returns:
        The number of rows deleted from each table that has a `device_id`.

    Examples:
        >>> job = Job.load("roadrate.yaml", spark)
        >>> device = job.warehouse.read_pandas("device_days")["device_id"][0]
        >>> forget_devices(job, device)["device_days"] > 0
        True
    """
    if not device_ids or not all(str(name).strip() for name in device_ids):
        raise DataError("Name the devices to forget, as they are written in device_days.")
    warehouse, names = job.warehouse, {str(name).strip() for name in device_ids}
    digests, standing = set(map(device_digest, names)), mend(job)
    # The ban comes first: if the rest breaks off, the next load already keeps to it.
    if added := sorted(digests - forgotten_devices(warehouse)):
        warehouse.append(FORGOTTEN_DEVICES, pa.table({"sha256": added}))
    with job.working("Deleting the rows"):
        drop_scratch(warehouse)
        deleted = delete_devices(warehouse, forgotten_devices(warehouse))
        _strike_from_catalogue(warehouse, names)
        if warehouse.exists(STEPS):
            warehouse.write(
                STEPS, strike_from_texts(warehouse.read_arrow(STEPS), ["summary", "record"], names)
            )
    with job.working("Removing old versions"):
        for table in [*deleted, *filter(warehouse.exists, (SAMPLE_FILES, SAMPLE_QUALITY, STEPS))]:
            _drop_statistics(warehouse, table)
            erase_past(warehouse, table)
    if standing.is_sound and warehouse.exists(DEVICE_DAYS):
        stamp = standing.stamp
        stamp.recount(job)
        stamp.versions, stamp.forgotten = (
            current_versions(warehouse),
            digest(sorted(forgotten_devices(warehouse))),
        )
        stamp.write(warehouse)
    strike_from_output(job.output, names)
    vars(job).pop("ledger", None)
    return deleted


def _drop_statistics(warehouse: Warehouse, table: str) -> None:
    """Release 1 let Delta note each file's lowest and highest value of every column."""
    properties = warehouse.properties(table)
    if not any(name in properties for name in _NO_STATISTICS):
        own = {name: value for name, value in properties.items() if name.startswith("roadrate.")}
        warehouse.write(table, warehouse.read(table, warehouse.version(table)), properties=own)


def _strike_from_catalogue(warehouse: Warehouse, names: Collection[str]) -> None:
    catalogue, digests = Catalogue(warehouse), frozenset(map(device_digest, names))
    paths = catalogue.select(columns=["file", "path"])
    suspects = paths.filter(pc.match_substring_regex(paths["path"], pattern_of(names)))["file"].to_pylist()
    rows = catalogue.numbered(suspects)
    if not (struck := _struck(rows, digests, [True] * len(rows))).equals(rows):
        catalogue.put(SCHEMA.empty_table(), struck)


def struck_paths(entries: pa.Table, digests: frozenset[str]) -> pa.Table:
    """New rows of the catalogue, without the names of forgotten devices in the paths of their files."""
    faults, rows = entries["faults"].to_pylist(), entries["rows"].to_pylist()
    suspects = ['"forgotten"' in found or not count for found, count in zip(faults, rows, strict=True)]
    return _struck(entries, digests, suspects) if digests else entries


def _struck(rows: pa.Table, digests: frozenset[str], suspects: list[bool]) -> pa.Table:
    pairs = zip(rows["path"].to_pylist(), suspects, strict=True)
    paths = pa.array(
        [struck_path(path, digests) if suspect else path for path, suspect in pairs], pa.string()
    )
    return rows.set_column(SCHEMA.get_field_index("path"), "path", paths)
