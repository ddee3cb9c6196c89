"""What every step works with: the settings, and Spark, the tables and MLflow, each started on first use."""

from collections.abc import Callable, Iterable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..common import DataError, SettingsError
from ..lake import this_machine
from ..lake.names import is_catalog
from ..lake.spark import start_spark
from ..lake.spark.cluster import is_cluster, task_progress
from ..lake.spark.tasks import ItemT, ResultT, spread
from ..periods.sources import PolicySource
from .progress import Display
from .settings import Settings
from .step_log import Outcome, StepLog

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from ..lake.readers.sources import TableSource
    from ..lake.tracking import Tracking
    from ..lake.warehouse import Warehouse

__all__ = ["Job", "Outcome"]


class Job:
    """One portfolio's settings, bound to a Spark session.

    Spark, the tables and MLflow each start on first use. Every message also goes to the logger `roadrate`.

    Args:
        settings: The project's settings.
        spark: The session to use. By default one is found or started if a step needs it.
        quiet: Whether to print nothing. The logger gets the messages all the same.

    Attributes:
        settings: The settings as given.
        output: The folder for the report and other files.
        warehouse: The project's tables.

    Examples:
        >>> job = Job(Settings.load("roadrate.yaml"), quiet=True)
        >>> job.warehouse.exists("premiums")
        True
    """

    def __init__(self, settings: Settings, spark: "SparkSession | None" = None, quiet: bool = False) -> None:
        self.settings = settings
        self.output = Path(settings.output)
        self._spark = spark
        self._is_alone = spark is None and this_machine.is_alone(settings.spark)
        display = Display(lambda: task_progress(self._spark) if self._spark else (0, 0), quiet)
        self.say = display.say
        self.working = display.working
        self.advance = display.advance

    @classmethod
    def load(cls, path: str | Path, spark: "SparkSession | None" = None, quiet: bool = False) -> Self:
        """The job that a settings file describes.

        Args:
            path: The YAML file. Relative paths in it start at its folder.
            spark: The session to use. By default one is found or started if a step needs it.
            quiet: Whether to print nothing.

        Returns:
            The job. No data is read yet.

        Examples:
            >>> Job.load("roadrate.yaml").policies.rating_factors
            ['age', 'power_kw', 'zone']
        """
        return cls(Settings.load(path), spark, quiet)

    @property
    def spark(self) -> "SparkSession":
        if self._spark is None:
            metastore = self.output / "catalog" if is_catalog(self.settings.warehouse) else None
            self.say("  Starting Spark ...", "dim")
            self._spark = start_spark(self.settings.spark, log=self.output / "spark.log", metastore=metastore)
        return self._spark

    @property
    def on_cluster(self) -> bool:
        """Whether tasks run on other machines. Asking starts no local session."""
        return not self._is_alone and is_cluster(self.spark)

    def spark_for(self, source: "TableSource") -> "SparkSession | None":
        """The session if `source` is a table; plain files are read without starting one.

        Args:
            source: A source of the settings, such as `job.policies`.

        Returns:
            The session, or None for files.

        Examples:
            >>> job.spark_for(job.policies) is None
            True
        """
        from ..lake.readers.frames import is_table

        return self.spark if is_table(source) else None

    @property
    def policies(self) -> PolicySource:
        """The `policies` settings, for the steps that cannot do without them."""
        if self.settings.policies is None:
            raise SettingsError("This needs a policy table. Add 'policies:' with a 'path' to the settings.")
        return self.settings.policies

    @cached_property
    def warehouse(self) -> "Warehouse":
        from ..lake.warehouse import Warehouse

        return Warehouse((lambda: self.spark) if self._is_alone else self.spark, self.settings.warehouse)

    @cached_property
    def tracking(self) -> "Tracking":
        from ..lake.tracking import Tracking

        def rebuild(run_id: str, folder: Path) -> None:
            import_module(".issued.release_1", __package__).rebuild_model(self, run_id, folder)

        return Tracking(self.settings.mlflow, self.output, rebuild)

    @cached_property
    def ledger(self) -> StepLog:
        return StepLog(self.warehouse)

    def record(self, step: str) -> dict[str, Any]:
        """What `step` returned when it last ran.

        Args:
            step: The step's name.

        Returns:
            The step's figures, as plain JSON values.

        Raises:
            DataError: If the step has not run.

        Examples:
            >>> job.record("price")["final_fit"]
            False
        """
        entry = self.ledger.get(step)
        if entry is None:
            raise DataError(
                f"The step '{step}' has not run in {self.settings.warehouse}. Use `roadrate run`."
            )
        return entry.outcome.record

    def spread(self, function: Callable[[ItemT], ResultT], items: Iterable[ItemT]) -> list[ResultT]:
        """`map` over a cluster's executors, or else over this machine's cores.

        Args:
            function: What to call on each item. It must be picklable.
            items: Its arguments, one for each call.

        Returns:
            The results, in the order of the items.

        Examples:
            >>> job.spread(abs, [-1, 2, -3])
            [1, 2, 3]
        """
        if self.on_cluster:
            return spread(self.spark, function, items)
        return this_machine.spread(function, items, self.settings.spark.cores)
