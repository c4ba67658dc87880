"""Judges the pairs of a condition and a gene set, as if each set were a gene.

A set gets one score in each profile. Noise that its genes share is then simply that score's noise,
which the replicates and the shams show, so correlated genes cannot pass for a pathway.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.effects.sizes import MEAN_Z, effect_columns, effect_names
from signwise.calling.frames import pair_labels
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.gene_sets import GeneSets, GeneSetSource
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import Judgement
from signwise.calling.summary.entries import GeneSetCounts
from signwise.io.labels import lookup_column
from signwise.io.stored.scores import Scores
from signwise.io.stored.tables import StoredTable
from signwise.runtime.blocks.lazy import Large, by_rows, summed

_TOP_GENES = 5
GUIDE_TITLES = "gene", "n_guides", "top_guides"


class GeneSetResults(NamedTuple):
    """gene_sets.tsv, and its entry in the summary."""

    table: pd.DataFrame
    counts: GeneSetCounts


def read_gene_sets(source: GeneSetSource, request: Request) -> GeneSets:
    """The sets, without the genes that are too rare in most conditions: their biases add up."""
    return GeneSets.of(source, request.scores.var, _usable(request))


def genes_of_guides(request: Request) -> GeneSets | None:
    """Each gene as the set of its guides, if most genes in a column `gene` have several."""
    var = request.scores.var
    for column in lookup_column("gene", list(var))[:1]:
        if var[column].value_counts().replace(0, np.nan).median() > 1:
            sets = GeneSets.by_label(var, column, _usable(request))
            return sets if sets.names else None
    return None


def _usable(request: Request) -> np.ndarray:
    judged, real = request.judged_pairs(request.split.train), ~request.scores.is_sham
    return np.asarray(
        summed(lambda own, real: own[real].sum(axis=0), judged, real) >= real.sum() / 2
    )


def judge_gene_sets(
    sets: GeneSets,
    request: Request,
    estimator: Estimator,
    judge: Callable[[Request, list[Estimator]], Judgement],
    gene_q: Large,
    titles: tuple[str, str, str] = ("gene_set", "n_genes", "top_genes"),
) -> GeneSetResults:
    """Apply the rule of the genes to the sets.

    Args:
        sets: The gene sets.
        request: What was asked for the genes.
        estimator: The genes' estimates, which are summed like their scores.
        judge: The rule's procedure.
        gene_q: P x G, the genes' own q-values.
        titles: Those of the columns for a set's name, its size and its best members.
    """
    scores, everything = _set_scores(request.scores, sets), np.ones(len(sets.names), bool)
    if (shared := request.moderated.of_baseline) is not None:
        request = replace(request, least_of_baseline=sets.mean(shared, power=2))
    request = replace(request, scores=scores, genes=everything, by=None, subsets={}, min_effect=0)
    estimate = sets.mean(estimator.estimate, power=0.5)
    rotations: dict[tuple[str, ...], Large] = {
        hidden: sets.mean(own, power=0.5) for hidden, own in estimator.rotations.items()
    }
    of_sets = replace(
        estimator, estimate=estimate, priority=np.abs(estimate), sd=None, rotations=rotations
    )
    q_values = judge(request, [of_sets]).q_values[:]
    row, column = np.nonzero((request.moderated.count[:] > 0) & ~scores.is_sham[:, None])
    order = np.lexsort((-of_sets.priority[row, column], q_values[row, column]))
    row, column = at = row[order], column[order]
    sign, called = np.sign(estimate[at]), q_values[at] <= request.target
    top = np.full(len(row), "", object)
    # Each condition's estimates are read once.
    of_row = lru_cache(1)(lambda own: (estimator.priority[own], estimator.estimate[own]))
    for i in np.flatnonzero(called)[np.argsort(row[called], kind="stable")]:
        priority, signed = of_row(row[i])
        genes = sets.members.indices[slice(*sets.members.indptr[column[i] : column[i] + 2])]
        strength = np.nan_to_num(priority[genes])
        strength *= signed[genes] * sign[i] > 0
        best = np.argsort(-strength, kind="stable")[:_TOP_GENES]
        top[i] = ", ".join(request.whole_scores.var.index[genes[best[strength[best] > 0]]])
    target, members = request.target, sets.members.T

    def calls_among(q: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(((q <= target) & (way * own > 0)) @ members for way in (1, -1))

    ups, downs = by_rows(calls_among, gene_q, estimator.estimate)
    results = {
        titles[0]: pd.Categorical.from_codes(column, sets.names),
        titles[1]: np.diff(sets.members.indptr)[column],
        "direction": np.where(called, np.where(sign > 0, "up", "down"), ""),
        "q_value": q_values[at],
        **effect_columns(scores, at, sign),
        **request.moderated.columns(at),
        "n_up": ups[at].astype(np.int32),
        "n_down": downs[at].astype(np.int32),
        titles[2]: top,
    }
    counts = GeneSetCounts(
        source=sets.source,
        sets=len(sets.names),
        calls=int(called.sum()),
        sham_calls=int((q_values[scores.is_sham] <= request.target).sum()),
    )
    return GeneSetResults(pd.DataFrame(pair_labels(scores, row, tuple(results)) | results), counts)


def _set_scores(scores: Scores, sets: GeneSets) -> Scores:
    """Scores with a column for each set. Its effect size is the mean of its genes'."""
    data = scores.data
    layers = {
        name: sets.mean(data.X if name == MEAN_Z else data.layers[name])
        for name in effect_names(scores)
    }
    z, var = sets.mean(data.X, power=0.5), pd.DataFrame(index=sets.names)
    return Scores(StoredTable(z, data.obs, var, layers, data.uns), scores.name)
