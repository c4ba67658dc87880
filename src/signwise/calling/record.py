"""What `evaluate` found, as a plain record for the presentation to read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.effects.moderated import Moderated
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.target_genes import TargetGenes
from signwise.calling.summary.entries import Summary
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.blocks.workspace import Workspace


class Activity(NamedTuple):
    """A cross-fit's test of each condition for any effect, as columns of conditions.tsv."""

    active: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


@dataclass
class Subsets:
    """The results inside each label of the `by` column.

    Attributes:
        column: The column's name.
        counts: subsets.tsv, with a row for each label and estimator.
        curves: subset_curves.tsv, with the CSEP curve of each label and estimator.
        discoveries: subset_discoveries.tsv, with the first estimator's calls in each label.
    """

    column: str
    counts: pd.DataFrame
    curves: pd.DataFrame
    discoveries: pd.DataFrame


class DoseResponse(NamedTuple):
    """The scores of the trends' single doses, benchmark_doses.tsv and points_of_departure.tsv."""

    arms: Scores
    benchmark_doses: pd.DataFrame
    points_of_departure: pd.DataFrame


@dataclass(eq=False, repr=False)
class Record:
    """The calls and the checks, with the inputs that they came from.

    Attributes:
        summary: The contents of summary.json.
        curves: The contents of curves.tsv.
        sets: Each estimator's calls, by its name.
        q_values: Conditions x genes, the smallest target at which the first estimator calls a pair.
        moderated: Every pair's effect size, with its moderated error.
        agreement: How alike each two replicates are.
        subsets: The results for each label of `by`, if that was given.
        scores: The scores that were judged.
        fits: The estimators that the user gave, without the raw mean. The first one's calls are the
            ones that are presented.
        activity: The test of each condition, which only a cross-fit has.
        sham_calls: The calls that the shams would get: their conditions, and their genes.
        discordant: R x P, true for the profiles that the fit left out. `scores` has NaN for them.
        genes: A mask of the genes that were to be judged.
        targets: The conditions' own target genes, if `target_genes` was given.
        gene_sets: The contents of gene_sets.tsv, if `gene_sets` was given.
        workspace: Where its large matrices lie, and who works on them.
        doses: The dose curves, if the scores are trends.
        by_gene: The contents of by_gene.tsv, if the features are guides.
        on_off: The contents of on_off.tsv, if any gene is missing from one side of a comparison.
    """

    summary: Summary
    curves: pd.DataFrame
    sets: dict[str, pd.DataFrame]
    q_values: Large
    moderated: Moderated
    agreement: pd.DataFrame
    subsets: Subsets | None
    scores: Scores
    fits: list[Estimator]
    activity: Activity | None
    sham_calls: tuple[np.ndarray, np.ndarray]
    discordant: np.ndarray
    genes: np.ndarray
    targets: TargetGenes | None
    gene_sets: pd.DataFrame | None
    workspace: Workspace
    doses: DoseResponse | None = None
    by_gene: pd.DataFrame | None = None
    on_off: pd.DataFrame | None = None

    @property
    def discoveries(self) -> pd.DataFrame:
        """The first estimator's calls, the most confident first."""
        return self.sets[self.summary["estimator"]]

    @cached_property
    def called_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions of those calls among the conditions, and among the genes, of the scores."""
        calls = self.discoveries
        return calls["condition_id"].cat.codes.to_numpy(), calls["gene"].cat.codes.to_numpy()

    @property
    def n_responding(self) -> int:
        """How many conditions have a call."""
        return int(np.count_nonzero(np.bincount(self.called_pairs[0])))

    @property
    def warnings(self) -> list[str]:
        """The warnings of every step and of the checks, each after the name of its source."""
        failed = [own for own in self.summary["findings"] if own["status"] == "warning"]
        return [
            *(f"{own['source']}: {own['text']}" for own in self.summary["warnings"]),
            *(f"{own['check']}: {own['text']}" for own in failed),
        ]
