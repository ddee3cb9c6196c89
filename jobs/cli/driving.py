"""The commands that work on driving data alone."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from .shared import Config, open_job

app = typer.Typer()


class DeviceFrom(StrEnum):
    folder = "folder"
    file = "file"


class LocalTime(StrEnum):
    timezone = "timezone"
    offsets = "offsets"


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs = [item.partition("=") for item in given or ()]
    for name, sign, value in pairs:
        if not (name and sign and (value or option == "--column")):  # an empty name ignores the column
            raise typer.BadParameter(f"write '{name}{sign}{value}' as NAME=VALUE", param_hint=option)
    return {name.strip(): value for name, _, value in pairs}


@app.command()
def features(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT...", help="Files, folders, globs or a Delta table.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The CSV file to write, a row per device.")],
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The zone of the time slots, and of times that name none.")
    ] = "UTC",
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=THEIRS", help="Name a column, such as ts=gps_time.")
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="NAME=UNIT", help="Give a unit, such as speed=mph or accel=g.")
    ] = None,
    device_from: Annotated[
        DeviceFrom | None, typer.Option(help="Take the device from the name of the folder or file.")
    ] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Any setting, such as driving.trip_gap_s=600 or roads.map=city.pbf.",
        ),
    ] = None,
    local_time: Annotated[
        LocalTime | None, typer.Option(help="Take time slots from --timezone, or from each row's offset.")
    ] = None,
) -> None:
    """Compute trips, distance, time slots, harsh events and heatmaps, without a settings file."""
    from ...lake.settings import parse_settings
    from ..progress import Display
    from ..samples.features import write_features
    from ..settings import Settings

    source = {"path": inputs, "columns": _pairs("--column", column), "units": _pairs("--unit", unit)}
    source |= {"local_time": local_time.value} if local_time else {}
    given = {"timezone": timezone, "samples": source | {"device_from": device_from and device_from.value}}
    for key, value in _pairs("--set", setting).items():
        _put(given, key, value)
    display = Display()
    for line in write_features(parse_settings(Settings, given, Path.cwd()), out, display):
        display.say(line)


def _put(settings: dict[str, Any], key: str, value: str) -> None:
    *groups, name = key.split(".")
    for group in groups:
        settings = settings.setdefault(group, {})
        if not isinstance(settings, dict):
            raise typer.BadParameter(f"'{group}' is a setting, not a group of settings", param_hint="--set")
    is_list = value.startswith("[") and value.endswith("]")
    settings[name] = [item.strip() for item in value[1:-1].split(",") if item.strip()] if is_list else value


@app.command()
def forget(
    devices: Annotated[
        list[str], typer.Argument(metavar="DEVICE...", help="Identifiers, as in device_days.")
    ],
    config: Config,
) -> None:
    """Erase devices from the tables and their old versions, and keep them out of later loads."""
    from ..samples.forgetting import forget_devices

    job = open_job(config)
    deleted = {table: rows for table, rows in forget_devices(job, *devices).items() if rows}
    if deleted:
        job.say(
            "Deleted " + ", ".join(f"{rows:,} rows from {table}" for table, rows in deleted.items()) + "."
        )
    else:
        job.say("No table held such a device. If you expected one, check the spelling and leading zeros.")
    job.say(
        "Old versions are removed, and later loads leave these devices out. Your raw files are untouched. "
        "docs/loading.md says what stays."
    )
    if deleted:
        job.say("Use `roadrate run` to price their policies without the driving data.")
