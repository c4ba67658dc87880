"""Judges estimators against replicates that none of them saw: the paper's procedure."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.catalogue import RULES, RuleName, rules_for
from signwise.calling.curves import compare, falling_order, log_sizes
from signwise.calling.frames import (
    SCREEN_POINTS,
    SUBSET_POINTS,
    calls_at,
    curve_table,
    labelled,
    stacked,
)
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.held_out.selection import Selection, select
from signwise.calling.inputs.estimators import Estimator, Split, raw_estimator, replicate_mean
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import EMPTY_IS_VALID, NOTHING_JUDGED, Judgement
from signwise.calling.partition import Partition
from signwise.calling.subsets import InSubsets, judge_subsets
from signwise.calling.summary.entries import EstimatorSummary, RuleCounts
from signwise.calling.summary.statements import outlook
from signwise.io.labels import as_labels, lookup_column
from signwise.io.stored.scores import Scores, stored_name
from signwise.runtime.messages import InputError, counted, flag, listing

# The explanation of an empty set says how this many of the most confident pairs fared.
_TOP_PAIRS = 100


def judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """Choose the calls of each estimator and of the raw mean, and count those of every rule."""
    scores = request.scores
    _refuse_chosen_by_z(scores, request.split)
    named = {
        own.name: replace(own, estimate=own.estimate[:], priority=own.priority[:])
        for own in [*estimators, raw_estimator(scores, request.split)]
    }
    judged_genes, unsupported = request.judged_counts(request.split.train)
    check = _HeldOutCheck(request)
    results = {
        name: check.judge_screen(own, with_q_values=name == estimators[0].name)
        for name, own in named.items()
    }
    return Judgement(
        estimators={name: own.summary for name, own in results.items()},
        sets={name: own.calls for name, own in results.items()},
        q_values=results[estimators[0].name].q_values,
        curves=stacked([own.curve for own in results.values()]),
        subsets=judge_subsets(request, named, check.judge_subsets),
        why_empty=results[estimators[0].name].why_empty,
        judged_genes=judged_genes,
        unsupported=unsupported,
        n_modules=len(np.unique(check.module[~scores.is_sham])),
        sham_calls=results[estimators[0].name].sham_calls,
        untried_shams=check.untried_shams(named[estimators[0].name]),
    )


class _Result(NamedTuple):
    """What one estimator gets in the whole screen."""

    summary: EstimatorSummary
    calls: pd.DataFrame
    curve: pd.DataFrame
    why_empty: str | None
    sham_calls: tuple[np.ndarray, np.ndarray]
    q_values: np.ndarray


class _HeldOutCheck:
    """The held-out data, against which any estimator is judged in any of the conditions.

    Attributes:
        held_out: P x G, the mean of the held-out replicates.
        judged: P x G, a mask of the pairs that may be called.
        module: For each condition, the number of its module.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.module = _modules(request.scores, request.modules, request.split)
        self.held_out = replicate_mean(request.scores, request.split.held_out)[:]
        self.judged = request.judged_pairs(request.split.train)[:]

    def judge_screen(self, estimator: Estimator, *, with_q_values: bool) -> _Result:
        """Apply every held-out rule to the real conditions, and try its cut-off on the shams."""
        request, is_sham = self.request, self.request.scores.is_sham
        ranking = self._rank(estimator, Partition.of([np.flatnonzero(~is_sham)]))
        shams = self._rank(estimator, Partition.of([np.flatnonzero(is_sham)]))
        chosen = {rule: select(ranking, rule, request.target) for rule in rules_for(holds_out=True)}
        counts = {rule: _rule_counts(own, ranking, shams) for rule, own in chosen.items()}
        curves, (grid, limits) = ranking.curves, ranking.limits
        sizes = [log_sizes(curves.pairs, SCREEN_POINTS)]
        sizes += [own.chosen.size for own in chosen.values()]
        sets = np.union1d(curves.reaching(np.column_stack(sizes)), grid)
        table = curve_table(estimator.name, curves, sets)
        table["upper_limit"] = pd.Series(limits, grid).reindex(sets).to_numpy()
        own, gene, _ = chosen[request.rule].calls(shams)
        q_values = np.ones(self.judged.shape if with_q_values else 0, np.float32)
        for part in (ranking, shams) if with_q_values else ():
            q_values[part.partition.rows] = chosen[request.rule].q_values(part)
        return _Result(
            EstimatorSummary(
                source=estimator.source,
                model=estimator.model,
                pairs=int(curves.pairs[0]),
                rules=counts,
            ),
            self._calls(estimator, ranking, chosen[request.rule]).drop(columns="subset"),
            table.drop(columns="subset"),
            None if counts[request.rule]["calls"] else _why_empty(request, ranking, counts),
            (shams.partition.rows[own], gene),
            q_values,
        )

    def judge_subsets(self, estimator: Estimator, partition: Partition) -> InSubsets:
        """Apply the rule inside each subset."""
        ranking = self._rank(estimator, partition)
        selection, curves = select(ranking, self.request.rule, self.request.target), ranking.curves
        sizes = np.column_stack([log_sizes(curves.pairs, SUBSET_POINTS), selection.chosen.size])
        return InSubsets(
            selection.counts(ranking),
            curve_table(estimator.name, curves, curves.reaching(sizes)),
            lambda: self._calls(estimator, ranking, selection),
        )

    def untried_shams(self, estimator: Estimator) -> int:
        """How many shams have no judged pair with both an estimate and a held-out score."""
        shams = self.request.scores.is_sham
        tried = self.judged[shams] & np.isfinite(self.held_out[shams] + estimator.estimate[shams])
        return int((~tried.any(axis=1)).sum())

    def _rank(self, estimator: Estimator, partition: Partition) -> Ranking:
        # A slice spares a copy of each array when all the conditions are wanted.
        rows = partition.rows
        own = slice(None) if np.array_equal(rows, np.arange(len(self.module))) else rows
        priority, disagrees = compare(
            estimator.estimate[own], estimator.priority[own], self.held_out[own], self.judged[own]
        )
        effect_q = self.request.effect_q_values(partition, estimator.estimate)[:]
        confidence = self.request.confidence
        return Ranking(partition, priority, disagrees, self.module[own], confidence, effect_q)

    def _calls(self, estimator: Estimator, ranking: Ranking, selection: Selection) -> pd.DataFrame:
        """One row for each call: by subset, and then the most confident first."""
        partition, (own, gene, q) = ranking.partition, selection.calls(ranking)
        order = falling_order(ranking.priority[own, gene], partition.subset[own], partition.count)
        calls = partition.rows[own[order]], gene[order]
        table = calls_at(self.request, estimator, calls, self.held_out, q[order])
        return labelled(table, partition.subset[own[order]])


