"""A simulated portfolio in a folder, with settings that are ready to run."""

import json
import shlex
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from joblib import cpu_count

from ..common import Mapper, SettingsError
from ..common.files import replacing
from ..lake.csv import write_csv
from ..lake.spark.tasks import ItemT, ResultT
from ..simulator.book import MONITORING_DAYS, write_book
from ..simulator.files import Delivery, write_fleet
from ..simulator.live_book import Conditions, simulate_live_book
from ..simulator.portfolio import TIMEZONE
from ..simulator.truth import RATING_FACTORS, SENSITIVE
from .job import Job
from .live_simulation import LIVE_FILES, LIVE_SETTINGS, write_live_book
from .progress import Progress

SETTINGS_FILE = "roadrate.yaml"
RECIPE_FILE = "simulation.json"
TABLE_FILES = ("policies.csv", "claims.csv", "truth.csv")

FLEET_SETTINGS = f"""\
simulated: true
warehouse: warehouse
output: .
timezone: {TIMEZONE}

samples:
  path: raw
"""
BOOK_SETTINGS = f"""{FLEET_SETTINGS}
policies:
  path: policies.csv
  rating_factors: [{", ".join(RATING_FACTORS)}]
  sensitive: [{", ".join(SENSITIVE)}]
  keep: [latitude, longitude]

claims:
  path: claims.csv

periods:
  monitoring_days: {MONITORING_DAYS}            # one observed week counts as a fully observed period
  stable_minutes: [2, 3, 3, 2]  # the defaults need months of driving

studies:
  exposure:
    bands_km: [1000, 2000, 3000, 4000, 6000]
  habits:
    coordinates: [latitude, longitude]
"""


@dataclass(frozen=True)
class Recipe:
    """All that decides a simulation's files. With `samples` it is a fleet without policies."""

    policies: int | None = None
    samples: int | None = None
    seed: int = 0
    layout: Literal["daily", "arrival"] = "daily"
    format: Literal["parquet", "csv"] = "parquet"
    faults: bool = False
    years: int | None = None
    """With these it is a live book of daily summaries, and `policies` counts its customers."""
    claim_rate: float | None = None
    """Of a live book, in place of the ordinary one."""


def simulate(out: Path, recipe: Recipe) -> None:
    job = Job.load(prepare(out, recipe))
    write_if_missing(job, out, recipe)
    job.say(f"Next: roadrate run --config {shlex.quote(str(out / SETTINGS_FILE))}")


def prepare(out: Path, recipe: Recipe, settings: str | None = None) -> Path:
    """Claim the folder for this simulation and return its settings file. Edited settings are kept."""
    if (out / RECIPE_FILE).exists():
        if _stored(out).get("recipe") != _described(recipe):
            raise SettingsError(
                f"{out} holds a simulation with other options (see {RECIPE_FILE} there). "
                "Delete the folder, or choose another with --out."
            )
    else:
        for name in (SETTINGS_FILE, *TABLE_FILES, *_files(recipe), "warehouse"):
            if (out / name).exists():
                raise SettingsError(
                    f"{out / name} is not from a simulation, so it is left alone. Choose another --out."
                )
        _store(out, recipe, rows=None)
    if not (out / SETTINGS_FILE).exists():
        with replacing(out / SETTINGS_FILE) as scratch:
            usual = LIVE_SETTINGS if recipe.years else BOOK_SETTINGS if recipe.policies else FLEET_SETTINGS
            scratch.write_text(settings or usual, encoding="utf-8")
    return out / SETTINGS_FILE


def _described(recipe: Recipe) -> dict[str, object]:
    """Without the empty options of a live book, which the folders of release 1 do not have."""
    return {
        name: value for name, value in asdict(recipe).items() if value or name not in ("years", "claim_rate")
    }


def _files(recipe: Recipe) -> tuple[str, ...]:
    return LIVE_FILES if recipe.years else ("raw", *TABLE_FILES) if recipe.policies else ("raw",)


def write_if_missing(job: Job, out: Path, recipe: Recipe) -> None:
    if _stored(out).get("rows") is not None and all((out / name).exists() for name in _files(recipe)):
        job.say("simulate: up to date", "bold")
        return
    job.say("simulate:", "bold")
    _store(out, recipe, rows=None)
    with job.working("Driving the cars") as progress:
        spread = job.spread if job.on_cluster else partial(_on_threads, job.settings.spark.cores, progress)
        rows, words = _write_live(out, recipe) if recipe.years else _write_samples(out, recipe, spread)
    _store(out, recipe, rows)
    job.say(f"  Simulated {words} in {out}")


def _on_threads(
    cores: int | None, progress: Progress, function: Callable[[ItemT], ResultT], items: Iterable[ItemT]
) -> list[ResultT]:
    """Driving and writing release the interpreter's lock, so no process has to start."""
    work, results = list(items), []
    with ThreadPoolExecutor(cores or cpu_count()) as pool:
        for result in pool.map(function, work):
            results.append(result)
            progress.update(len(results), len(work))
    return results


def _write_samples(out: Path, recipe: Recipe, spread: Mapper) -> tuple[int, str]:
    delivery = Delivery(out.resolve() / "raw", recipe.layout, recipe.format)
    if not recipe.policies:
        rows = write_fleet(delivery, recipe.samples or 0, recipe.seed, faults=recipe.faults, spread=spread)
        return rows, f"{rows:,} samples"
    book = write_book(delivery, recipe.policies, recipe.seed, faults=recipe.faults, spread=spread)
    for name, table in zip(TABLE_FILES, (book.policies, book.claims, book.truth), strict=True):
        write_csv(table, out / name)
    return (
        book.rows,
        f"{len(book.policies):,} policies, {len(book.claims):,} claims and {book.rows:,} samples",
    )


def _write_live(out: Path, recipe: Recipe) -> tuple[int, str]:
    conditions = Conditions(years=recipe.years or 0, claim_rate=recipe.claim_rate or Conditions.claim_rate)
    book = simulate_live_book(recipe.policies or 0, recipe.seed, conditions)
    write_live_book(book, out)
    rows = len(book.days)
    return (
        rows,
        f"{len(book.policies):,} policy periods, {len(book.claims):,} claims and {rows:,} daily summaries",
    )


def _store(out: Path, recipe: Recipe, rows: int | None) -> None:
    """`rows` stays empty until every file is written, so that an interrupted simulation is done again."""
    with replacing(out / RECIPE_FILE) as scratch:
        scratch.write_text(json.dumps({"recipe": _described(recipe), "rows": rows}, indent=2) + "\n")


def _stored(out: Path) -> dict[str, object]:
    try:
        stored = json.loads((out / RECIPE_FILE).read_bytes())
    except ValueError:
        return {}
    return stored if isinstance(stored, dict) else {}
