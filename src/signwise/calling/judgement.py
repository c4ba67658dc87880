"""What applying a rule gives, whichever kind of fit it judged."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from signwise.calling.record import Activity
from signwise.calling.subsets import SubsetResults
from signwise.calling.summary.entries import EstimatorSummary
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.messages import flag

EMPTY_IS_VALID = "Finding nothing can be the right answer."
NOTHING_JUDGED = (
    "No gene could be checked in any condition: each is too rarely detected, or lacks a value in "
    "the replicates on one side of the check. See that the same conditions are in two replicates "
    f"or more and, if the counts are very low, lower {flag('min_support')}."
)


@dataclass(frozen=True)
class Judgement:
    """The calls of every estimator. They come in the user's order, with the raw mean last.

    Attributes:
        estimators: Each one's counts under each rule, by its name.
        sets: Each one's calls under the rule that was asked for.
        q_values: Conditions x genes, the first one's. A pair that it never calls has 1.
        curves: Their CSEP curves, as one table.
        subsets: The same inside each label of `by`, if that was given.
        why_empty: Why the first estimator has no calls, or None if it has some.
        judged_genes: How many genes could be called in at least one condition.
        unsupported: How many pairs have too little support. None if the scores have none.
        n_modules: How many groups of conditions are taken to err independently.
        sham_calls: The first estimator's calls on shams: their conditions, and their genes.
        untried_shams: How many shams had no pair that could have been called.
        rotations: For a cross-fit, the replicates that each rotation hid.
        activity: For a cross-fit, the first estimator's test of each condition.
    """

    estimators: dict[str, EstimatorSummary]
    sets: dict[str, pd.DataFrame]
    q_values: Large
    curves: pd.DataFrame
    subsets: SubsetResults | None
    why_empty: str | None
    judged_genes: int
    unsupported: int | None
    n_modules: int
    sham_calls: tuple[np.ndarray, np.ndarray]
    untried_shams: int = 0
    rotations: list[list[str]] = field(default_factory=list)
    activity: Activity | None = None

    @property
    def first(self) -> str:
        """The name of the estimator whose calls are the discoveries."""
        return next(iter(self.estimators))
