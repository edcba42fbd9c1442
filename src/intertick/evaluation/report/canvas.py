"""One small plot as an image inside the page.

Titles and legends are HTML, so a user's names never pass through matplotlib's text markup.
"""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which most colour-blind readers can tell apart, then four more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6b4c9a", "#8c6d31", "#a50f15", "#8fb032"),
)
INK, GREY, FAINT = "#1d2733", "#7d8794", "#e6e9ee"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "intertick",
    "axes.edgecolor": "#c3c9d1",
    "axes.labelcolor": "#566170",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef0f3",
    "xtick.color": "#566170",
    "ytick.color": "#566170",
    "xtick.major.size": 0,
    "xtick.major.pad": 6,
    "ytick.major.size": 0,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
}
_WIDTH, _HEIGHT = 3.7, 2.6  # inches


class Key(NamedTuple):
    label: str
    colour: str
    mark: str = "line"  # or dot, dash


@dataclass
class Plot:
    title: str
    keys: Sequence[Key]
    wide: bool = False
    source: str = ""


@contextmanager
def style() -> Iterator[None]:
    """The same look whatever the user's own matplotlib settings, which are left as they were."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


@contextmanager
def drawing(plot: Plot, x_label: str, y_label: str) -> Iterator[Axes]:
    """Yield axes, then store the picture as `plot.source`."""
    width, height = (1.5 * _WIDTH, 0.85 * _HEIGHT) if plot.wide else (_WIDTH, _HEIGHT)
    figure, left, bottom = (
        Figure((width, height)),
        0.72 / width,
        (0.5 if x_label else 0.3) / height,
    )
    # Fixed margins, because automatic layout would take most of the report's time.
    axes = figure.add_axes((left, bottom, 1 - left - 0.2 / width, 1 - bottom - 0.1 / height))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.locator_params(nbins=5)
    axes.yaxis.set_major_formatter(short_number)
    yield axes
    picture = io.BytesIO()
    figure.savefig(
        picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    plot.source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def short_number(value: float, position: float = 0) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{suffix}"
    return f"{round(value, 15):g}"


def short_span(seconds: float, position: float = 0) -> str:
    return f"{seconds:,g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"
