"""Groups of similar conditions, between which the approximate kernel is zero."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.sparse_block import SparseBlock
from signwise.models.numerics.arrays import Array

# Chosen by judgement, not tuned: a rough principal axis is enough to cut along.
_POWER_ITERATIONS = 8


def _distinct_rows(values: Array) -> Array:
    """Label the rows of `values` so that equal rows, and all unknown rows, share a label."""
    labels: dict[bytes, int] = {}
    return np.array([labels.setdefault(row.tobytes(), len(labels)) for row in values])


def partition(blocks: Sequence[KernelBlock], n_conditions: int, *, size: int) -> list[Array]:
    """Split the conditions into groups of at most `size`, by repeated halving.

    The block with the most distinct values says what the treatment is (a drug, a gene). It is
    cut first, and never between equal rows, so that the doses and contexts of a drug stay together.

    Returns:
        The positions of each group's conditions, in ascending order.
    """
    labelled = [(block, _distinct_rows(block.values)) for block in blocks if n_conditions > size]
    labelled.sort(key=lambda pair: -pair[1].max())
    groups, pending = [], [np.arange(n_conditions)]
    while pending:
        rows = pending.pop()
        if len(rows) <= size:
            groups.append(np.sort(rows))
            continue
        cuts = np.arange(1, len(rows))
        for block, labels in labelled:
            if np.ptp(labels[rows]):
                rows = rows[_order_along_main_axis(block, rows, labels[rows])]
                cuts = np.flatnonzero(np.diff(labels[rows])) + 1
                break
        # Aim at whole multiples of the group size, so that the groups come out nearly full.
        pieces = -(-len(rows) // size)
        cut = cuts[np.abs(cuts - len(rows) * (pieces // 2) / pieces).argmin()]
        pending += [rows[cut:], rows[:cut]]
    return groups


def _order_along_main_axis(block: KernelBlock, rows: Array, labels: Array) -> Array:
    """An order of `rows` in which similar conditions are near, and equal ones are adjacent."""
    if block.categorical:
        return np.argsort(labels, kind="stable")
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    if isinstance(block, SparseBlock):
        position = _sparse_positions(block.matrix(rows[first]))
    else:
        position = _positions(np.nan_to_num(block.values[rows[first]]))
    return np.lexsort((labels, position[inverse]))


def _positions(points: Array) -> Array:
    """Each point's place on the first principal axis, by power iteration from the farthest one."""
    points -= points.mean(axis=0)
    position = points @ points[np.einsum("ph,ph->p", points, points).argmax()]
    for _ in range(_POWER_ITERATIONS):
        axis = position @ points
        position = points @ (axis / (np.linalg.norm(axis) or 1))
    return np.asarray(position)


def _sparse_positions(points: sparse.csr_array) -> Array:
    """`_positions`, with the centre taken out of each product so that the zeros stay zeros."""
    points = points.astype(np.float64)
    centre = points.mean(axis=0)
    farthest = (points.power(2).sum(axis=1) - 2 * (points @ centre)).argmax()
    axis = points[[farthest]].toarray()[0] - centre
    for _ in range(_POWER_ITERATIONS):
        axis = points.T @ (points @ axis - centre @ axis)
        axis /= np.linalg.norm(axis) or 1
    return np.asarray(points @ axis - centre @ axis)
