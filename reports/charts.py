"""The look that all charts share, and their way into a page."""

import base64
import io

import matplotlib as mpl
from cycler import cycler
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
GREY = "#7a8591"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)

_POINTS_PER_INCH = 72
_STYLE = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    # Ticks are written in full, so no offset stands above a panel, and titles need not search for room.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-12, 12),
    "axes.titley": 1.0,
    "font.size": 9,
    "legend.frameon": False,
    # A user's label with two dollar signs is text, not a formula.
    "text.parse_math": False,
    "svg.hashsalt": "roadrate",
}


def figure(width: float = 9.0, height: float = 3.4) -> Figure:
    """An empty figure of that size in inches; call `.subplots()` on it. Draw inside `with style():`."""
    return Figure(figsize=(width, height), layout="constrained")


def style():  # type: ignore[no-untyped-def]
    """The shared look, as a context manager or a decorator: a notebook's own settings stay as they are."""
    return mpl.rc_context(_STYLE)


def embed(chart: Figure, alt: str = "", raster: bool = False) -> Markup:
    """The chart as an image tag that needs no other file. Use `raster` for thousands of points or cells."""
    buffer = io.BytesIO()
    with style():
        if raster:
            chart.savefig(buffer, format="png", dpi=160)
        else:
            _lay_out_for_svg(chart)
            chart.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    kind = "png" if raster else "svg+xml"
    content = base64.b64encode(buffer.getvalue()).decode()
    tag = Markup('<img class="chart" alt="{}" width="{}" src="data:image/{};base64,{}">')
    return tag.format(alt, round(chart.get_figwidth() * 104), kind, content)


def _lay_out_for_svg(chart: Figure) -> None:
    """Left to itself, `savefig` would draw the whole chart once more just to get this done."""
    if engine := chart.get_layout_engine():
        FigureCanvasSVG(chart)
        chart.set_dpi(_POINTS_PER_INCH)
        engine.execute(chart)
        chart.set_layout_engine(None)
