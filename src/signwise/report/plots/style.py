"""What all the figures share. Shape always repeats what colour says."""

import io
import textwrap
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from signwise.runtime.messages import shorten

FORMATS = ("png", "svg", "pdf")
# From Okabe and Ito's palette.
UP, DOWN, GREY = "#D55E00", "#0072B2", "#8c8c8c"
MARKS: dict[int, dict[str, Any]] = {
    1: {"marker": "^", "color": UP, "label": "called up"},
    -1: {"marker": "v", "color": DOWN, "label": "called down"},
    0: {"marker": "o", "color": GREY, "label": "not called"},
}
UNJUDGED: dict[str, Any] = {"marker": "x", "color": GREY, "label": "not judged"}
REPLICATE: dict[str, Any] = {"marker": ".", "color": "#333333", "label": "one replicate"}
# As many as fit on a page.
MOST_PANELS = 30
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "signwise",
    # Text stays editable in a drawing program.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_NO_DATE = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def label(text: str, most: int = 40) -> str:
    """A user's text on one line. A long one loses its middle, since ids often differ at the end."""
    if len(text) > most:
        text = shorten(text, most - most // 3) + text[-(most // 3) :]
    return "".join(c if c.isprintable() else " " for c in text)


def panel_grid(titles: list[str], *, height: float) -> tuple[Figure, list[Any]]:
    """A figure of small panels with one y axis, given their x titles and height in inches."""
    count = len(titles)
    columns = min(count, 5 if count in (5, 10) or count > 16 else 4)
    lines = -(-count // columns)
    size = max(4.5, 1.75 * columns + 0.6), max(3.2, height * lines + 1.2)
    figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(lines, columns, sharey=True, squeeze=False).ravel())
    for i, axes in enumerate(panels):
        axes.tick_params(labelsize=7)
        axes.margins(x=0.08)
        if i >= count:
            axes.remove()
        elif i >= count - columns or len(set(titles)) > 1:
            axes.set_xlabel(label(titles[i], 24), fontsize=8)
    return figure, panels[:count]


def add_caption(figure: Figure, text: str) -> None:
    """Make the figure taller, by a strip on top that holds the text, if there is any."""
    if not text:
        return
    width, height = figure.get_size_inches()
    lines = textwrap.wrap(label(text, 600), int(17 * width))
    taller = height + 0.125 * len(lines) + 0.08
    figure.set_size_inches(width, taller)
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0, 1, height / taller))
    if title := figure.get_suptitle():
        figure.suptitle(title, y=(height - 0.05) / taller, fontsize=10)
        engine.set(rect=(0, 0, 1, (height - 0.25) / taller))
    figure.text(
        0.5, 1 - 0.05 / taller, "\n".join(lines), ha="center", va="top", size=7, c="#555555"
    )


@matplotlib.rc_context(STYLE)
def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a file in one of the `FORMATS`. It holds no date, so a rerun gives the same."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=300, metadata=_NO_DATE[kind])
    return buffer.getvalue()
