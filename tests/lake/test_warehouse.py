import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

from roadrate.common import DataError, PlatformError
from roadrate.jobs import Job, export
from roadrate.lake import this_machine
from roadrate.lake.spark.tasks import spread
from roadrate.lake.warehouse import Warehouse

ROWS = pd.DataFrame(
    {
        "policy_id": ["007", "010"],
        "period_start": [date(2024, 1, 1), None],
        "Car age (years)": [3.0, float("nan")],
        "Insured.sex": ["F", None],
        "100%25 `x`": [1, 2],
    }
)


@pytest.mark.parametrize("place", ["folder", "uri", "catalog"])
def test_rows_and_awkward_names_come_back_as_written(spark, tmp_path, place):
    folder = tmp_path / "my tables"
    location = {"folder": str(folder), "uri": tmp_path.as_uri(), "catalog": "spark_catalog.round_trip"}[place]
    warehouse = Warehouse(spark, location)
    assert not warehouse.exists("things")
    warehouse.write("things", ROWS[1:], properties={"roadrate.note": "it's"})
    warehouse.append("things", ROWS[:1])
    pd.testing.assert_frame_equal(warehouse.read_pandas("things"), ROWS)
    assert warehouse.version("things") == 1
    assert warehouse.properties("things")["roadrate.note"] == "it's"
    warehouse.append("things", pd.DataFrame({"policy_id": ["005"], "new": [1.5], "Car age (years)": [9.0]}))
    wanted = {
        "columns": ["new", "Insured.sex"],
        "where": [("Car age (years)", ">", 2), ("policy_id", "!=", "x")],
    }
    assert warehouse.read_pandas("things", **wanted).fillna(0).to_numpy().tolist() == [[1.5, 0], [0, "F"]]
    assert len(warehouse.read_arrow("things", where=[("policy_id", "in", [])])) == 0
    assert warehouse.history("things", 1)[0]["operationParameters"]["mode"] == "Append"
    if place == "folder":
        stored = DeltaTable(folder / "things")
        assert stored.metadata().configuration["roadrate.format_version"] == "2"
        assert sorted(stored.to_pyarrow_dataset().to_table()["policy_id"].to_pylist()) == [
            "005",
            "007",
            "010",
        ]


def no_spark():
    raise AssertionError("Spark was asked for")


def test_spark_and_the_folder_route_store_the_same_types_and_build_on_each_others_commits(spark, tmp_path):
    rows = ROWS.assign(
        small=np.int8([1, 2]),
        single=np.float32([1.5, np.nan]),
        flag=[True, None],
        level=pd.Categorical(["a", "b"]),
        nothing=None,
        period_end=None,
        days=[[1, 2], []],
        day=pd.to_datetime(["2024-01-01", "2024-01-03"]),
        moment=[datetime(2024, 1, 1, 12), None],
    )
    here, by_spark = Warehouse(no_spark, str(tmp_path)), Warehouse(spark, tmp_path.as_uri())
    here.write("ours", rows)
    by_spark.write("theirs", rows)
    expected = by_spark.read_arrow("theirs").sort_by("policy_id")
    for warehouse, table in ((here, "ours"), (here, "theirs"), (by_spark, "ours")):
        assert warehouse.read_arrow(table).sort_by("policy_id").equals(expected)
    for _ in range(11):  # past a checkpoint
        here.append("theirs", rows)
    spark.sql(f"DELETE FROM {here.sql_name('theirs')} WHERE day > DATE'2024-01-02'")
    assert here.read_pandas("theirs")["policy_id"].tolist() == ["007"] * 12
    assert [commit["operation"] for commit in here.history("theirs", 2)] == ["DELETE", "WRITE"]
    here.write("theirs", ROWS[:0], properties={"roadrate.note": "new"})
    assert (by_spark.version("theirs"), by_spark.properties("theirs")["roadrate.note"]) == (13, "new")
    assert by_spark.read_arrow("theirs").shape == (0, 5)
    assert len(here.read_pandas("theirs", 11, where=[("day", "==", date(2024, 1, 3))])) == 12
    assert not any(b'"007' in path.read_bytes() for path in tmp_path.glob("*/_delta_log/*.json"))


@pytest.mark.parametrize("name", ["plain", "my tables", "100% é #1"])
def test_writers_that_meet_lose_no_rows(tmp_path, name):
    warehouse = Warehouse(no_spark, str(tmp_path / name))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: warehouse.append("things", pa.table({"n": [n]})), range(12)))
    assert sorted(warehouse.read_pandas("things")["n"]) == list(range(12))
    assert warehouse.version("things") == len(list((tmp_path / name).glob("things/*.parquet"))) - 1 == 11


