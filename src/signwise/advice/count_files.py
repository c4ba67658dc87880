"""Count files of one sample each, put together as the one screen that `info` looks at."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from signwise.io.labels import made_unique
from signwise.io.screens.formats.counters import ONE_SAMPLE
from signwise.io.screens.matrix import DenseMatrix
from signwise.io.screens.screen import Annotations, Screen, names_of
from signwise.runtime.messages import InputError

ALL_TOGETHER = (
    "This file holds one sample. For a proposal, pass all the count files together, with a sheet "
    "that has a row for each, with its name and its treatment: `signwise info FILE... --metadata "
    "SHEET`."
)


def is_count_file(screen: Screen) -> bool:
    return screen.format.endswith(ONE_SAMPLE)


def require_one_sample_each(screens: Sequence[Screen]) -> None:
    for screen in screens:
        if screen.samples.length > 1 or not isinstance(screen.matrix, DenseMatrix):
            raise InputError(
                f"{screen.name} is no count file of one sample, and `info` takes several files "
                "only if they all are. Pass this one alone, and add the others to the `zscore` "
                "command that is proposed."
            )


def stacked(screens: Sequence[Screen]) -> Screen:
    """One screen of these count files, with the genes of the first.

    Args:
        screens: Each holds one sample, with the columns that a sheet gave it.
    """
    first, name = screens[0], names_of(screens)
    genes = pd.Index(made_unique(first.genes.ids()))
    values = np.empty((len(screens), len(genes)), np.float32)
    for row, screen in zip(values, screens, strict=True):
        content = screen.matrix.read(0, 1 if screen.matrix.by_sample else screen.genes.length)
        counts = pd.Series(np.asarray(content).ravel(), made_unique(screen.genes.ids()))
        row[:] = counts.reindex(genes, fill_value=0)

    def read(column: str, part: slice) -> pd.Series:
        return pd.concat([own.samples.read(column) for own in screens[part]])

    ids = [screen.samples.ids()[0] for screen in screens]
    shared = [c for c in first.samples.columns if all(c in own.samples.columns for own in screens)]
    samples = Annotations(name, len(ids), ids.__getitem__, {c: partial(read, c) for c in shared})
    format = f"{first.format} each"
    matrix = DenseMatrix(name, values)
    return Screen(name, format, matrix, samples, first.genes, first.layers, notes=first.notes)
