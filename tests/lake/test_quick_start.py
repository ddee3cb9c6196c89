"""What one start of Spark keeps for the next."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from roadrate.lake.spark import class_archive
from roadrate.lake.spark.quick_start import QuickStart


@pytest.mark.slow
def test_a_second_jvm_maps_the_classes_that_the_first_loaded(tmp_path):
    java, archive = shutil.which("java"), tmp_path / "a cache" / "classes.jsa"
    archive.parent.mkdir()

    def start(*options):
        command = [java, *class_archive.java_options(archive), *options, "-cp", "", "-version"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    start()
    assert class_archive.renew(archive, java, "").wait() == 0
    assert f"Opened archive {archive}" in start("-Xshare:on", "-Xlog:cds")
    assert class_archive.renew(archive, java, "") is None
    assert sorted(path.name for path in archive.parent.iterdir()) == ["classes.jsa", "classes.txt"]

    archive.unlink()
    archive.write_bytes(b"not an archive")
    start()


def test_jars_are_kept_without_those_that_spark_has_and_only_while_they_are_there(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("PYSPARK_SUBMIT_ARGS", raising=False)
    jars = [
        tmp_path / name for name in ("io.delta_delta-spark_4.1_2.13-4.4.1.jar", "org.slf4j_slf4j-api-1.7.jar")
    ]
    for jar in jars:
        jar.touch()
    first = QuickStart.find("delta", [])
    first._keep_jars(first._jar_list, ",".join(jar.as_uri() for jar in jars))
    assert QuickStart.find("delta", []).delta_jars == jars[:1]
    assert QuickStart.find("another delta", []).delta_jars == []
    assert QuickStart.find("delta", ["spark.driver.extraClassPath"]) is None
    jars[0].unlink()
    assert QuickStart.find("delta", []).delta_jars == []
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert QuickStart.find("delta", []) is None


def test_workers_use_the_installed_pyspark(spark):
    import pyspark

    used = spark.sparkContext.parallelize([0], 1).map(lambda _: __import__("pyspark").__file__).collect()
    assert Path(used[0]) == Path(pyspark.__file__)
