"""What was asked of `evaluate`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.calling.catalogue import RuleName, ShamAction
from signwise.calling.common_shift import CommonShift, common_shift
from signwise.calling.effects.moderated import Moderated
from signwise.calling.effects.pools import Pools
from signwise.calling.effects.sizes import moderated_effects
from signwise.calling.inputs.estimators import Split, replicate_mean
from signwise.calling.partition import Partition
from signwise.calling.q_values import adjusted_pairs, rounded_up
from signwise.io.labels import as_labels, natural_order
from signwise.io.stored.arms import read_arms
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import Large, kept, lazily, picked, summed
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
        memory: The budget, in bytes.
        least_of_baseline: If the genes are sets: what a shared baseline adds through their members.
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
    min_effect: float
    shams: ShamAction
    whole_scores: Scores
    discordant: np.ndarray
    memory: int
    least_of_baseline: Large | None = None

    @cached_property
    def moderated(self) -> Moderated:
        """Every pair's effect size and its error, from all the replicates."""
        scores, support = self.scores, None
        if "support" in scores.data.layers:
            support = replicate_mean(scores, scores.replicates, "support")
        return moderated_effects(scores, support, self.least_of_baseline)

    @cached_property
    def arms(self) -> Scores | None:
        """The conditions that trends or pools are made of."""
        return read_arms(self.scores)

    @cached_property
    def pools(self) -> Pools | None:
        """What each of them shows, if they were pooled."""
        if self.arms is None or "amount" in self.arms.conditions:
            return None
        return Pools(self.scores, self.arms)

    @cached_property
    def shift(self) -> CommonShift | None:
        """Any shift of nearly every gene in nearly every condition."""
        # A reference that moves every gene is an answer, and no fault of the controls.
        return None if self.scores.contrast else common_shift(self.scores)

    @property
    def tests_effects(self) -> bool:
        """Whether a sign that repeats is not enough, and a call must also pass a t test."""
        return bool(self.min_effect or self.scores.shared_baseline.any())

    def effect_q_values(self, partition: Partition, estimate: Large) -> Large:
        """The q-values of the claims that effects exceed `min_effect`, or else a column of 0.

        Args:
            partition: The conditions, in their subsets.
            estimate: P x G, whose signs are claimed.
        """
        if not self.tests_effects:
            return np.zeros((len(partition.rows), 1), np.float32)
        p = self.moderated.p_values(estimate, self.judged_pairs(self.split.train), self.min_effect)
        real = ~self.scores.is_sham[partition.rows]
        q = adjusted_pairs(kept(np.asarray, picked(p, partition.rows)), partition, real)
        is_tested = (self.scores.shared_baseline[partition.rows] > 0) | bool(self.min_effect)
        return lazily(lambda own, tested: rounded_up(own) * tested, q, is_tested[:, None])

    def judged_pairs(self, train: list[str]) -> Large:
        """Conditions x genes: whether `genes` and `min_support` allow a pair to be called.

        Args:
            train: The replicates whose mean support counts.
        """
        scores, genes, least = self.scores, self.genes, self.min_support
        if "support" not in scores.data.layers:
            return np.broadcast_to(genes, (len(scores.conditions), len(genes)))
        return lazily(lambda own: genes & ~(own < least), replicate_mean(scores, train, "support"))

    def judged_counts(self, train: list[str]) -> tuple[int, int | None]:
        """The genes that can be called anywhere, and the real pairs with too little support.

        The latter is None if the scores have no support.
        """
        real = ~self.scores.is_sham
        by_gene, judged = summed(
            lambda own, real: (own.any(axis=0), own[real].sum()), self.judged_pairs(train), real
        )
        rare = int(real.sum() * self.genes.sum() - judged)
        return int(by_gene.sum()), rare if "support" in self.scores.data.layers else None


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
