"""Judges cross-fits under the `consensus` rule, and lists the active conditions."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.rule import Consensus, Outcome
from signwise.calling.frames import (
    SCREEN_POINTS,
    SUBSET_POINTS,
    calls_at,
    labelled,
    mean_curve_table,
    stacked,
)
from signwise.calling.inputs.estimators import Estimator, other_replicates, raw_estimator
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import EMPTY_IS_VALID, NOTHING_JUDGED, Judgement
from signwise.calling.partition import Partition
from signwise.calling.record import Activity
from signwise.calling.subsets import InSubsets, judge_subsets
from signwise.calling.summary import EstimatorSummary, RuleCounts, SubsetCounts
from signwise.io.stored.scores import Scores
from signwise.runtime.progress import progress


def judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """Choose the calls of each estimator, and of the raw mean in the first one's rotations."""
    scores, first = request.scores, estimators[0]
    raw = raw_estimator(scores, request.split, first.rotations)
    everything = Partition.of([np.arange(len(scores.conditions))])
    tested: dict[str, _Tested] = {}
    outcomes: dict[str, Outcome] = {}
    with progress("Choosing calls", total=len(estimators) + 1) as advance:
        rule_for = _rules_by_rotations(scores, estimators)
        for estimator in [*estimators, raw]:
            consensus = rule_for[tuple(estimator.rotations)]
            tested[estimator.name] = _Tested.of(request, estimator, consensus, raw.estimate)
            outcomes[estimator.name] = tested[estimator.name].select(everything)
            advance(1)

    summaries = {name: tested[name].summary(outcome) for name, outcome in outcomes.items()}
    counts, outcome = summaries[first.name]["rules"][request.rule], outcomes[first.name]
    judged, unsupported = request.judged_pairs(scores.replicates)
    curves = [mean_curve_table(name, own.curves, SCREEN_POINTS) for name, own in outcomes.items()]
    return Judgement(
        estimators=summaries,
        sets={
            name: tested[name].calls(everything, own).drop(columns="subset")
            for name, own in outcomes.items()
        },
        curves=stacked(curves).drop(columns="subset").assign(upper_limit=np.nan),
        subsets=judge_subsets(request, tested, _Tested.judge_subsets),
        why_empty=None if counts["calls"] else _why_empty(request, outcome),
        judged_genes=int(judged.any(axis=0).sum()),
        unsupported=unsupported,
        n_modules=int((~scores.is_sham).sum()),
        rotations=[list(hidden) for hidden in first.rotations],
        activity=Activity(
            active=outcome.q_value <= request.target,
            p_value=tested[first.name].p_values,
            q_value=outcome.q_value,
        ),
    )


def _rules_by_rotations(
    scores: Scores, estimators: list[Estimator]
) -> dict[tuple[tuple[str, ...], ...], Consensus]:
    """Measuring the noise is slow, so estimators that hid the same replicates share the work."""
    replicates = scores.replicates
    sets = scores.control_sets(replicates)
    even = (
        np.abs(scores.control_share(replicates)[sets > 0] - 0.5) <= constants.MOST_IMBALANCE + 1e-9
    )
    balanced = bool(even.mean() >= constants.BALANCED_PROFILES)
    profiles = ArcsinhProfiles(scores.profiles(replicates), sets, balanced=balanced)
    return {
        plan: Consensus(profiles, [np.isin(replicates, hidden) for hidden in plan])
        for plan in dict.fromkeys(tuple(own.rotations) for own in estimators)
    }


