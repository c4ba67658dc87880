"""Judges cross-fits under the `consensus` rule, and lists the active conditions."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.calling.common_shift import common_shift
from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.rule import Consensus, Outcome
from signwise.calling.consensus.shams import CutOffs, ShamTest
from signwise.calling.frames import (
    SCREEN_POINTS,
    SUBSET_POINTS,
    calls_at,
    labelled,
    mean_curve_table,
    stacked,
)
from signwise.calling.inputs.estimators import (
    Estimator,
    other_replicates,
    profile_counts,
    raw_estimator,
)
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import EMPTY_IS_VALID, NOTHING_JUDGED, Judgement
from signwise.calling.partition import Partition
from signwise.calling.record import Activity
from signwise.calling.subsets import InSubsets, judge_subsets
from signwise.calling.summary import EstimatorSummary, RuleCounts, ShamCounts, SubsetCounts
from signwise.io.stored.scores import Scores
from signwise.runtime.progress import progress

# Each call is tried again at these shares of the target, to find its `min_target`.
_TARGET_STEPS = (0.75, 0.5, 0.25, 0.1, 0.05, 0.01)


def judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """Choose the calls of each estimator, and of the raw mean in the first one's rotations."""
    scores = request.scores
    raw = raw_estimator(scores, request.split, estimators[0].rotations)
    shift, tested, summaries = common_shift(scores), {}, {}
    # Whether such a shift is called would hang on the noise, so nothing is.
    is_shift = bool(shift and shift.is_all)
    with progress("Choosing calls", total=len(estimators) + 1) as advance:
        rule_for = _rules_by_rotations(scores, estimators)
        for estimator in [*estimators, raw]:
            consensus = rule_for[tuple(estimator.rotations)]
            own = _Tested.of(request, estimator, consensus, raw.estimate, is_shift=is_shift)
            tested[estimator.name], summaries[estimator.name] = own, own.summary()
            advance(1)

    first = tested[estimators[0].name]
    counts = summaries[first.estimator.name]["rules"][request.rule]
    judged, unsupported = request.judged_pairs(scores.replicates)
    curves = [mean_curve_table(n, own.screen.curves, SCREEN_POINTS) for n, own in tested.items()]
    why_empty = (
        f"{EMPTY_IS_VALID} {shift}" if is_shift else _why_empty(request, first.screen, counts)
    )
    q_value, (row, gene) = first.q_values(first.screen), first.chosen(first.screen, request.target)
    return Judgement(
        estimators=summaries,
        sets={name: own.calls(own.screen).drop(columns="subset") for name, own in tested.items()},
        curves=stacked(curves).drop(columns="subset").assign(upper_limit=np.nan),
        subsets=judge_subsets(request, tested, _Tested.judge_subsets),
        why_empty=None if counts["calls"] else why_empty,
        judged_genes=int(judged.any(axis=0).sum()),
        unsupported=unsupported,
        n_modules=int((~scores.is_sham).sum()),
        sham_calls=(row[scores.is_sham[row]], gene[scores.is_sham[row]]),
        untried_shams=int((scores.is_sham & np.isnan(first.p_values)).sum()),
        rotations=[list(hidden) for hidden in first.estimator.rotations],
        activity=Activity(q_value <= request.target, first.p_values, q_value),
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
    _cut_offs: dict[float, CutOffs] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        request: Request,
        estimator: Estimator,
        consensus: Consensus,
        mean: np.ndarray,
        *,
        is_shift: bool,
    ) -> "_Tested":
        estimates = []
        for hidden, own in estimator.rotations.items():
            judged, _ = request.judged_pairs(other_replicates(request.scores, hidden))
            estimates.append(np.where(judged & np.isfinite(own), own, 0))
        p = consensus.p_values(estimates)
        return cls(request, estimator, consensus, estimates, np.maximum(p, is_shift), mean)

    @cached_property
    def screen(self) -> Outcome:
        """The outcome for all the conditions together."""
        return self.select(Partition.of([np.arange(len(self.p_values))]))

    @cached_property
    def shams(self) -> ShamTest:
        scores, tried = self.request.scores, ~np.isnan(self.p_values)
        kinds = tried & scores.is_sham, tried & ~scores.is_sham
        return ShamTest(self.mean, profile_counts(scores), *kinds)

    def cut_offs(self, target: float) -> CutOffs:
        """What the shams of the whole screen demand, which holds in its subsets too."""
        if self.request.shams == "warn" or not self.shams.is_sham.any():
            return CutOffs(0, np.ones(len(self.p_values), bool))
        if target not in self._cut_offs:
            row, gene = self.screen.calls(target)
            active = self.screen.q_value <= target
            self._cut_offs[target] = self.shams.cut_offs(row, gene, active, target)
        return self._cut_offs[target]

    def chosen(self, outcome: Outcome, target: float) -> tuple[np.ndarray, np.ndarray]:
        """Those of `outcome.calls` that stand out from the shams."""
        (own, gene), needed = outcome.calls(target), self.cut_offs(target)
        row = outcome.partition.rows[own]
        kept = needed.conditions[row]
        if needed.size:
            kept &= self.shams.size(row, gene) >= needed.size
        return own[kept], gene[kept]

    def q_values(self, outcome: Outcome) -> np.ndarray:
        """Those of the outcome, but 1 for an active condition that the shams can match."""
        q, target = outcome.q_value, self.request.target
        return np.where(
            self.cut_offs(target).conditions[outcome.partition.rows] | ~(q <= target), q, 1
        )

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

    def calls(self, outcome: Outcome) -> pd.DataFrame:
        """The table of the calls, without the shams': by subset, and the most confident first."""
        scores, target = self.request.scores, self.request.target
        own, gene = self.chosen(outcome, target)
        row, subset = outcome.partition.rows[own], outcome.partition.subset[own]
        min_target, still = np.full(len(row), target), np.ones(len(row), bool)
        for smaller in target * np.array(_TARGET_STEPS):
            called = np.zeros(self.mean.shape, bool)
            called[self.chosen(outcome, smaller)] = True
            still &= called[own, gene]
            min_target[still] = smaller
        order = np.lexsort((min_target, subset))
        order = order[~scores.is_sham[row[order]]]
        row, gene, min_target = row[order], gene[order], min_target[order]
        priority = self.estimator.priority[row, gene]
        table = calls_at(scores, self.estimator, row, gene, priority, self.mean, min_target)
        return labelled(table, subset[order])

    def summary(self) -> EstimatorSummary:
        """Its entry in the summary."""
        outcome, is_sham, target = self.screen, self.request.scores.is_sham, self.request.target
        row = self.chosen(outcome, target)[0]
        on_sham, active = is_sham[row], self.q_values(outcome) <= target
        size, disagreements = outcome.chosen.mean(axis=0)[:, 0]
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
        if self.shams.is_sham.any():
            before, were_active = outcome.calls(target)[0], outcome.q_value <= target
            counts["shams"] = ShamCounts(
                tried=int(self.shams.is_sham.sum()),
                calls=int(is_sham[before].sum()),
                active=int(were_active[is_sham].sum()),
                implied_error=self.shams.implied_error(before),
                calls_removed=int((~is_sham[before]).sum()) - counts["calls"],
                conditions_removed=int((were_active & ~active)[~is_sham].sum()),
                implied_error_after=self.shams.implied_error(row),
            )
        return EstimatorSummary(
            source=self.estimator.source,
            model=self.estimator.model,
            pairs=max(int(own.pairs[0]) for own in outcome.curves),
            rules={self.request.rule: counts},
        )

    def judge_subsets(self, partition: Partition) -> InSubsets:
        """Apply the rule inside each subset. They hold no sham."""
        outcome, target = self.select(partition), self.request.target
        columns = [
            np.max([own.pairs for own in outcome.curves], axis=0),
            np.bincount(
                partition.subset[self.chosen(outcome, target)[0]], minlength=partition.count
            ),
            *outcome.chosen.mean(axis=0).round().astype(np.int64),
            partition.total(self.q_values(outcome) <= target),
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
        return InSubsets(counts, curves, lambda: self.calls(outcome))


def _why_empty(request: Request, outcome: Outcome, counts: RuleCounts) -> str:
    """Say at which step of the rule the calls ran out, given the outcome for all the conditions."""
    least_q = float(np.fmin.reduce(outcome.q_value[~request.scores.is_sham], initial=np.nan))
    rotations_with_calls = int(np.count_nonzero(outcome.chosen[:, 0, 0]))
    if math.isnan(least_q):
        return NOTHING_JUDGED
    if "shams" in counts and (removed := counts["shams"]["calls_removed"]):
        reason = (
            f"The replicates allow {removed:,} calls, but untreated controls get as strong ones, "
            "so none can be told from what repeats without a treatment."
        )
    elif least_q > request.target:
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
