"""Values that do not mean what they seem to: a number that marks a gap, and qPCR's Ct values."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from signwise.io.screens.matrix import DenseMatrix
from signwise.io.screens.screen import ReadOptions, Screen
from signwise.runtime.messages import InputError, flag

_CT_TITLE = re.compile(r"(^|[\s_.(])(δ|d|delta)?c[tqт]($|[\s_.)])")
_UNAMPLIFIED = {"undetermined", "no ct", "no cq"}
# A Ct becomes the amount of template whose log2 is this less the Ct.
_LAST_CYCLE, _LARGEST_CT = 40, 60


def is_ct_title(title: str) -> bool:
    return _CT_TITLE.search(title.casefold()) is not None


def look_like_ct(titles: Sequence[str], cells: Iterable[str]) -> bool:
    """Whether a table's titles, or some of its cells, are those of a qPCR instrument."""
    is_titled = sum(map(is_ct_title, titles)) > max(1, len(titles) / 2)
    return is_titled or not _UNAMPLIFIED.isdisjoint(map(str.casefold, cells))


def apply_conventions(screen: Screen, options: ReadOptions) -> None:
    """From now on, read `options.missing` as NaN and, with `options.ct`, a Ct as an amount."""
    if screen.looks_like_ct and not options.ct:
        screen.notes.append(
            "looks like qPCR Ct values, where a higher value is less RNA. If it is, add "
            f"{flag('ct', True)}: without it, a call of 'up' means that the gene went down."
        )
    if not (options.missing or options.ct):
        return
    if not isinstance(screen.matrix, DenseMatrix):
        raise InputError(
            f"{screen.name} is stored sparsely, as counts are, and {flag('missing')} and "
            f"{flag('ct', True)} need a dense matrix. Save it as one."
        )
    screen.matrix.placeholders += options.missing
    if options.ct:
        screen.matrix.convert = partial(_amounts, screen.name)


def _amounts(name: str, cycles: np.ndarray) -> np.ndarray:
    if (beyond := np.abs(cycles) > _LARGEST_CT).any():
        value = float(cycles[beyond][0])
        raise InputError(
            f"{name} holds {value:g}, which is no Ct. If it stands for no amplification, add "
            f"{flag('missing', int(value) if value.is_integer() else value)}. If the values are "
            f"amounts, drop {flag('ct', True)}."
        )
    return np.asarray(2.0 ** (_LAST_CYCLE - cycles.astype(float)))
