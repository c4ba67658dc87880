"""A block of an embedding, as a model sees it: one point for each condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from signwise.models.numerics.arrays import Array

# Derived: two rows of a one-hot block differ in two columns, so this factor puts them 1 apart.
ONE_HOT_SCALE = 0.5**0.5


@dataclass(frozen=True)
class KernelBlock:
    """A named group of an embedding's columns, such as a drug's structure or its dose.

    Attributes:
        name: What messages call the block.
        values: P x H coordinates. A row with NaN is a condition that the block does not know.
        columns: The names of the H columns.
        categorical: Whether the columns are the one-hot code of a label.
    """

    name: str
    values: Array
    columns: Sequence[str]
    categorical: bool = False

    @property
    def known(self) -> Array:
        """For each condition, whether it has coordinates."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Array) -> "KernelBlock":
        """The block of some conditions, given by position or mask."""
        return replace(self, values=self.values[rows])

    def points(self, rows: Array) -> tuple[Array, Array]:
        """Return the coordinates of the conditions `rows`, and the positions of those columns.

        A sparse block leaves out the columns that are 0 in all these conditions.
        """
        return self.values[rows], np.arange(self.width)

    def normalised(self) -> "KernelBlock":
        """Drop the constant columns, and scale the rest. Unknown conditions stay NaN.

        Two labels of a one-hot block then lie 1 apart. Any other block has a mean squared
        distance of 1 between its conditions.
        """
        known = self.known
        seen = self.values[known]
        varies = np.flatnonzero((seen != seen[:1]).any(axis=0))
        names = [self.columns[i] for i in varies.tolist()]
        if self.categorical and len(varies) == 2:
            # Two levels are one choice: only the sum of their two alphas could be learnt.
            varies, names, scale = varies[:1], [self.name], 1.0
        elif self.categorical or not len(varies):
            scale = ONE_HOT_SCALE
        else:
            scale = float(2 * seen[:, varies].var(axis=0, dtype=np.float64).sum()) ** -0.5
        values: Array
        if not len(varies):
            values, names = np.zeros((len(known), 1), dtype=np.float32), [self.name]
        elif self.categorical:
            values = self.values[:, varies] * scale
        else:
            values = (self.values[:, varies] - seen[:, varies].mean(axis=0)) * scale
        values[~known] = np.nan
        return KernelBlock(self.name, values, names, self.categorical)
