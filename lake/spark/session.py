"""Finding the Spark session that a platform supplies, or starting a quiet local one."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from ...common import Location, PlatformError, Section
from .cluster import is_connect
from .java import java_problem
from .quick_start import QuickStart

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

LOOPBACK = "127.0.0.1"
DELTA_CONFIG = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
# Delta declares these, and Spark ships them already: leaving them out saves 70 MB at every start.
SHIPPED_WITH_SPARK = (
    "org.apache.hadoop:*,org.apache.parquet:*,org.apache.logging.log4j:*,org.slf4j:*,"
    "com.fasterxml.jackson.core:*,org.roaringbitmap:*"
)
# Most of Spark's code runs only while a query is planned, so the optimising compiler waits 100 times as long
# as by default, and takes up only what runs for every row.
JAVA_OPTIONS = (
    "-XX:+UseParallelGC",
    *("-XX:Tier4InvocationThreshold=500000", "-XX:Tier4MinInvocationThreshold=60000"),
    *("-XX:Tier4CompileThreshold=1500000", "-XX:Tier4BackEdgeThreshold=4000000"),
)
DELTA_FOR_SPARK = {"4.0": "4.0.1", "4.1": "4.4.1"}
_PACKAGES = "spark.jars.packages"


class SparkSettings(Section):
    """How Spark starts when Roadrate starts it. A session from spark-submit or a notebook is left alone.

    Examples:
        >>> SparkSettings(cores=4, config={"spark.sql.shuffle.partitions": 16}).memory
        '3g'
    """

    cores: int | None = Field(default=None, ge=1)
    """How many cores a local Spark uses. By default, all."""
    memory: str = Field(default="3g", pattern=r"^\d+[mgMG]$")
    """The memory of a local Spark's JVM, such as 3g or 512m."""
    jars: list[Location] = Field(default_factory=list)
    """Delta's jars, or folders of them, for a machine that cannot fetch them."""
    config: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """Further Spark options by their own names. They go before Roadrate's."""


def delta_coordinates() -> str:
    """Maven coordinates of the Delta jars that match the installed pyspark and delta-spark."""
    import pyspark

    spark_line = ".".join(pyspark.__version__.split(".")[:2])
    try:
        delta = version("delta-spark")
    except PackageNotFoundError:  # a cluster that brings its own Spark
        delta = DELTA_FOR_SPARK.get(spark_line, max(DELTA_FOR_SPARK.values()))
    artifact = "delta-spark_2.13" if delta.startswith("4.0.") else f"delta-spark_{spark_line}_2.13"
    return f"io.delta:{artifact}:{delta}"


def start_spark(
    settings: SparkSettings | None = None,
    *,
    delta: bool = True,
    log: Path | None = None,
    metastore: Path | None = None,
) -> "SparkSession":
    """The session of the notebook, spark-submit or Spark Connect if there is one, else a local one.

    Args:
        settings: The cores, memory, jars and options of a local session.
        delta: Whether to load Delta, which the warehouse needs.
        log: The file for a local session's chatter. By default, a temporary one.
        metastore: The folder in which a local session keeps its catalog.

    Returns:
        The session. A local one binds to loopback.

    Raises:
        PlatformError: If Java is missing or Spark does not start.

    Examples:
        >>> start_spark() is spark  # the running session is taken as it is
        True
    """
    from pyspark.sql import SparkSession

    if active := SparkSession.getActiveSession():
        return active
    if "SPARK_REMOTE" in os.environ or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        return SparkSession.builder.getOrCreate()
    settings = settings or SparkSettings()
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit
        from .submit import missing_delta_config

        missing = missing_delta_config(DELTA_CONFIG, lambda: _delta_config(settings)) if delta else {}
        return SparkSession.builder.config(map={**missing}).getOrCreate()
    if problem := java_problem():
        raise PlatformError(problem)

    os.environ.setdefault("SPARK_LOCAL_IP", LOOPBACK)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    quick = QuickStart.find(None if settings.jars else delta_coordinates(), settings.config)
    config = _local_config(settings) | (_delta_config(settings) if delta else {})
    config |= _metastore_config(metastore) if metastore else {}
    config = _quickened(config, quick, settings)
    log = log or Path(tempfile.mkdtemp(prefix="roadrate-"), "spark.log")
    try:
        with _output_to(log):
            spark = SparkSession.builder.config(map={**config, **settings.config}).getOrCreate()
    except Exception as error:
        raise PlatformError(_start_failure(log)) from error
    if quick:
        quick.keep(spark, has_fetched=_PACKAGES in config and "spark.jars" not in settings.config)
    return spark


