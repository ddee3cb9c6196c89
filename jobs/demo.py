"""`roadrate demo`: price a finished year from raw samples, and quote the renewals of a live book."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from ..common import RoadrateError
from ..lake import this_machine
from ..lake.tracking.registry import CHALLENGER
from .job import Job
from .live_simulation import settings_beside
from .pipeline import STEP_NAMES, run_steps
from .score import score
from .simulate import SETTINGS_FILE, Recipe, prepare, write_if_missing

RENEWALS_FOLDER = "live"
DEMO_YEARS = 3
DEMO_CLAIM_RATE = 0.5
"""Four times the ordinary rate, so that a book small enough for a demo shows what driving does."""
# Threads that spin while they wait would take the core on which the other book is priced.
_SHARING_THE_CORES = {"OMP_WAIT_POLICY": "PASSIVE", "OPENBLAS_NUM_THREADS": "1"}
_IDLE_WORKER_S = 5

Messages = list[tuple[str, str]]


def demo(out: Path, recipe: Recipe, renewals: bool = True) -> None:
    """The live book has a folder of its own. Its messages come last, though it is priced meanwhile."""
    job = Job.load(prepare(out, recipe))
    write_if_missing(job, out, recipe)
    if not (renewals and recipe.policies):
        run_steps(job)
        return
    folder = out / RENEWALS_FOLDER
    book = Recipe(recipe.policies // 2, seed=recipe.seed, years=DEMO_YEARS, claim_rate=DEMO_CLAIM_RATE)
    live = Job.load(prepare(folder, book, settings_beside(job)))
    if job.settings.has_driving:
        run_steps(job, STEP_NAMES[:1])  # this takes all cores, and the later steps mostly one
    with _quoting(live, folder, book, meanwhile=_can_run_side_by_side(job, live)) as finish:
        run_steps(job, STEP_NAMES[1:])
        job.say("A live book, priced on each driver's year before:", "bold")
        finish()


def _can_run_side_by_side(first: Job, second: Job) -> bool:
    """In a shared registry, each book would take the alias `challenger` from the other."""
    stores = [{job.tracking.uri, job.tracking.registry_uri} for job in (first, second)]
    has_cores = (first.settings.spark.cores or cpu_count()) > 1
    is_alone = all(this_machine.is_alone(job.settings.spark) for job in (first, second))
    return has_cores and is_alone and stores[0].isdisjoint(stores[1])


@contextmanager
def _quoting(job: Job, folder: Path, recipe: Recipe, meanwhile: bool) -> Iterator[Callable[[], None]]:
    """Yields what finishes the live book, which `meanwhile` begins at once in another process."""
    if not meanwhile:
        yield partial(_quote, job, folder, recipe)
        return
    pool = ProcessPoolExecutor(1, timeout=_IDLE_WORKER_S, env=_SHARING_THE_CORES)
    outcome = pool.submit(_quote_quietly, folder, recipe)

    def finish() -> None:
        with job.working("Pricing it"):
            messages, failure = outcome.result()
        for text, style in messages:
            job.say(text, style)
        if failure:
            raise failure

    try:
        with threadpool_limits(1, user_api="blas"):
            yield finish
    finally:
        pool.shutdown(kill_workers=not outcome.done())


def _quote_quietly(folder: Path, recipe: Recipe) -> tuple[Messages, RoadrateError | None]:
    job, messages = Job.load(folder / SETTINGS_FILE, quiet=True), Messages()
    job.say = lambda text, style="": messages.append((text, style))
    try:
        _quote(job, folder, recipe)
    except RoadrateError as failure:
        return messages, failure
    return messages, None


def _quote(job: Job, folder: Path, recipe: Recipe) -> None:
    write_if_missing(job, folder, recipe)
    run_steps(job)
    job.say("renewals:", "bold")
    score(job, folder / "renewals.csv", CHALLENGER, folder / "quotes.csv")
