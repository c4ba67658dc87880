"""What the readers give for a file, in a form that can be compared with a library's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions


class Read(NamedTuple):
    values: np.ndarray
    samples: list
    genes: list
    columns: dict


def whole(screen):
    matrix = screen.matrix
    block = matrix.read(0, len(matrix.extents()) - 1)
    if not isinstance(block, np.ndarray):
        shape = matrix.shape if matrix.by_sample else matrix.shape[::-1]
        block = sparse.csr_matrix(block[::-1], shape=shape).toarray()
    return block if matrix.by_sample else block.T


def plain(column):
    """A column as a list, with None where a value is missing."""
    return [None if gap else value for value, gap in zip(column, column.isna(), strict=True)]


def read(source, **options):
    with open_screen(source, ReadOptions(**options)) as screen:
        samples = screen.samples
        columns = {name: plain(samples.read(name)) for name in samples.columns}
        return Read(whole(screen), samples.ids(), screen.genes.ids(), columns)


def assert_agrees(ours, values, obs, genes):
    np.testing.assert_array_equal(ours.values, sparse.csr_matrix(values).toarray())
    assert (ours.samples, ours.genes) == (list(obs.index), list(genes))
    assert ours.columns == {name: plain(column) for name, column in obs.items()}
