"""The commands that make a portfolio with a known truth."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

DEMO_POLICIES = 8000

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same files.")]


class Layout(StrEnum):
    daily = "daily"
    arrival = "arrival"


class Format(StrEnum):
    parquet = "parquet"
    csv = "csv"


@app.command()
def simulate(
    out: Out,
    policies: Annotated[
        int | None,
        typer.Option(min=1, show_default=str(DEMO_POLICIES), help="Each has about 4,000 samples."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(min=1, help="Write only a fleet's raw files, with this many samples.")
    ] = None,
    seed: Seed = 0,
    layout: Annotated[
        Layout, typer.Option(help="Daily files ordered by device, or five-minute files in order of arrival.")
    ] = Layout.daily,
    file_format: Annotated[Format, typer.Option("--format", help="Of the raw files.")] = Format.parquet,
    faults: Annotated[
        bool, typer.Option("--faults", help="Add gaps, repeats, spikes and lost fixes.")
    ] = False,
    years: Annotated[
        int | None,
        typer.Option(min=1, max=20, help="Write a live book instead: so many years of daily summaries."),
    ] = None,
) -> None:
    """Simulate policies, claims and 1 Hz drives with a known truth, and settings to run them."""
    if policies and samples:
        raise typer.BadParameter("give --policies or --samples, not both.")
    if years and samples:
        raise typer.BadParameter("give --years or --samples, not both.")
    from ..simulate import Recipe, simulate

    policies = None if samples else policies or DEMO_POLICIES
    simulate(out, Recipe(policies, samples, seed, layout.value, file_format.value, faults, years))


@app.command()
def demo(
    out: Out = Path("out/demo"),
    policies: Annotated[int, typer.Option(min=100, help="Fewer run faster and show less.")] = DEMO_POLICIES,
    seed: Seed = 0,
    renewals: Annotated[bool, typer.Option(help="End by quoting the renewals of a live book.")] = True,
) -> None:
    """Simulate a portfolio, run the whole job on it, and quote renewals."""
    from ..demo import demo
    from ..simulate import Recipe

    demo(out, Recipe(policies, seed=seed, faults=True), renewals)
