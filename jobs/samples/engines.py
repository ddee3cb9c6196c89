"""Choosing where a load's work on the tables is done."""

from pathlib import Path

from ...lake import tables, this_machine
from ...lake.buckets import Engine
from ...lake.buckets.local import LocalEngine
from ...lake.delta_folder import DeltaFolder
from ...lake.spark.cluster import is_cluster
from ..job import Job

BY_DEVICE_AND_DAY = (
    *(tables.DEVICE_DAYS, tables.SAMPLE_INDEX, tables.DAY_ENDS),
    *(tables.DEVICE_HEALTH, tables.ODOMETER_READINGS, tables.EARLIER_DAYS),
)


def engine_for(job: Job, is_small: bool = False) -> Engine:
    """This process, if the tables are plain ones in a local folder and a cluster is absent or of no use."""
    warehouse = job.warehouse
    is_alone = warehouse.is_local and (
        is_small or this_machine.is_alone(job.settings.spark) or not is_cluster(job.spark)
    )
    if is_alone and all(DeltaFolder(Path(warehouse.address(table))).is_plain for table in BY_DEVICE_AND_DAY):
        return LocalEngine(warehouse, job.settings.spark.cores)
    if is_small:
        from ...lake.buckets.on_driver import DriverEngine

        return DriverEngine(warehouse)
    from ...lake.buckets.on_spark import SparkEngine

    return SparkEngine(job.spark, warehouse)
