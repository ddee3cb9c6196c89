"""The process from which a local Spark forks its Python workers, with what they all need imported once.

Spark puts its own zipped copy of PySpark first on a worker's path. Python compiles that anew in each process,
and reads the archives' directories again before every task, so the installed PySpark is used instead.
"""

import gc
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

# Other systems' libraries may not survive a fork.
PRELOADED = ("pandas", "pyarrow.compute", "pyarrow.parquet", "numba") if sys.platform == "linux" else ()
_SPARKS_OWN = ("pyspark.zip", "py4j-*.zip", "spark-core_*.jar")


def main() -> None:
    others = [place for place in sys.path if not any(Path(place or ".").match(own) for own in _SPARKS_OWN)]
    if all(PathFinder.find_spec(name, others) for name in ("pyspark", "py4j")):
        sys.path[:] = others
        sys.path_importer_cache.clear()
    gc.disable()
    daemon = import_module("pyspark.daemon")
    for name in PRELOADED if sys.argv[1:] in ([], ["pyspark.worker"]) else ():
        import_module(name)
    gc.freeze()  # a worker collects after every task
    gc.enable()
    daemon.manager()


if __name__ == "__main__":
    main()
