"""Delta tables in a folder, at a URI or in a catalog schema, stamped with a format version."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from ..common import DataError, PlatformError, suggest
from .delta_folder import DeltaFolder
from .names import is_catalog, quoted
from .spark.session import require_delta
from .stored_types import DATE_COLUMNS, Batches, renamed, storable, storable_name, to_spark
from .this_machine import shares_this_disk

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

__all__ = ["DATE_COLUMNS", "FORMAT_VERSION", "PERIOD_KEY", "Conditions", "Warehouse", "to_spark"]

FORMAT_VERSION = 2
FORMAT_PROPERTY = "roadrate.format_version"
PERIOD_KEY = ("policy_id", "period_start")
_ABSENT = ("TABLE_OR_VIEW_NOT_FOUND", "PATH_NOT_FOUND", "SCHEMA_NOT_FOUND", "DELTA_PATH_DOES_NOT_EXIST")
_NO_LOG = ("DELTA_MISSING_DELTA_TABLE", "DELTA_TABLE_NOT_FOUND", "DELTA_SCHEMA_NOT_SET")
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "in": lambda column, values: column.isin(list(values)),
}

Rows: TypeAlias = "DataFrame | pd.DataFrame | pa.Table | Batches"
Conditions: TypeAlias = Sequence[tuple[str, str, Any]]


class Warehouse:
    """The tables of one portfolio. Every write is one Delta commit: whole or not at all.

    Args:
        spark: A session, or a function that starts one on this machine. In a local folder only `read`, and
            the writing of Spark frames, use it.
        location: An absolute folder, a URI, or a catalog's schema like main.motor.

    Examples:
        >>> Warehouse(start_spark, str(Path("warehouse").resolve())).exists("premiums")
        True
    """

    def __init__(self, spark: "SparkSession | Callable[[], SparkSession]", location: str) -> None:
        self.location = location.rstrip("/")
        self._session = spark
        self.is_local = Path(self.location).is_absolute() and (callable(spark) or shares_this_disk(spark))
        if not callable(spark):
            require_delta(spark)

    @cached_property
    def spark(self) -> "SparkSession":
        if not callable(self._session):
            return self._session
        require_delta(session := self._session())
        return session

    def address(self, table: str) -> str:
        """Where a table lies, for people and logs.

        Args:
            table: The table's name.

        Returns:
            Its path or catalog name.

        Examples:
            >>> Warehouse(start_spark, "main.motor").address("premiums")
            'main.motor.premiums'
        """
        return f"{self.location}.{table}" if is_catalog(self.location) else f"{self.location}/{table}"

    def sql_name(self, table: str) -> str:
        """The table's name in a SQL statement.

        Args:
            table: The table's name.

        Returns:
            The quoted name, to follow FROM.

        Examples:
            >>> Warehouse(start_spark, "/data/motor").sql_name("premiums")
            'delta.`/data/motor/premiums`'
        """
        if is_catalog(self.location):
            return ".".join(map(quoted, self.address(table).split(".")))
        return f"delta.{quoted(self.address(table))}"

    def exists(self, table: str) -> bool:
        """Look for a table.

        Args:
            table: The table's name.

        Returns:
            Whether it has been written.

        Examples:
            >>> job.warehouse.exists("statements")
            False
        """
        return self._properties(table) is not None

    def properties(self, table: str) -> dict[str, str]:
        """The properties of a table that exists and whose format this release can read.

        Args:
            table: The table's name.

        Returns:
            Its Delta table properties.

        Examples:
            >>> job.warehouse.properties("premiums")["roadrate.format_version"]
            '2'
        """
        found = self._properties(table)
        if found is None:
            raise DataError(f"There is no table {self.address(table)} yet. `roadrate run` writes it.")
        return found

    def version(self, table: str) -> int:
        """The table's current Delta version.

        Args:
            table: The table's name.

        Returns:
            The number of its last commit, counted from 0.

        Examples:
            >>> job.warehouse.version("premiums")
            0
        """
        if self.is_local and (version := self._folder(table).version) >= 0:
            return version
        return int(self.history(table, 1)[0]["version"])

    def history(self, table: str, limit: int) -> list[dict[str, Any]]:
        """The latest commits, newest first.

        Args:
            table: The table's name.
            limit: The most commits to return.

        Returns:
            Each commit's `version`, `operation` and `operationParameters`.

        Examples:
            >>> job.warehouse.history("premiums", 1)[0]["version"]
            0
        """
        if self.is_local:
            self.properties(table)
            return [{"operationParameters": {}, **commit} for commit in self._folder(table).history(limit)]
        commits = self.spark.sql(f"DESCRIBE HISTORY {self.sql_name(table)} LIMIT {int(limit)}").collect()
        return [commit.asDict() for commit in commits]

    def columns(self, table: str, version: int | None = None) -> list[str]:
        """The names of the table's columns.

        Args:
            table: The table's name.
            version: An earlier Delta version. By default, the current one.

        Returns:
            The names, in the table's order.

        Examples:
            >>> job.warehouse.columns("premiums")[:3]
            ['policy_id', 'is_test', 'exposure']
        """
        if not self.is_local:
            return self.read(table, version).columns
        self.properties(table)
        return [unquote(name) for name in self._folder(table, version).schema.names]

    def read(self, table: str, version: int | None = None) -> "DataFrame":
        """Read a table with Spark.

        Args:
            table: The table's name.
            version: An earlier Delta version. By default, the current one.

        Returns:
            A Spark DataFrame.

        Examples:
            >>> Job.load("roadrate.yaml", spark).warehouse.read("premiums").where("premium < 0").count()
            0
        """
        self.properties(table)
        as_of = "" if version is None else f" VERSION AS OF {int(version)}"
        rows = self.spark.sql(f"SELECT * FROM {self.sql_name(table)}{as_of}")
        return renamed(rows, [unquote(name) for name in rows.columns])

    def read_arrow(
        self,
        table: str,
        version: int | None = None,
        *,
        columns: Sequence[str] | None = None,
        where: Conditions = (),
    ) -> pa.Table:
        """Read rows of a table to the driver.

        Args:
            table: The table's name.
            version: An earlier Delta version. By default, the current one.
            columns: The columns to read. By default, all.
            where: Conditions that must all hold, each (column, operator, value) with ==, !=, <, <=, >, >= or
                in. No empty cell meets one.

        Returns:
            An Arrow table, in no order.

        Examples:
            >>> job.warehouse.read_arrow("premiums", where=[("policy_id", "==", "P0000001")]).num_rows
            2
        """
        known = self.columns(table, version)
        names = known if columns is None else list(dict.fromkeys(columns))
        for name in {*names, *(name for name, _, _ in where)} - set(known):
            raise DataError(f"{self.address(table)} has no column '{name}'. {suggest(name, known)}")
        if self.is_local:
            stored = [(storable_name(name), _OPERATORS[sign], value) for name, sign, value in where]
            found = self._folder(table, version).read([storable_name(name) for name in names], stored)
            if found is not None:
                return found.rename_columns(names)
        rows = self.read(table, version)
        for name, sign, value in where:
            rows = rows.where(_OPERATORS[sign](rows[quoted(name)], value))
        return rows.select([quoted(name) for name in names]).toArrow()

    def read_pandas(
        self,
        table: str,
        version: int | None = None,
        *,
        columns: Sequence[str] | None = None,
        where: Conditions = (),
    ) -> pd.DataFrame:
        """Read rows of a table into pandas.

        Args:
            table: The table's name.
            version: An earlier Delta version. By default, the current one.
            columns: The columns to read. By default, all.
            where: Conditions, as for `read_arrow`.

        Returns:
            The rows, sorted by policy and period where the table has them, asked for or not.

        Examples:
            >>> job.warehouse.read_pandas("premiums", columns=["policy_id"]).head(1)
              policy_id
            0  P0000001
        """
        known = self.columns(table, version)
        names, key = list(dict.fromkeys(columns or known)), [name for name in PERIOD_KEY if name in known]
        rows = self.read_arrow(table, version, columns=[*names, *key], where=where)
        if key:
            rows = rows.sort_by([(name, "ascending") for name in key])
        return rows.select(names).to_pandas()

    def write(
        self,
        table: str,
        rows: Rows,
        *,
        properties: Mapping[str, str] | None = None,
        partition_by: Sequence[str] = (),
    ) -> None:
        """Create the table or replace its content, schema and properties.

        Args:
            table: The table's name.
            rows: A pandas frame, an Arrow table or a Spark DataFrame.
            properties: Delta table properties to set.
            partition_by: The columns to partition by, which takes Spark.

        Examples:
            >>> job.warehouse.write("zones", pd.DataFrame({"zone": ["city"], "loading": [1.2]}))
            >>> job.warehouse.columns("zones")
            ['zone', 'loading']
        """
        if not self.exists(table) and is_catalog(self.location):
            self._create_schema()
        stored = storable(rows)
        stamped = {**_private(stored), **(properties or {}), FORMAT_PROPERTY: str(FORMAT_VERSION)}
        if not partition_by and self._commit_here(
            table, stored, lambda at, parts: at.replace(parts, stamped)
        ):
            return
        writer = self._frame(stored).writeTo(self.sql_name(table)).using("delta")
        for key, value in stamped.items():
            writer = writer.tableProperty(key, value)
        if partition_by:
            writer = writer.partitionedBy(*partition_by)
        writer.createOrReplace()

    def append(self, table: str, rows: Rows, *, after: int | None = None) -> None:
        """Add rows, creating the table if need be. New columns are added, and missing ones left empty.

        Args:
            table: The table's name.
            rows: A pandas frame, an Arrow table or a Spark DataFrame.
            after: The version at which the table must still be, where -1 is no table.

        Examples:
            >>> job.warehouse.append("zones", pd.DataFrame({"zone": ["city"]}))
            >>> job.warehouse.append("zones", pd.DataFrame({"zone": ["country"]}), after=0)
            >>> len(job.warehouse.read_pandas("zones"))
            2
        """
        existed, stored = self.exists(table), storable(rows)
        stamped = {**_private(stored), FORMAT_PROPERTY: str(FORMAT_VERSION)}

        def require_version(version: int) -> None:
            if after not in (None, version):
                raise PlatformError(f"Another run changed {self.address(table)} meanwhile. Run this again.")

        def commit(folder: DeltaFolder, parts: Batches) -> bool:
            require_version(folder.version)
            return folder.replace(parts, stamped) if folder.version < 0 else folder.append(parts)

        if self._commit_here(table, stored, commit):
            return
        if after is not None:
            require_version(self.version(table) if existed else -1)
        if existed:
            self._frame(stored).writeTo(self.sql_name(table)).option("mergeSchema", "true").append()
        else:
            self.write(table, rows)

    def _commit_here(self, table: str, rows: Rows, commit: Callable[[DeltaFolder, Batches], bool]) -> bool:
        """Commit without Spark where that can be done, again on top of any writer that came first."""
        while self.is_local and isinstance(rows, Batches) and (folder := self._folder(table)).is_plain:
            if commit(folder, rows):
                return True
        return False

    def _folder(self, table: str, version: int | None = None) -> DeltaFolder:
        return DeltaFolder(Path(self.address(table)), version)

    def _frame(self, rows: "DataFrame | Batches") -> "DataFrame":
        return to_spark(self.spark, rows.whole()) if isinstance(rows, Batches) else rows

    def _properties(self, table: str) -> dict[str, str] | None:
        found = self._folder(table).properties if self.is_local else self._properties_by_spark(table)
        if found is not None:
            self._check_format(table, found.get(FORMAT_PROPERTY))
        return found

    def _properties_by_spark(self, table: str) -> dict[str, str] | None:
        from pyspark.errors import AnalysisException

        try:
            self.spark.table(self.sql_name(table)).schema  # noqa: B018 (raises when there is no table)
            listed = self.spark.sql(f"SHOW TBLPROPERTIES {self.sql_name(table)}").collect()
        except AnalysisException as error:
            if any(condition in str(error) for condition in _ABSENT + _NO_LOG):
                return None
            raise
        return {row["key"]: row["value"] for row in listed}

    def _check_format(self, table: str, stamp: str | None) -> None:
        if stamp is None or not stamp.isdigit():
            raise PlatformError(
                f"{self.address(table)} is not a Roadrate table (it has no {FORMAT_PROPERTY}), so it is left "
                "alone. Point the setting 'warehouse' at a place of its own."
            )
        if int(stamp) > FORMAT_VERSION:
            raise PlatformError(
                f"{self.address(table)} has format version {stamp}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade Roadrate."
            )

    def _create_schema(self) -> None:
        schema = ".".join(map(quoted, self.location.split(".")))
        # Asking first lets a job run that may use the schema and has no right to create one.
        if not self.spark.catalog.databaseExists(schema):
            self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {schema}")


def _private(rows: Rows) -> dict[str, str]:
    """Statistics of identifiers, and deletion vectors, would keep a forgotten device in the table."""
    names = rows.column_names if isinstance(rows, pa.Table) else rows.columns
    dates = ",".join(name for name in DATE_COLUMNS if name in names)
    statistics = (
        {"delta.dataSkippingStatsColumns": dates} if dates else {"delta.dataSkippingNumIndexedCols": "0"}
    )
    return {**statistics, "delta.enableDeletionVectors": "false"}
