"""What the commands have in common. Nothing heavy is imported until a command runs."""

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
