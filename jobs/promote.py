"""Moving the alias `champion`: forward when the gates hold, and back again."""

from collections.abc import Iterator
from datetime import UTC, datetime

import pandas as pd

from ..common import DataError, PlatformError, RoadrateError, listing
from ..lake.tables import POLICY_PERIODS
from ..lake.tracking import Run
from ..lake.tracking.registry import CHALLENGER, CHAMPION, Registry, Version
from ..models.comparison import Finalists, compare
from ..models.experience import earned_part
from ..models.promotion import Decision
from .experience import stored_basis
from .job import Job
from .period_columns import read_periods
from .stored_model import StoredModel, find_version, load_version, open_registry


class PromotionRefused(RoadrateError):
    """The challenger failed a gate, and the champion stays.

    Args:
        message: Why, in words.
        decision: The verdict with every gate. It is kept as the attribute `decision`.

    Examples:
        >>> strict = job.settings.promotion.model_copy(update={"min_claims": 10_000})
        >>> cautious = Job(job.settings.model_copy(update={"promotion": strict}))
        >>> _ = run_steps(cautious, ["price"], force=True)  # registers a new challenger
        >>> try:
        ...     promote(cautious)
        ... except PromotionRefused as refusal:
        ...     print([gate.setting for gate in refusal.decision.gates if not gate.passed])
        ['min_claims']
    """

    def __init__(self, message: str, decision: Decision) -> None:
        super().__init__(message)
        self.decision = decision


def promote(job: Job, version: int | None = None) -> Decision:
    """Make the challenger the champion, if it passes the gates of the `promotion` settings.

    Args:
        job: The project.
        version: The registered version to promote in place of the challenger.

    Returns:
        The verdict, `promoted` or `unchanged`, with the gates and the champions before and after.

    Raises:
        PromotionRefused: If a gate fails. The champion then stays.

    Examples:
        >>> _ = run_steps(job, ["price"], force=True)  # registers a new challenger
        >>> promote(job).verdict
        'promoted'
    """
    registry = open_registry(job)
    candidate = find_version(job, CHALLENGER if version is None else version)
    champion = registry.find(CHAMPION)
    before = champion.number if champion else None
    if before == candidate.number:
        job.say(f"Version {before} of '{registry.name}' is the champion already.")
        return Decision(
            verdict="unchanged", version=candidate.number, champion_before=before, champion=before
        )
    if version is None and _was_rolled_back(candidate):
        raise DataError(
            f"The challenger, version {candidate.number}, was rolled back, and is not promoted unasked. "
            f"Train a new one, or use `roadrate promote --version {candidate.number}`."
        )
    with job.tracking.run("promote") as tracked:
        decision = _decide(job, tracked, candidate, champion)
        if decision.verdict == "promoted":
            history = registry.champions()
            if registry.aliases().get(CHAMPION) != before:
                raise PlatformError(
                    "The champion changed during the comparison. Run `roadrate promote` again."
                )
            # In this order, a job that dies in between leaves a history that `champions` completes.
            registry.set_alias(CHAMPION, candidate.number)
            registry.set_champions([*history, candidate.number])
        _record(registry, tracked, candidate, decision)
    _tell(job, registry, decision)
    return decision


def rollback(job: Job) -> Decision:
    """Give the alias back to the champion before this one. Repeat it to go further back.

    Args:
        job: The project.

    Returns:
        The decision, whose `champion` is the version that prices from now on.

    Raises:
        DataError: If there was no earlier champion.

    Examples:
        >>> _ = run_steps(job, ["price"], force=True)  # registers a new challenger
        >>> promotion = promote(job)
        >>> rollback(job).champion == promotion.champion_before
        True
    """
    registry = open_registry(job)
    champion = find_version(job, CHAMPION)
    earlier = [number for number in registry.champions()[:-1] if registry.find(number)]
    while earlier[-1:] == [champion.number]:
        earlier.pop()
    if not earlier:
        raise DataError(
            f"Version {champion.number} of '{registry.name}' has no earlier champion to go back to."
        )
    decision = Decision(
        verdict="rolled back", version=champion.number, champion_before=champion.number, champion=earlier[-1]
    )
    with job.tracking.run("rollback") as tracked:
        # In this order, a job that dies in between can simply be run again.
        registry.set_champions(earlier)
        registry.set_alias(CHAMPION, earlier[-1])
        _record(registry, tracked, champion, decision)
    job.say(
        f"Rolled back version {champion.number} of '{registry.name}': version {earlier[-1]} is the champion."
    )
    return decision


