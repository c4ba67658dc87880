"""What all the figures share. Shape always repeats what colour says."""

import io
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


@matplotlib.rc_context(STYLE)
def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a file in one of the `FORMATS`. It holds no date, so a rerun gives the same."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=300, metadata=_NO_DATE[kind])
    return buffer.getvalue()
