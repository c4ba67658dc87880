"""From the conditions and genes of a file to the rows and columns that a model sees, and back."""

from collections.abc import Sequence

import numpy as np

from signwise.models.fitting.folding import Folding
from signwise.models.interface import Controls
from signwise.models.kernel.block import KernelBlock
from signwise.models.numerics.arrays import Array
from signwise.runtime.profile_stack import ProfileStack


class TrainingScores:
    """The scores, folded, without the rows and columns that have nothing to learn from.

    No model then has to deal with an empty profile, condition or gene. The `per_` methods take a
    model's results back to the conditions and genes of the file.

    Attributes:
        scores: The profiles that the model sees.
        controls: The controls of those profiles.
        present: R x P, by the file's conditions: true for the profiles that hold any value.
        replicated: Whether any condition has more than one such profile.
    """

    def __init__(self, scores: ProfileStack, folding: Folding, controls: Controls) -> None:
        self._folding = folding
        scores = scores.without_empty()
        self.present = scores.present
        self.replicated = bool((self.present.sum(axis=0) > 1).any())
        folded = folding.profiles(scores)
        values = folded.values
        self._measured = folded.holding(~np.isnan(values)).total()
        # A gene whose scores are all 0, as when it is never detected, would pass for noiseless.
        self._columns = np.asarray(((values > 0) | (values < 0)).any(axis=0))
        if not self._columns.any():
            self._columns = np.asarray(self._measured.any(axis=0))
        self._measured &= self._columns
        self._rows = np.asarray(self._measured.any(axis=1))
        # A folded row goes by the controls of its first condition in each replicate.
        first = np.array([folding.first_of_each_row(own)[self._rows] for own in self.present])
        self.controls = Controls(*(np.take_along_axis(own, first, axis=1) for own in controls))
        if not self._columns.all():
            folded = folded.holding(values.compress(self._columns, axis=1)).without_empty()
        self.scores = ProfileStack(folded.values, folded.present.compress(self._rows, axis=1))

    def blocks(self, folded: Sequence[KernelBlock]) -> list[KernelBlock]:
        """The blocks of a `folded` embedding, cut to the model's rows and scaled on them."""
        return [block.take(self._rows).normalised() for block in folded]

    def per_pair(self, values: Array, *, fill: float = 0) -> Array:
        """Return P x G float32, with `fill` for every pair that no training replicate measured."""
        if self._measured.all():
            full = values.astype(np.float32, copy=False)
        else:
            full = np.empty(self._measured.shape, dtype=np.float32)
            full[np.ix_(self._rows, self._columns)] = values
            full[~self._measured] = fill
        folding = self._folding
        by_level = full.reshape(folding.n_rows, folding.n_levels, -1)
        return np.asarray(by_level[folding.row, folding.level])

    def per_condition(self, values: Array) -> Array:
        """Return P rows, with NaN for a condition that has no training scores."""
        full = np.full((len(self._rows), values.shape[1]), np.nan)
        full[self._rows] = values
        return np.asarray(full[self._folding.row])

    def per_profile(self, values: Array) -> Array:
        """Return P x R, from a row for each replicate, with NaN for a profile that is absent."""
        full = self.per_condition(values.T)
        full[~self.present.T] = np.nan
        return full

    def per_gene(self, values: Array) -> Array:
        """Return G rows, in which the levels of a folded column lie side by side."""
        full = np.zeros((len(self._columns), values.shape[1]), dtype=np.float32)
        full[self._columns] = values
        return np.hstack(np.split(full, self._folding.n_levels))
