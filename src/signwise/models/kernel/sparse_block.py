"""A block that is mostly zeros, such as a one-hot block with thousands of labels."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from signwise.models.kernel.block import ONE_HOT_SCALE, KernelBlock
from signwise.models.numerics.arrays import Array


@dataclass(frozen=True)
class SparseBlock(KernelBlock):
    """A block that stores each of its distinct points once, in a sparse matrix.

    Attributes:
        levels: The distinct points, each a row of H coordinates.
        values: P x 1, each condition's row of `levels`, or NaN if it is unknown. So, as in any
            block, two conditions have equal `values` exactly if they lie at one point.
    """

    levels: sparse.csr_array = field(kw_only=True)

    @classmethod
    def of(
        cls, name: str, matrix: sparse.csr_array, columns: list[str], categorical: bool
    ) -> "SparseBlock":
        """Build the block from a P x H `matrix`, in which any NaN marks its row as unknown.

        The matrix must have sorted indices, and store no duplicate and no zero.
        """
        known = ~np.isnan(matrix @ np.zeros(matrix.shape[1], matrix.dtype))
        seen = matrix[known]
        numbers: dict[bytes, int] = {}
        level = [
            numbers.setdefault(seen.indices[a:b].tobytes() + seen.data[a:b].tobytes(), len(numbers))
            for a, b in pairwise(seen.indptr.tolist())
        ]
        values = np.full((len(known), 1), np.nan)
        values[known, 0] = level
        first = np.unique(level, return_index=True)[1]
        return cls(name, values, columns, categorical, levels=seen[first])

    @property
    def width(self) -> int:
        return int(self.levels.shape[1])

    def matrix(self, rows: Array) -> sparse.csr_array:
        """The coordinates of these conditions, with zeros for an unknown one."""
        level = self.values[rows, 0]
        known = np.flatnonzero(~np.isnan(level))
        chosen = self.levels[level[known].astype(int)]
        lengths = np.zeros(len(level) + 1, int)
        lengths[known + 1] = np.diff(chosen.indptr)
        shape = len(level), self.width
        return sparse.csr_array((chosen.data, chosen.indices, lengths.cumsum()), shape)

    def points(self, rows: Array) -> tuple[Array, Array]:
        matrix = self.matrix(rows)
        # One column is always there, to hold the NaN of an unknown condition.
        used = np.union1d(matrix.indices, [0])
        return self._dense(rows, matrix[:, used]), used

    def normalised(self) -> KernelBlock:
        """As for a dense block, but not centred, which changes no distance."""
        seen = self.matrix(np.flatnonzero(self.known))
        varies = np.zeros(0, int)
        if seen.shape[0]:
            varies = np.flatnonzero((seen.max(axis=0) != seen.min(axis=0)).toarray())
        names = [self.columns[i] for i in varies.tolist()]
        if len(varies) <= 2:
            rows, kept = np.arange(len(self.values)), varies if names else [0]
            values = self._dense(rows, self.matrix(rows)[:, kept])
            return KernelBlock(
                self.name, values, names or [self.name], self.categorical
            ).normalised()
        if self.categorical:
            scale = ONE_HOT_SCALE
        else:
            scale = (2 * _total_variance(seen[:, varies])) ** -0.5
        return replace(self, columns=names, levels=self.levels[:, varies] * scale)

    def _dense(self, rows: Array, matrix: sparse.csr_array) -> Array:
        values: Array = matrix.toarray()
        values[np.isnan(self.values[rows, 0])] = np.nan
        return values


def _total_variance(matrix: sparse.csr_array) -> float:
    """The sum of the columns' variances."""
    n_rows, n_columns = matrix.shape
    mean = np.bincount(matrix.indices, matrix.data, n_columns) / n_rows
    zeros = n_rows - np.bincount(matrix.indices, minlength=n_columns)
    return float(np.square(matrix.data - mean[matrix.indices]).sum() + zeros @ mean**2) / n_rows
