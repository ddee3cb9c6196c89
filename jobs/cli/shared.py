"""What the commands have in common. Nothing heavy is imported until a command runs."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..job import Job

Config = Annotated[
    Path,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        default_factory=lambda: Path("roadrate.yaml"),
        show_default="roadrate.yaml",
        help="The YAML settings file.",
    ),
]
AsOf = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], help="Only the prices that had been issued by the end of this day."),
]


def open_job(config: Path) -> "Job":
    from ..job import Job

    return Job.load(config)


@contextmanager
def importing() -> Iterator[None]:
    """Spares the libraries' objects from Python's collector, which would go through them again and again."""
    if "pandas" in sys.modules:  # A program that calls `main` has objects of its own, which must be freed.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
