"""The workbook's evidence: actual against expected, and who moves by how much."""

from collections.abc import Sequence

from ...models.actual_expected import Cell
from ...models.intervals import Z_95
from ...models.product.moves import LARGE_MOVE, Moves
from .sheet import CHANGE, MONEY, RATIO, SHARE, TEXT, WHOLE, Sheet

FEWEST_CLAIMS = 10
"""Fewer say too little about the spread of amounts for an interval."""
GROUP = [("Variable", TEXT), ("Level", TEXT)]
CURRENT = {
    "tariff_premium": "the insurer's tariff (tariff_premium)",
    "previous_premium": "the premium of the period before (previous_premium)",
    None: "this tariff without driving, since the policies give no tariff_premium or previous_premium",
}


def actual_against_expected(sheet: Sheet, cells: Sequence[Cell], is_final_fit: bool) -> None:
    sheet.note(
        "The losses of earned cover, against those that the price expects before any expenses. A ratio whose "
        f"95% interval holds 1 may be chance; under {FEWEST_CLAIMS} claims have no interval. "
        "A claim without an amount counts at its expected cost."
    )
    if is_final_fit:
        sheet.note("The tariff was fitted on all rows. These figures are of its twin without the test rows.")
    columns = [*GROUP, ("Years", WHOLE), ("Claims", WHOLE), ("Actual", MONEY), ("Expected", MONEY)]
    columns += [("Actual / expected", RATIO), ("Low", RATIO), ("High", RATIO)]
    for split, title in (("test", "Test rows, which the tariff has not seen"), ("train", "Training rows")):
        if rows := [_actual_row(cell) for cell in cells if cell.split == split]:
            sheet.table(title, columns, rows)


def _actual_row(cell: Cell) -> list[object]:
    margin = Z_95 * cell.std_error / cell.expected
    interval = (
        [max(cell.ratio - margin, 0), cell.ratio + margin] if cell.claims >= FEWEST_CLAIMS else [None, None]
    )
    figures = [cell.exposure, cell.claims, cell.actual, cell.expected, cell.ratio]
    return [cell.variable, cell.level, *figures, *interval]


def who_moves(sheet: Sheet, moves: Moves) -> None:
    sheet.note(f"The latest period of each policy: the premium charged, against {CURRENT[moves.against]}.")
    if moves.left_out:
        sheet.note(f"{moves.left_out:,} policies have no current premium, and are left out.")
    sheet.note("'At equal income' first scales all new premiums to the current total.")
    counts = [("Policies", WHOLE), ("Share", SHARE), ("Policies at equal income", WHOLE), ("Share", SHARE)]
    total = moves.groups[0].policies
    sheet.table(
        "By the size of the change",
        [("Change", TEXT), ("", TEXT), *counts],
        (
            [band.label, None, band.policies, band.policies / total, band.rebased, band.rebased / total]
            for band in moves.bands
        ),
    )
    columns = [*GROUP, ("Policies", WHOLE), ("Current mean", MONEY), ("New mean", MONEY), ("Change", CHANGE)]
    columns += [(f"Down over {LARGE_MOVE:.0%}", SHARE), (f"Up over {LARGE_MOVE:.0%}", SHARE)]
    columns += [("Least change", CHANGE), ("Greatest change", CHANGE)]
    sheet.table("By group", columns, (list(group.model_dump().values()) for group in moves.groups))
