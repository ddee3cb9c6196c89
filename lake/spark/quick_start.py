"""What one local start of Spark keeps for the next, in the user's cache: Delta's jars and its classes."""

import atexit
import hashlib
import os
import re
import shutil
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import unquote, urlsplit

from ...common.files import replacing
from . import class_archive

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

UNUSED_FOR_S = 30 * 24 * 3600
# Java looks for each class in one jar after another, and most are in these of Spark's 280.
_BUSIEST_JARS = (
    *("slf4j-api-*", "spark-catalyst_*", "spark-sql_*", "scala-library-*", "spark-core_*", "spark-sql-api_*"),
    *("scala-reflect-*", "spark-common-*", "spark-network-common_*", "spark-unsafe_*", "hadoop-client-*"),
    *("log4j-api-*", "log4j-core-*", "jackson-databind-*", "jackson-module-scala*", "parquet-*", "arrow-*"),
    *("netty-buffer-*", "netty-common-*", "netty-transport-[0-9]*", "json4s-*", "antlr4-*", "py4j-*"),
)
_OWN_CLASS_PATH = {"spark.driver.extraClassPath", "spark.jars.packages"}


class QuickStart:
    """`delta_jars` are those that an earlier start has fetched, if they are all still there."""

    def __init__(self, folder: Path, java: Path, spark_jars: Path, delta: str | None) -> None:
        self._folder, self._java, self._spark_jars = folder, java, spark_jars
        self._jar_list = folder / f"jars-{_digest(delta)}.txt" if delta else None
        self.delta_jars = self._kept_jars()

    @classmethod
    def find(cls, delta: str | None, configured: Collection[str]) -> Self | None:
        """None without a cache to write to, or if the user has a say in the class path.

        `delta` has Delta's coordinates, unless the user gives its jars. `configured` are the user's options.
        """
        from pyspark.find_spark_home import _find_spark_home

        home = Path(os.environ.get("SPARK_HOME") or _find_spark_home())
        defaults = Path(os.environ.get("SPARK_CONF_DIR") or home / "conf", "spark-defaults.conf")
        if (
            _OWN_CLASS_PATH.intersection(configured)
            or "PYSPARK_SUBMIT_ARGS" in os.environ
            or defaults.exists()
        ):
            return None
        with suppress(OSError, RuntimeError):
            java_home = os.environ.get("JAVA_HOME")
            java = Path(shutil.which("java", path=java_home and str(Path(java_home, "bin"))) or "").resolve()
            cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "roadrate"
            folder = cache / f"spark-{_digest_of_files([java, home / 'jars'])}"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.utime(folder)
            return cls(folder, java, home / "jars", delta) if os.access(folder, os.W_OK) else None
        return None

    def _kept_jars(self) -> list[Path]:
        listed = self._jar_list.read_text().splitlines() if self._jar_list and self._jar_list.exists() else []
        return [Path(jar) for jar in listed] if all(map(os.path.exists, listed)) else []

    @property
    def class_path(self) -> list[Path]:
        """What goes before Spark's own."""
        busiest = [jar for pattern in _BUSIEST_JARS for jar in sorted(self._spark_jars.glob(pattern))]
        return [*self.delta_jars, *busiest]

    @property
    def _archive(self) -> Path:
        return self._folder / f"{_digest_of_files(self.class_path)}.jsa"

    def java_options(self) -> list[str]:
        return class_archive.java_options(self._archive)

    def keep(self, spark: "SparkSession", has_fetched: bool) -> None:
        """Note the jars that the session has fetched, and renew the archive when the program ends."""
        jvm: Any = spark._jvm
        class_path = str(jvm.System.getProperty("java.class.path"))
        with suppress(Exception):  # a full disk, say, costs only time
            if has_fetched and self._jar_list and not self.delta_jars:
                self._keep_jars(self._jar_list, spark.sparkContext.getConf().get("spark.jars") or "")
                class_path = os.pathsep.join([*map(str, self.delta_jars), class_path])
            atexit.register(class_archive.renew, self._archive, str(self._java), class_path)
            for other in self._folder.parent.glob("spark-*"):
                if other.stat().st_mtime < time.time() - UNUSED_FOR_S:
                    shutil.rmtree(other)

    def _keep_jars(self, listing: Path, uris: str) -> None:
        jars = [Path(unquote(urlsplit(uri).path)) for uri in uris.split(",")]
        with replacing(listing) as scratch:
            scratch.write_text("".join(f"{jar}\n" for jar in jars if not self._spark_has(jar)))
        self.delta_jars = self._kept_jars()

    def _spark_has(self, jar: Path) -> bool:
        """Ivy calls a jar group_artifact-version.jar. It must not hide Spark's own version."""
        artifact = re.sub(r"^[^_]*_|-\d[^_]*$", "", jar.name)
        return any(self._spark_jars.glob(f"{artifact}-[0-9]*.jar"))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _digest_of_files(paths: list[Path]) -> str:
    return _digest([(str(path), path.stat().st_mtime_ns) for path in paths])