@dataclass(frozen=True)
class _Tested:
    """An estimator whose conditions have been tested, and whose calls can now be chosen.

    Attributes:
        estimates: Each rotation's P x G estimate, 0 where no call may be made.
        p_values: For each condition.
        mean: P x G, the mean of all the replicates, which the table of calls lists.
    """

    request: Request
    estimator: Estimator
    consensus: Consensus
    estimates: list[np.ndarray]
    p_values: np.ndarray
    mean: np.ndarray

    @classmethod
    def of(
        cls, request: Request, estimator: Estimator, consensus: Consensus, mean: np.ndarray
    ) -> "_Tested":
        estimates = []
        for hidden, own in estimator.rotations.items():
            judged, _ = request.judged_pairs(other_replicates(request.scores, hidden))
            estimates.append(np.where(judged & np.isfinite(own), own, 0))
        return cls(request, estimator, consensus, estimates, consensus.p_values(estimates), mean)

    def select(self, partition: Partition) -> Outcome:
        """Choose the calls among these conditions."""
        return self.consensus.select(
            self.estimates,
            self.estimator.estimate,
            self.p_values,
            partition=partition,
            real=~self.request.scores.is_sham[partition.rows],
            target=self.request.target,
        )

    def calls(self, partition: Partition, outcome: Outcome) -> pd.DataFrame:
        """The table of the calls, without the shams': by subset, and the most confident first."""
        scores = self.request.scores
        own, gene = np.divmod(outcome.pair, len(scores.var))
        row, subset = partition.rows[own], partition.subset[own]
        min_target = outcome.min_targets(self.request.target, len(scores.var))
        order = np.lexsort((min_target, subset))
        order = order[~scores.is_sham[row[order]]]
        row, gene, min_target = row[order], gene[order], min_target[order]
        priority = self.estimator.priority[row, gene]
        table = calls_at(scores, self.estimator, row, gene, priority, self.mean, min_target)
        return labelled(table, subset[order])

    def summary(self, outcome: Outcome) -> EstimatorSummary:
        """Its entry in the summary, given the outcome for all the conditions."""
        is_sham = self.request.scores.is_sham
        on_sham = is_sham[outcome.pair // len(self.request.scores.var)]
        size, disagreements = outcome.chosen.mean(axis=0)[:, 0]
        active = outcome.q_value <= self.request.target
        counts = RuleCounts(
            calls=int((~on_sham).sum()),
            set_size=round(size),
            disagreements=round(disagreements),
            threshold=None,
            first_target=None,
            csep=float(disagreements / size) if size else None,
            sham_calls=int(on_sham.sum()),
            active_conditions=int((active & ~is_sham).sum()),
            active_shams=int((active & is_sham).sum()),
        )
        return EstimatorSummary(
            source=self.estimator.source,
            model=self.estimator.model,
            pairs=max(int(own.pairs[0]) for own in outcome.curves),
            rules={self.request.rule: counts},
        )

    def judge_subsets(self, partition: Partition) -> InSubsets:
        """Apply the rule inside each subset. They hold no sham."""
        outcome, n_genes = self.select(partition), len(self.request.scores.var)
        columns = [
            np.max([own.pairs for own in outcome.curves], axis=0),
            np.bincount(partition.subset[outcome.pair // n_genes], minlength=partition.count),
            *outcome.chosen.mean(axis=0).round().astype(np.int64),
            partition.total(outcome.q_value <= self.request.target),
        ]
        counts = [
            SubsetCounts(
                pairs=pairs,
                rule=self.request.rule,
                calls=calls,
                set_size=size,
                disagreements=disagreements,
                active_conditions=active,
            )
            for pairs, calls, size, disagreements, active in np.column_stack(columns).tolist()
        ]
        curves = mean_curve_table(self.estimator.name, outcome.curves, SUBSET_POINTS)
        return InSubsets(counts, curves, lambda: self.calls(partition, outcome))


def _why_empty(request: Request, outcome: Outcome) -> str:
    """Say at which step of the rule the calls ran out, given the outcome for all the conditions."""
    least_q = float(np.fmin.reduce(outcome.q_value[~request.scores.is_sham], initial=np.nan))
    rotations_with_calls = int(np.count_nonzero(outcome.chosen[:, 0, 0]))
    if math.isnan(least_q):
        return NOTHING_JUDGED
    if least_q > request.target:
        reason = (
            "No condition's replicates agree more than noise would explain: the smallest q-value "
            f"is {least_q:.2g}, and calls are made only in active conditions."
        )
    elif not rotations_with_calls:
        reason = (
            "The active conditions have an effect, but no set of single genes is reproducible "
            f"enough for this target, which takes {math.ceil(1 / request.target):,} calls or "
            "more. conditions.tsv lists those conditions."
        )
    else:
        reason = (
            f"{rotations_with_calls} of the {len(outcome.chosen)} rotations confirmed some "
            "pairs, but they agree on none in an active condition."
        )
    return f"{EMPTY_IS_VALID} {reason}"
