"""Sparing a local JVM the loading of Spark's classes, by Java's class-data sharing.

Each JVM notes the classes that it loads. If many of them are not in the archive yet, a new one is made in the
background when the program ends, and later JVMs map that file. Java checks an archive against itself and the
jars, and starts without one that does not fit.

Run as a script, it makes the archive: `class_archive.py ARCHIVE JAVA CLASS_PATH`.
"""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

CLASSES, MAKING = "classes.txt", "making"
# Fewer classes than this are loaded in about a second.
LEAST_NEW_CLASSES = 1500
MAKING_AT_MOST_S, RUNNING_AT_MOST_S = 900, 7 * 24 * 3600


def java_options(archive: Path) -> list[str]:
    """For a JVM that maps the archive, if there is one, and notes its classes beside it."""
    shared = [f"-XX:SharedArchiveFile={archive}"] if archive.exists() and archive.stat().st_size else []
    return [*shared, f"-XX:DumpLoadedClassList={_loaded(archive)}"]


def _loaded(archive: Path) -> Path:
    return archive.with_name(f"loaded-{os.getpid()}.txt")


def renew(archive: Path, java: str, class_path: str) -> subprocess.Popen | None:
    """Start making the archive, if it is absent or lacks much of what this program's JVM has loaded."""
    folder = archive.parent
    with suppress(OSError):
        loaded, known = _classes_in(_loaded(archive)), _classes_in(folder / CLASSES)
        _loaded(archive).unlink()
        if archive.exists() and len(loaded.keys() - known.keys()) < LEAST_NEW_CLASSES:
            return None
        _clear_abandoned(folder)
        (folder / MAKING).mkdir()  # fails while another is being made
        (folder / MAKING / CLASSES).write_text("".join(f"{name}\n" for name in known | loaded))
        command, quiet = [sys.executable, "-I", __file__, str(archive), java, class_path], subprocess.DEVNULL
        return subprocess.Popen(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0)
    return None


def _classes_in(listing: Path) -> dict[str, None]:
    """In their order. The last line may still be being written, and a `source` is not on the class path."""
    lines = listing.read_text(errors="replace").split("\n")[:-1] if listing.exists() else []
    return dict.fromkeys(line.partition(" id: ")[0] for line in lines if " source: " not in line)


def _clear_abandoned(folder: Path) -> None:
    """What killed programs left."""
    for pattern, most_s in ((MAKING, MAKING_AT_MOST_S), ("loaded-*", RUNNING_AT_MOST_S)):
        for path in folder.glob(pattern):
            if path.stat().st_mtime < time.time() - most_s:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _make(archive: Path, java: str, class_path: str) -> None:
    """If Java refuses, an empty archive keeps the next start from trying again."""
    making = archive.with_name(MAKING)
    made, classes = making / archive.name, making / CLASSES
    options = ["-XX:+UseParallelGC", f"-XX:SharedClassListFile={classes}", f"-XX:SharedArchiveFile={made}"]
    try:
        if subprocess.run([java, "-Xshare:dump", *options, "-cp", class_path], check=False).returncode:
            made.unlink(missing_ok=True)
            made.touch()
        with made.open("rb") as file, suppress(OSError):  # Java does not check what lies behind the header
            os.fsync(file.fileno())
        for earlier in archive.parent.glob(f"*{archive.suffix}"):
            earlier.unlink()
        made.replace(archive)
        classes.replace(archive.with_name(CLASSES))
    finally:
        shutil.rmtree(making)


if __name__ == "__main__":
    with suppress(AttributeError):  # Windows
        os.nice(19)
    _make(Path(sys.argv[1]), *sys.argv[2:])
