"""From the conditions and genes of a file to the rows and columns that a model sees, and back.

Folding moves one treatment column from the rows to the columns. Rows and columns without any
training score are left out, so that no model has to deal with them.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.errors import InputError, listing
from signwise.io.labels import as_labels
from signwise.io.stored.scores import Scores
from signwise.models.estimate import Array, Controls
from signwise.models.kernel import Block
from signwise.profile_stack import ProfileStack

logger = logging.getLogger(__name__)


def combinations(scores: Scores, columns: Sequence[str]) -> Array:
    """Number the conditions from 0 by their combination of labels in `columns`."""
    label = np.zeros(len(scores.conditions), dtype=int)
    for name in columns:
        codes = as_labels(scores.conditions[name]).codes.astype(int) + 1
        label = np.unique(label * (codes.max() + 1) + codes, return_inverse=True)[1]
    return label


@dataclass(frozen=True)
class Fold:
    """Each condition's row, and its level of the folded column; without folding, one level."""

    row: Array
    level: Array

    @classmethod
    def of(cls, scores: Scores, column: str | None) -> "Fold":
        n_conditions = len(scores.conditions)
        if column is None:
            return cls(np.arange(n_conditions), np.zeros(n_conditions, dtype=int))
        folded = scores.condition_column(column, "--fold")
        defining = [*scores.treatment_columns, *scores.context_columns]
        others = [name for name in defining if name != folded.name]
        if folded.name not in defining or not others:
            raise InputError(
                f"{scores.name}: --fold needs one of at least two columns that define a condition, "
                f"and was given {column!r}. These scores have {listing(defining)}."
            )
        return cls(combinations(scores, others), combinations(scores, [str(folded.name)]))

    @property
    def n_rows(self) -> int:
        return int(self.row.max()) + 1

    @property
    def n_levels(self) -> int:
        return int(self.level.max()) + 1

    def present(self, wells: Array) -> Array:
        """Which of the R x rows wells exist, given which of the R x P do."""
        replicate, condition = np.nonzero(wells)
        present = np.zeros((len(wells), self.n_rows), dtype=bool)
        present[replicate, self.row[condition]] = True
        return present

    def wells(self, scores: ProfileStack) -> ProfileStack:
        """R x P x G to R x rows x (levels G), with NaN for a combination that does not exist."""
        if self.n_levels == 1 and (self.row == np.arange(len(self.row))).all():
            return scores
        present, n_genes = self.present(scores.present), scores.shape[2]
        values = np.full((present.sum(), self.n_levels, n_genes), np.nan, scores.values.dtype)
        folded = ProfileStack(values.reshape(-1, self.n_levels * n_genes), present)
        replicate, condition = np.nonzero(scores.present)
        values[folded.row[replicate, self.row[condition]], self.level[condition]] = scores.values
        return folded

    def blocks(self, blocks: Sequence[Block]) -> list[Block]:
        """The blocks that describe rows; one that describes the folded column is dropped."""
        if self.n_levels == 1:
            return [block.take(np.argsort(self.row)) for block in blocks]
        kept = []
        for block in blocks:
            # A row is described by any of its conditions that the block knows.
            by_row = block.take(_first_present(self.row, block.known))
            if (by_row.values[self.row] == block.values)[block.known].all():
                kept.append(by_row)
            else:
                logger.warning("The block %r varies with --fold's column: not used.", block.name)
        return kept


def _first_present(row: Array, present: Array) -> Array:
    order = np.lexsort((~present, row))
    return order[np.unique(row[order], return_index=True)[1]]


class Layout:
    """The training scores as a model sees them, in `scores`, and the way back.

    No well of those scores is all NaN.
    """

    def __init__(self, scores: ProfileStack, fold: Fold, controls: Controls) -> None:
        self._fold = fold
        scores = scores.without_empty()
        self.wells = scores.present  # R x P
        folded = fold.wells(scores)
        values = folded.values
        self._measured = folded.holding(~np.isnan(values)).total()
        # A gene whose scores are all 0, as when it is never detected, would pass for noiseless.
        self._columns = np.asarray(((values > 0) | (values < 0)).any(axis=0))
        if not self._columns.any():
            self._columns = np.asarray(self._measured.any(axis=0))
        self._measured &= self._columns
        self._rows = np.asarray(self._measured.any(axis=1))
        self.replicated = bool((self.wells.sum(axis=0) > 1).any())
        # A folded row goes by the controls of its first condition in each replicate.
        first = np.array([_first_present(fold.row, own)[self._rows] for own in self.wells])
        self.controls = Controls(*(np.take_along_axis(own, first, axis=1) for own in controls))
        if not self._columns.all():
            folded = folded.holding(values.compress(self._columns, axis=1)).without_empty()
        self.scores = ProfileStack(folded.values, folded.present.compress(self._rows, axis=1))

    def blocks(self, blocks: Sequence[Block]) -> list[Block]:
        """`blocks` describe the rows of the fold."""
        return [block.take(self._rows).normalised() for block in blocks]

    def per_pair(self, values: Array, *, fill: float = 0) -> Array:
        """To P x G float32, with `fill` for every pair that no training replicate measured."""
        if self._measured.all():
            full = values.astype(np.float32, copy=False)
        else:
            full = np.empty(self._measured.shape, dtype=np.float32)
            full[np.ix_(self._rows, self._columns)] = values
            full[~self._measured] = fill
        fold = self._fold
        return np.asarray(full.reshape(fold.n_rows, fold.n_levels, -1)[fold.row, fold.level])

    def per_condition(self, values: Array) -> Array:
        """To P rows, with NaN for a condition without training scores."""
        full = np.full((len(self._rows), values.shape[1]), np.nan)
        full[self._rows] = values
        return np.asarray(full[self._fold.row])

    def per_gene(self, values: Array) -> Array:
        """To G rows; the levels of a folded column lie side by side."""
        full = np.zeros((len(self._columns), values.shape[1]), dtype=np.float32)
        full[self._columns] = values
        return np.hstack(np.split(full, self._fold.n_levels))
