"""One look for every figure. Colours are Okabe and Ito's, or run from light to dark, so they read in grey too."""

import base64
import functools
import io
import textwrap
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from surrogate.study.files import write_whole

Arguments = ParamSpec("Arguments")
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE, INK = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
    "#1a1a1a",
)
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
LINES = ("-", "--", "-.", ":")
MARKERS = "osD^vP*"
POSSIBLE, CERTAIN, BUILDING, WATER, ALARM = "#FDB863", "#8C2D04", "#50555c", "#d3e4ee", "#9b1c1c"
ALARM_BOX = {"fc": "#fdf0f0", "ec": ALARM, "lw": 1.2, "pad": 4}
SEVERITY = "YlOrRd"
_RC: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "hatch.linewidth": 0.5,
    "text.parse_math": False,  # a title may hold a dollar sign
    "axes.prop_cycle": cycler(color=SERIES),
}


class Picture(Figure):
    """A figure that shows itself in a notebook with no pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @functools.wraps(draw)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_RC):
            return draw(*args, **kwargs)

    return in_style


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    columns = max(min(columns, count), 1)
    rows = max(-(-count // columns), 1)
    figure = Picture((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(text, width))


def png(figure: Figure, dpi: int = 120) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_RC):
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    write_whole(path, png(figure))
    return path


def plain_log(axis: Any) -> None:
    """Labels a log axis without the mathtext that `_RC` turns off."""
    axis.set_major_formatter(matplotlib.ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def picture(figure: Figure, description: str) -> str:
    """As an HTML image."""
    data = base64.b64encode(png(figure, 100)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def headed(figure: Figure, title: str, warnings: Iterable[str]) -> Figure:
    """A title above a figure of panels, and its warnings in a box below."""
    wide, tall = figure.get_size_inches()
    wide = max(wide, 7.0)
    title, alarm = (
        wrapped(title, int(10.5 * wide)),
        "\n".join(wrapped(f"WARNING: {own}", int(11.5 * wide)) for own in warnings),
    )
    figure.set_size_inches(wide, tall + 0.22 * (title.count("\n") + 1) + 0.16 * len(alarm.splitlines()))
    figure.get_layout_engine().set(h_pad=0.1)  # type: ignore[union-attr, call-arg]
    figure.suptitle(title, x=0.01, ha="left", weight="bold", size=11)
    if alarm:
        figure.supxlabel(alarm, x=0.015, ha="left", size=9, color=ALARM, weight="bold", bbox=ALARM_BOX)
    return figure
