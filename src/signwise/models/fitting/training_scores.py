"""From the conditions and genes of a file to the rows and columns that a model sees, and back."""

from collections.abc import Sequence

import numpy as np

from signwise.models.fitting.folding import Folding
from signwise.models.interface import Controls
from signwise.models.kernel.block import KernelBlock
from signwise.models.numerics.arrays import Array
from signwise.runtime.blocks.lazy import Large, lazily, picked, summed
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
        signed, seen = summed(
            lambda own: (((own > 0) | (own < 0)).any(axis=0), (own == own).sum(axis=0)),
            folded.values,
        )
        # A gene whose scores are all 0, as when it is never detected, would pass for noiseless.
        self._columns = columns = signed if signed.any() else seen > 0
        self._has_gaps = bool((seen[columns] < len(folded.values)).any())
        if not columns.all():
            values = lazily(lambda own: own.compress(columns, axis=1), folded.values)
            folded = folded.holding(values).without_empty()
        self._rows = np.asarray(folded.present.any(axis=0))
        # A folded row goes by the controls of its first condition in each replicate.
        first = np.array([folding.first_of_each_row(own)[self._rows] for own in self.present])
        self.controls = Controls(*(np.take_along_axis(own, first, axis=1) for own in controls))
        self.scores = ProfileStack(folded.values, folded.present.compress(self._rows, axis=1))

    def blocks(self, folded: Sequence[KernelBlock]) -> list[KernelBlock]:
        """The blocks of a `folded` embedding, cut to the model's rows and scaled on them."""
        return [block.take(self._rows).normalised() for block in folded]

    def per_pair(self, values: Large, *, fill: float = 0) -> Large:
        """Return P x G float32, with `fill` for every pair that no training replicate measured."""
        folding, columns = self._folding, self._columns
        if self._has_gaps:
            values = lazily(
                lambda own, some: np.where(some.sum_and_count()[1], own, fill), values, self.scores
            )

        def unfolded(own: Array, is_known: Array, level: Array) -> Array:
            if columns.all() and is_known.all() and folding.n_levels == 1:
                return own.astype(np.float32, copy=False)
            full = np.full((len(own), len(columns)), fill, np.float32)
            full[np.ix_(is_known, columns)] = own[is_known]
            return np.asarray(
                full.reshape(len(own), folding.n_levels, -1)[np.arange(len(own)), level]
            )

        row = np.maximum(np.cumsum(self._rows) - 1, 0)[folding.row]
        return lazily(unfolded, picked(values, row), self._rows[folding.row], folding.level)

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