def test_an_append_can_insist_that_nobody_came_first(tmp_path):
    warehouse = Warehouse(no_spark, str(tmp_path))
    warehouse.append("things", ROWS, after=-1)
    with pytest.raises(PlatformError, match="Another run changed"):
        warehouse.append("things", ROWS, after=-1)
    assert warehouse.version("things") == 0


def test_a_large_table_is_exported_in_order_without_spark(tmp_path, monkeypatch):
    (tmp_path / "roadrate.yaml").write_text("output: out")
    job = Job.load(tmp_path / "roadrate.yaml", quiet=True)
    job.warehouse = Warehouse(no_spark, job.settings.warehouse)
    rows = {
        "device_id": list("cab=ba"),
        "day": [date(2025, 1, 9 - n) for n in range(6)],
        "trips": [1, None, 3, 4, 5, 6],
    }
    job.warehouse.write("device_days", pa.table(rows))
    monkeypatch.setattr(export, "READ_CELLS", 10)
    assert export.export_table(job, "device_days", tmp_path / "days.csv") == 6
    assert (tmp_path / "days.csv").read_text().split() == [
        *["device_id,day,trips", "'=,2025-01-06,4", "a,2025-01-04,6", "a,2025-01-08,"],
        *["b,2025-01-05,5", "b,2025-01-07,3", "c,2025-01-09,1"],
    ]
    with pytest.raises(DataError, match="not exported"):
        export.export_table(job, "day_ends", tmp_path / "ends.csv")


def test_bad_rows_and_lost_files_get_a_plain_error(tmp_path):
    warehouse = Warehouse(no_spark, str(tmp_path))
    warehouse.write("things", pa.table({"n": [1]}))
    with pytest.raises(DataError, match="column 'n' holds int64"):
        warehouse.append("things", pa.table({"n": [1.5]}))
    with pytest.raises(DataError, match="cannot tell the columns"):
        warehouse.append("things", pa.table({"N": [1]}))
    with pytest.raises(DataError, match="no column 'm'"):
        warehouse.read_pandas("things", columns=["m"])
    next(tmp_path.glob("things/*.parquet")).unlink()
    with pytest.raises(PlatformError, match="restore it from a backup"):
        warehouse.read_pandas("things")


def test_long_work_moves_to_other_processes_and_keeps_its_order(monkeypatch):
    assert this_machine.spread(lambda _: os.getpid(), range(3), 2) == [os.getpid()] * 3
    monkeypatch.setattr(this_machine, "PROCESS_START_S", 0)
    squares, processes = zip(*this_machine.spread(lambda x: (x * x, os.getpid()), range(20), 2), strict=True)
    assert list(squares) == [x * x for x in range(20)]
    assert processes[-1] != os.getpid()


def test_newer_and_foreign_tables_are_refused_and_left_alone(spark, tmp_path):
    warehouse = Warehouse(spark, str(tmp_path))
    spark.range(3).write.format("delta").save(str(tmp_path / "premiums"))
    with pytest.raises(PlatformError, match="not a Roadrate table"):
        warehouse.write("premiums", ROWS)
    spark.sql(f"ALTER TABLE {warehouse.sql_name('premiums')} SET TBLPROPERTIES (roadrate.format_version = 3)")
    with pytest.raises(PlatformError, match=r"format version 3.*Upgrade"):
        warehouse.read("premiums")
    assert len(DeltaTable(tmp_path / "premiums").to_pyarrow_dataset().to_table()) == 3


def test_the_remains_of_a_first_write_that_never_committed_are_no_table(spark, tmp_path):
    (tmp_path / "things" / "_delta_log").mkdir(parents=True)
    ROWS.to_parquet(tmp_path / "things" / "part-00000.parquet")
    warehouse = Warehouse(spark, str(tmp_path))
    assert not warehouse.exists("things")
    warehouse.write("things", ROWS[:1])
    assert len(warehouse.read_pandas("things")) == 1


def test_spread_keeps_order_and_brings_errors_back_plainly(spark):
    assert spread(spark, lambda x: x * x, range(11), tasks=3) == [x * x for x in range(11)]

    def fail(_):
        raise DataError("a.csv: column 'x' is bad.\nFix it.")

    with pytest.raises(DataError) as caught:
        spread(spark, fail, [1])
    assert str(caught.value) == "a.csv: column 'x' is bad.\nFix it."
