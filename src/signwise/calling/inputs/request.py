"""What was asked of `evaluate`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.calling.catalogue import RuleName, ShamAction
from signwise.calling.inputs.estimators import Split, replicate_mean
from signwise.io.labels import as_labels, natural_order
from signwise.io.stored.scores import Scores
from signwise.runtime.messages import InputError, flag


@dataclass(frozen=True)
class Request:
    """The options of `evaluate`, once they are checked. It explains those that are not listed here.

    Attributes:
        split: The replicates that the estimators saw, and those that they did not.
        subsets: The positions of the conditions that have each label of `by`. Empty without `by`.
        genes: A mask of the genes to judge.
        whole_scores: The scores as they were given.
        discordant: R x P, true for those of their profiles that are NaN in `scores`, since the fit
            left them out.
    """

    scores: Scores
    split: Split
    rule: RuleName
    target: float
    confidence: float
    modules: str | None
    by: str | None
    subsets: dict[str, np.ndarray]
    genes: np.ndarray
    min_support: float
    shams: ShamAction
    whole_scores: Scores
    discordant: np.ndarray

    def judged_pairs(self, train: list[str]) -> tuple[np.ndarray, int | None]:
        """Apply `genes` and `min_support`.

        Args:
            train: The replicates whose mean support counts.

        Returns:
            A conditions x genes mask of the pairs that may be called, and how many pairs of real
            conditions have too little support. That is None if the scores have no support.
        """
        scores = self.scores
        judged = np.tile(self.genes, (len(scores.conditions), 1))
        if "support" not in scores.data.layers:
            return judged, None
        rare = judged & (replicate_mean(scores, train, "support") < self.min_support)
        return judged & ~rare, int(rare[~scores.is_sham].sum())


def conditions_by_label(scores: Scores, column: str) -> dict[str, np.ndarray]:
    """The positions of the conditions that have each label of the `--by` column, without shams."""
    real = np.flatnonzero(~scores.is_sham)
    labels = as_labels(scores.condition_column(column, flag("by")))
    members = pd.Series(real).groupby(labels[real], observed=True).indices
    if not members:
        raise InputError(
            f"{scores.name}: {flag('by', column)} has no labels. Choose another column."
        )
    return {label: real[members[label]] for label in sorted(members, key=natural_order)}
