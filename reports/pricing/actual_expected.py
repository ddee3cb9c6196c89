"""Actual against expected, for the report and for the backtest's page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from ...models.actual_expected import ALL, Cell
from ...models.intervals import Z_95
from ..charts import BLUE, GREY, embed, style
from ..page import number, percent, write_page
from .panels import panels, short
from .table import Table, table

MOST_PANELS = 6


def section(cells: Sequence[Cell]) -> dict[str, Any] | None:
    """What actual_expected.html draws: the test rows where there are any, and every row in its tables."""
    if not cells:
        return None
    shown = [cell for cell in cells if cell.split == cells[0].split]
    splits = dict.fromkeys(cell.split for cell in cells)
    return {
        "split": shown[0].split,
        "total": shown[0],
        "margin": Z_95 * shown[0].std_error / shown[0].expected,
        "chart": _chart([cell for cell in shown if cell.variable != ALL]),
        "tables": {split: _table([cell for cell in cells if cell.split == split]) for split in splits},
    }


def write_backtest_page(path: Path, cells: Sequence[Cell], notes: Sequence[str], simulated: bool) -> Path:
    return write_page(path, "backtest.html", actual=section(cells), remarks=notes, simulated=simulated)


def _table(cells: Sequence[Cell]) -> Table:
    headings = [
        "By",
        "Level",
        "Earned years",
        "Claims",
        "Losses",
        "Pure premium",
        "Actual / expected",
        "95% margin",
    ]
    rows = (
        [
            cell.variable,
            cell.level,
            *(number(figure) for figure in (cell.exposure, cell.claims, cell.actual, cell.expected)),
            percent(cell.ratio, 0),
            "± " + percent(Z_95 * cell.std_error / cell.expected, 0),
        ]
        for cell in cells
    )
    return table(headings, rows, text_columns=2)


def _chart(cells: Sequence[Cell]) -> Markup:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(cell.variable, []).append(cell)
    shown = [(name, group) for name, group in groups.items() if len(group) > 1][:MOST_PANELS]
    if not shown:
        return Markup()
    with style():
        chart, axes = panels(len(shown), height=2.2)
        for panel, (name, group) in zip(axes, shown, strict=True):
            margins = [Z_95 * cell.std_error / cell.expected for cell in group]
            panel.axvline(1, color=GREY, linewidth=0.8)
            panel.errorbar(
                [cell.ratio for cell in group], range(len(group)), xerr=margins, fmt="o", color=BLUE
            )
            panel.set_yticks(range(len(group)), [short(cell.level, 18) for cell in group])
            panel.set(title=short(name), xlabel="Losses over pure premium", ylim=(len(group) - 0.5, -0.5))
    return embed(chart, "Losses over the pure premium charged, with 95% intervals")