def _decide(job: Job, tracked: Run, candidate: Version, champion: Version | None) -> Decision:
    registry = open_registry(job)
    with job.working("Comparing the models"):
        models = {v.number: load_version(registry, v) for v in (candidate, champion) if v}
        job.warehouse.properties(POLICY_PERIODS)  # says so plainly if there is no such table
        table_version = job.warehouse.version(POLICY_PERIODS)
        priced_by = [each.pricing for model in models.values() for each in (model, model.testable)]
        rows = read_periods(job, [name for each in priced_by for name in each.input_columns], table_version)
        tracked.log_tables({POLICY_PERIODS: table_version})
        tracked.log_params(job.settings.promotion.model_dump())
        rows = earned_part(rows, stored_basis(job).valuation)
        is_unseen = rows["exposure"].to_numpy() > 0
        notes = [note for number, model in models.items() for note in _caveats(job, number, model)]
        for number, model in models.items():
            _require_inputs(number, model, rows)
            is_unseen &= ~model.testable.trained_rows.overlaps(rows)
        rows = rows[is_unseen]
        new, old = models[candidate.number], models[champion.number] if champion else None
        finalists = Finalists(new.pricing, old.pricing if old else None)
        rival = old.testable.pricing if old else None
        gates = compare(new.testable.pricing, rival, rows, job.settings.promotion, finalists)
    passed, before = all(gate.passed for gate in gates), champion.number if champion else None
    return Decision(
        verdict="promoted" if passed else "refused",
        version=candidate.number,
        champion_before=before,
        champion=candidate.number if passed else before,
        gates=gates,
        notes=notes,
    )


def _caveats(job: Job, number: int, model: StoredModel) -> Iterator[str]:
    if changes := model.changed_definitions(job):
        yield f"Version {number} learned from driving measured otherwise: {listing(changes)}."
    window, now = model.window.driving_window if model.window else "same", job.settings.periods.driving_window
    if window != now and model.pricing.update.columns and job.settings.has_driving:
        yield f"Version {number} learned with the driving_window '{window}', and is judged with '{now}'."
    if model.twin:
        yield f"Version {number} is a final fit, so its twin without the test rows stands the test for it."


def _require_inputs(number: int, model: StoredModel, rows: pd.DataFrame) -> None:
    if absent := [
        c for c in (*model.pricing.required_columns, *model.pricing.update.columns) if c not in rows
    ]:
        raise DataError(
            f"Version {number} prices by {listing(absent)}, which policy_periods no longer has. To compare "
            "the models, list the column(s) under policies.keep and use `roadrate run`."
        )


def _record(registry: Registry, tracked: Run, version: Version, decision: Decision) -> None:
    """The whole decision goes to a run; the version gets the verdict and a numbered line naming the run."""
    tracked.log_params({"model": registry.name, **decision.model_dump(exclude={"gates", "notes"})})
    tracked.log_metrics({gate.setting.partition("_")[2]: gate.value for gate in decision.gates})
    tracked.log_json("decision.json", decision.model_dump())
    number = 1 + len(_entries(version))
    time = datetime.now(UTC).isoformat(timespec="seconds")
    failed = ", ".join(gate.setting for gate in decision.gates if not gate.passed)
    entry = f"{decision.verdict}; {time}; champion {decision.champion or 'none'}; run {tracked.id}"
    tags = {f"decision_{number:03}": f"{entry}; failed {failed}" if failed else entry}
    reasons = "; ".join(decision.reasons) or "none"
    registry.tag(version.number, tags | {"decision": decision.verdict, "failed_gates": reasons})


def _entries(version: Version) -> list[str]:
    return [entry for key, entry in sorted(version.tags.items()) if key.removeprefix("decision_").isdecimal()]


def _was_rolled_back(version: Version) -> bool:
    moves = [entry for entry in _entries(version) if not entry.startswith("refused")]
    return bool(moves) and moves[-1].startswith("rolled back")


def _tell(job: Job, registry: Registry, decision: Decision) -> None:
    for gate in decision.gates:
        job.say(f"  {'pass' if gate.passed else 'FAIL'}  {gate}", "" if gate.passed else "bold")
    for note in decision.notes:
        job.say(f"  {note}")
    subject = f"Version {decision.version} of '{registry.name}'"
    if decision.verdict == "refused":
        stays = (
            f"version {decision.champion} stays the champion" if decision.champion else "there is no champion"
        )
        reasons = "".join(f"\n  - {reason}" for reason in decision.reasons)
        raise PromotionRefused(f"{subject} is refused, and {stays}:{reasons}", decision)
    replaced = f", in place of version {decision.champion_before}" if decision.champion_before else ""
    job.say(f"{subject} is now the champion{replaced}.", "bold")
