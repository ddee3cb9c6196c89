"""filing.xlsx, which the step `report` writes beside the report."""

from collections.abc import Mapping

from ..models.actual_expected import Cell
from ..models.baseline.summary import BaselineSummary
from ..models.frames import assigned
from ..models.pricing import PricingModel
from .job import Job
from .period_columns import read_periods

WORKBOOK = "filing.xlsx"


def write_filing(job: Job, model: PricingModel, provenance: Mapping[str, str]) -> list[str]:
    """Write the workbook of the model charged, and return the names of the files: none without premiums."""
    from ..reports.filing.workbook import Filing, write_workbook  # openpyxl is slow to load

    if "frequency" not in model.baselines.models:
        (job.output / WORKBOOK).unlink(missing_ok=True)  # an earlier run's would pass for this one's
        return []
    record, periods = job.record("price"), read_periods(job, model.input_columns)
    filing = Filing(
        model,
        assigned(periods, is_test=False) if record["final_fit"] else periods,
        [Cell.model_validate(cell) for cell in record["actual_expected"]],
        list(dict.fromkeys([*job.policies.rating_factors, *job.policies.sensitive])),
        BaselineSummary.model_validate(job.record("baseline")).discrimination,
        record["final_fit"],
        job.settings.simulated,
        provenance,
    )
    write_workbook(job.output / WORKBOOK, filing)
    return [WORKBOOK]
