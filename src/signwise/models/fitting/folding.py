"""`--fold`: moves one column that defines the conditions from a model's rows to its columns.

With `--fold dose`, a model sees one row for each drug, which holds the genes of every dose side by
side. The doses are then the levels of the folded column.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.io.labels import as_labels
from signwise.io.stored.scores import Scores
from signwise.models.kernel.block import KernelBlock
from signwise.models.numerics.arrays import Array
from signwise.runtime.blocks.lazy import Lazy, lazily
from signwise.runtime.messages import InputError, flag, listing, warn
from signwise.runtime.profile_stack import ProfileStack


@dataclass(frozen=True)
class Folding:
    """Where each of the P conditions goes. Without `--fold`, each is a row and there is one level.

    Attributes:
        row: Each condition's row in the model.
        level: Each condition's level of the folded column.
    """

    row: Array
    level: Array

    @classmethod
    def of(cls, scores: Scores, column: str | None) -> "Folding":
        """Fold the conditions of `scores` by `column`, or not at all if that is None."""
        n_conditions = len(scores.conditions)
        if column is None:
            return cls(np.arange(n_conditions), np.zeros(n_conditions, dtype=int))
        folded = scores.condition_column(column, flag("fold"))
        defining = [*scores.treatment_columns, *scores.context_columns]
        others = [name for name in defining if name != folded.name]
        if folded.name not in defining or not others:
            raise InputError(
                f"{scores.name}: {flag('fold')} needs one of at least two columns that define a "
                f"condition, and was given {column!r}. These scores have {listing(defining)}."
            )
        return cls(_combinations(scores, others), _combinations(scores, [str(folded.name)]))

    @property
    def n_rows(self) -> int:
        return int(self.row.max()) + 1

    @property
    def n_levels(self) -> int:
        return int(self.level.max()) + 1

    def present(self, unfolded: Array) -> Array:
        """Which rows each replicate holds, given the R x P marks of the conditions that it does."""
        replicate, condition = np.nonzero(unfolded)
        present = np.zeros((len(unfolded), self.n_rows), dtype=bool)
        present[replicate, self.row[condition]] = True
        return present

    def profiles(self, scores: ProfileStack) -> ProfileStack:
        """Fold the scores. A row has NaN for the genes of any level that it lacks."""
        if self.n_levels == 1 and (self.row == np.arange(len(self.row))).all():
            return scores
        present, n_genes = self.present(scores.present), scores.shape[2]
        # For each folded profile, the rows of the scores that hold its levels.
        sources = np.full((*present.shape, self.n_levels), -1)
        sources[:, self.row, self.level] = scores.row
        sources, values = sources[present], scores.values

        def read(rows: Array) -> Array:
            levels = np.full((len(rows), self.n_levels, n_genes), np.nan, values.dtype)
            levels[sources[rows] >= 0] = values[sources[rows][sources[rows] >= 0]]
            return levels.reshape(len(rows), -1)

        folded = Lazy(read, (len(sources), self.n_levels * n_genes), values.dtype)
        return ProfileStack(lazily(np.asarray, folded), present)

    def blocks(self, blocks: Sequence[KernelBlock]) -> list[KernelBlock]:
        """Fold the embedding. A block that varies inside a row is dropped, with a warning."""
        if self.n_levels == 1:
            return [block.take(np.argsort(self.row)) for block in blocks]
        kept = []
        for block in blocks:
            # A row is described by any of its conditions that the block knows.
            by_row = block.take(self.first_of_each_row(block.known))
            if (by_row.values[self.row] == block.values)[block.known].all():
                kept.append(by_row)
            else:
                warn(
                    f"The embedding's {block.name!r} varies with the column of {flag('fold')}, so "
                    "it is not used. Drop that option to use it."
                )
        return kept

    def first_of_each_row(self, preferred: Array) -> Array:
        """Each row's first condition that is marked in `preferred`, or else its first of all."""
        order = np.lexsort((~preferred, self.row))
        return order[np.unique(self.row[order], return_index=True)[1]]


def _combinations(scores: Scores, columns: Sequence[str]) -> Array:
    """Number the conditions from 0 by their combination of labels in `columns`."""
    label = np.zeros(len(scores.conditions), dtype=int)
    for name in columns:
        codes = as_labels(scores.conditions[name]).codes.astype(int) + 1
        label = np.unique(label * (codes.max() + 1) + codes, return_inverse=True)[1]
    return label