def _rule_counts(selection: Selection, ranking: Ranking, shams: Ranking) -> RuleCounts:
    """A rule's entry in the summary, given the rankings of the whole screen and of its shams."""
    (own,) = selection.counts(ranking)
    return RuleCounts(
        calls=own["calls"],
        set_size=own["set_size"],
        disagreements=own["disagreements"],
        threshold=own["threshold"],
        first_target=own["first_target"],
        csep=own["disagreements"] / own["set_size"] if own["set_size"] else None,
        sham_calls=len(selection.calls(shams)[0]),
    )


def _why_empty(request: Request, ranking: Ranking, counts: dict[RuleName, RuleCounts]) -> str:
    """Say why the rule makes no call in this ranking, and at which target it would."""
    curves = ranking.curves
    if not curves.pairs[0]:
        return NOTHING_JUDGED
    if request.tests_effects and counts[request.rule]["set_size"]:
        least = f"{request.min_effect:g}" if request.min_effect else "the shared baseline's error"
        return (
            f"{EMPTY_IS_VALID} Some directions repeat, but no effect is surely over {least}. "
            "More replicates would measure the sizes more closely."
        )
    own_reason = getattr(RULES[request.rule].load(), "why_empty", None)
    reason = own_reason(ranking, request.target, counts) if own_reason else None
    if reason is None:
        (top,) = curves.reaching(np.array([[_TOP_PAIRS]]))
        size, disagreements = int(curves.size[top]), int(curves.disagreements[top])
        reason = (
            f"Of the {counted(size, 'most confident change')}, the held-out data contradict "
            f"{disagreements:,} ({disagreements / size:.0%}; pure noise gives 50%), and too few "
            "repeat for this target."
        )
    return f"{EMPTY_IS_VALID} {reason} {outlook(counts[request.rule]['first_target'])}"


def _modules(scores: Scores, column: str | None, split: Split) -> np.ndarray:
    """For each condition, the number of its module: its label in `column`, or else itself.

    A column such as the plate can differ between replicates. Two conditions are then in one module
    if they share a label in any held-out replicate, directly or through other conditions.
    """
    size = len(scores.conditions)
    if column is None:
        return np.arange(size)
    per_row = lookup_column(stored_name(column), scores.header.get("row_columns", []))
    if not per_row:
        return (
            as_labels(scores.condition_column(column, flag("modules"))).codes.astype(np.int64) + 1
        )
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    labels = as_labels(scores.data.obs[per_row[0]])
    rows = scores.row_grid(split.held_out)
    replicate, condition = np.nonzero(rows >= 0)
    plates = len(labels.categories) + 1
    plate = size + replicate * plates + labels.codes[rows[rows >= 0]] + 1
    nodes = size + len(rows) * plates
    links = coo_array((np.ones(len(plate)), (condition, plate)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1][:size]


def _refuse_chosen_by_z(scores: Scores, split: Split) -> None:
    if seen := [r for r in scores.genes_chosen_by_z_in if r in split.held_out]:
        raise InputError(
            f"The genes of {scores.name} were chosen by their z-scores in {listing(seen)}, which "
            "therefore cannot be held out. Hold out another, or run `zscore` again with "
            f"{flag('top_genes_from')} a replicate that stays in the fit."
        )
