"""A first start of Spark, made when Roadrate is installed."""

import tempfile
from pathlib import Path

from .session import start_spark


def prepare_spark() -> None:
    """Fetch Delta's jars, and use a little of all that jobs use, so that the class archive holds it."""
    import pyarrow as pa
    from pyspark import StorageLevel

    spark = start_spark()
    rows = spark.createDataFrame(pa.table({"name": ["a", "b"], "values": [[1], [2]]}))
    rows = rows.repartition(2, "name").sortWithinPartitions("name").mapInArrow(lambda same: same, rows.schema)
    rows.persist(StorageLevel.DISK_ONLY).selectExpr("count(*)", "collect_list(name)").collect()
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table").as_uri()
        rows.localCheckpoint().write.format("delta").save(table)
        spark.read.format("delta").load(table).where("name = 'a'").toArrow()