def _quickened(config: dict[str, str], quick: QuickStart | None, settings: SparkSettings) -> dict[str, str]:
    """Executors on other machines have neither this Python nor the driver's class path."""
    master = str(settings.config.get("spark.master", "local"))
    is_local, options = master.partition("[")[0] == "local", [*JAVA_OPTIONS]
    if is_local and Path(os.environ["PYSPARK_PYTHON"]).parent == Path(sys.executable).parent:
        config = config | {"spark.python.daemon.module": f"{__package__}.daemon"}
    if quick:
        options += quick.java_options()
        config = config | {"spark.driver.extraClassPath": os.pathsep.join(map(str, quick.class_path))}
        if quick.delta_jars and is_local:
            config = {key: value for key, value in config.items() if key != _PACKAGES}
    escaped = (option.replace("\\", "\\\\").replace('"', '\\"') for option in options)
    return config | {"spark.driver.defaultJavaOptions": " ".join(f'"{option}"' for option in escaped)}


def _local_config(settings: SparkSettings) -> dict[str, str]:
    cores = settings.cores or os.cpu_count() or 1
    return {
        "spark.app.name": "roadrate",
        "spark.master": f"local[{settings.cores or '*'}]",
        "spark.driver.host": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.driver.memory": settings.memory,
        "spark.driver.maxResultSize": "0",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(2 * cores),
        "spark.sql.execution.arrow.pyspark.enabled": "true",
        # Above the threshold Arrow data stays in batches; below it, every row is copied into the query plan.
        "spark.sql.execution.arrow.localRelationThreshold": "1m",
        "spark.databricks.delta.snapshotPartitions": "1",
    }


def _delta_config(settings: SparkSettings) -> dict[str, str]:
    if not settings.jars:
        fetch = {_PACKAGES: delta_coordinates(), "spark.jars.excludes": SHIPPED_WITH_SPARK}
        return DELTA_CONFIG | fetch
    jars: list[Path] = []
    for place in map(Path, settings.jars):
        found = sorted(place.glob("*.jar")) if place.is_dir() else [place]
        if not found or not found[0].exists():
            raise PlatformError(f"spark.jars: no jar at {place}. It should hold {delta_coordinates()}.")
        jars += found
    return DELTA_CONFIG | {"spark.jars": ",".join(jar.as_uri() for jar in jars)}


def _metastore_config(folder: Path) -> dict[str, str]:
    # Spark's default catalog lives in memory and would forget its tables between two commands.
    folder.mkdir(parents=True, exist_ok=True)
    return {
        "spark.sql.catalogImplementation": "hive",
        "spark.sql.warehouse.dir": str(folder / "tables"),
        "spark.hadoop.javax.jdo.option.ConnectionURL": f"jdbc:derby:{folder / 'metastore'};create=true",
        "spark.driver.extraJavaOptions": f'"-Dderby.stream.error.file={folder / "derby.log"}"',
    }


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Point the process's output at `log` for a moment, so that the JVM inherits it for life."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with log.open("w") as file, redirect_stderr(file):
        try:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            yield
        finally:
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


def _start_failure(log: Path) -> str:
    if log.exists() and "unresolved dependency" in log.read_text(errors="replace").lower():
        return (
            f"Spark could not fetch {delta_coordinates()}. On a closed network, copy that artifact and its "
            f"dependencies to a folder and name the folder in the setting spark.jars. Details: {log}"
        )
    return f"Spark did not start. Check the 'spark' settings; its own account is in {log}"


def require_delta(spark: "SparkSession") -> None:
    """Refuse a supplied session that cannot write Delta, before any work is done."""
    if "DATABRICKS_RUNTIME_VERSION" in os.environ or is_connect(spark):
        return
    if "DeltaSparkSessionExtension" not in (spark.conf.get("spark.sql.extensions", "") or ""):
        flags = " ".join(f"--conf {key}={value}" for key, value in DELTA_CONFIG.items())
        raise PlatformError(
            f"This Spark session has no Delta Lake. Start it with: --packages {delta_coordinates()} {flags}"
        )
