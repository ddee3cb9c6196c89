"""The `roadrate` command."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from . import deliveries, driving, explain, registry, simulate, start, steps, study
from .process import own_the_process

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _commands in (start, steps, driving, deliveries, study, explain, registry, simulate):
    app.add_typer(_commands.app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"roadrate {version('roadrate')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Usage-based motor insurance pricing, from raw driving data to an explainable premium."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Success returns, since a Databricks wheel task takes any SystemExit for a failure."""
    if arguments is None:
        own_the_process(sys.argv[1:])
    try:
        app(args=arguments, prog_name="roadrate")
    except SystemExit as stop:
        if stop.code:
            raise
    except Exception as error:
        from .failure import explain_failure

        message = explain_failure(error)
        if message is None or os.environ.get("ROADRATE_TRACEBACK"):
            raise
        print(f"Error: {message}", file=sys.stderr)
        raise SystemExit(1) from None
