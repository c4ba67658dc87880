"""Judges cross-fits under the `consensus` rule, and lists the active conditions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.rule import Consensus, Outcome, TestedEstimates
from signwise.calling.consensus.shams import ShamTest
from signwise.calling.curves import Chosen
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
from signwise.calling.inputs.samples import row_noun
from signwise.calling.judgement import EMPTY_IS_VALID, NOTHING_JUDGED, Judgement
from signwise.calling.partition import Partition
from signwise.calling.record import Activity
from signwise.calling.subsets import InSubsets, judge_subsets
from signwise.calling.summary.entries import EstimatorSummary, RuleCounts, ShamCounts, SubsetCounts
from signwise.calling.summary.statements import outlook
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import Large, by_rows, each_block, kept, lazily
from signwise.runtime.messages import flag
from signwise.runtime.progress import progress


def judge(request: Request, estimators: list[Estimator]) -> Judgement:
    """Choose the calls of each estimator, and of the raw mean in the first one's rotations."""
    scores = request.scores
    raw = raw_estimator(scores, request.split, estimators[0].rotations)
    shift, tested, summaries = request.shift, {}, {}
    # Whether such a shift is called would hang on the noise, so nothing is.
    is_shift = bool(shift and shift.is_all)
    by_name = {own.name: own for own in [*estimators, raw]}
    with progress("Choosing calls", total=2 * len(by_name) + 1) as advance:
        rule_for = _rules_by_rotations(scores, estimators)
        advance(1)
        for estimator in by_name.values():
            consensus = rule_for[tuple(estimator.rotations)]
            own = _Tested.of(request, estimator, consensus, raw.estimate, is_shift=is_shift)
            advance(1)
            tested[estimator.name], summaries[estimator.name] = own, own.summary()
            advance(1)

    first = tested[estimators[0].name]
    counts = summaries[first.estimator.name]["rules"][request.rule]
    judged_genes, unsupported = request.judged_counts(scores.replicates)
    curves = [mean_curve_table(n, own.screen.curves, SCREEN_POINTS) for n, own in tested.items()]
    why_empty = f"{EMPTY_IS_VALID} {shift}" if is_shift else _why_empty(first, counts)
    final, p_values = first.final, first.evidence.p_values
    row, gene = np.nonzero(final.pair_q[scores.is_sham] <= request.target)
    return Judgement(
        estimators=summaries,
        sets={name: own.calls(own.final).drop(columns="subset") for name, own in tested.items()},
        q_values=final.pair_q,
        curves=stacked(curves).drop(columns="subset").assign(upper_limit=np.nan),
        subsets=judge_subsets(request, tested, _Tested.judge_subsets),
        why_empty=None if counts["calls"] else why_empty,
        judged_genes=judged_genes,
        unsupported=unsupported,
        n_modules=int((~scores.is_sham).sum()),
        sham_calls=(np.flatnonzero(scores.is_sham)[row], gene),
        untried_shams=int((scores.is_sham & np.isnan(p_values)).sum()),
        rotations=[list(hidden) for hidden in first.estimator.rotations],
        activity=Activity(final.condition_q <= request.target, p_values, final.condition_q),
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
        mean: P x G, the mean of all the replicates, which the table of calls lists.
    """

    request: Request
    estimator: Estimator
    consensus: Consensus
    evidence: TestedEstimates
    mean: Large

    @classmethod
    def of(
        cls,
        request: Request,
        estimator: Estimator,
        consensus: Consensus,
        mean: Large,
        *,
        is_shift: bool,
    ) -> "_Tested":
        estimates = []
        for hidden, own in estimator.rotations.items():
            judged = request.judged_pairs(other_replicates(request.scores, hidden))
            estimates.append(
                lazily(lambda x, may: np.where(may & np.isfinite(x), x, 0), own, judged)
            )
        evidence = consensus.test(estimates, estimator.estimate)
        evidence = evidence._replace(p_values=np.maximum(evidence.p_values, is_shift))
        return cls(request, estimator, consensus, evidence, mean)

    @cached_property
    def screen(self) -> Outcome:
        """The outcome for all the conditions together, before the shams have their say."""
        return self.select(Partition.of([np.arange(len(self.mean))]))

    @cached_property
    def final(self) -> Outcome:
        """The same afterwards."""
        return self.vouched(self.screen)

    @cached_property
    def shams(self) -> ShamTest:
        scores, tried = self.request.scores, ~np.isnan(self.evidence.p_values)
        kinds = tried & scores.is_sham, tried & ~scores.is_sham
        return ShamTest(self.mean, profile_counts(scores), *kinds)

    def select(self, partition: Partition) -> Outcome:
        """Find the q-values among these conditions."""
        real = ~self.request.scores.is_sham[partition.rows]
        outcome = self.consensus.select(self.evidence, partition, real)
        if not self.request.tests_effects:
            return outcome
        least = self.request.effect_q_values(partition, self.estimator.estimate)
        pair_q = kept(np.maximum, outcome.pair_q, least)
        # A baseline's error alone makes the replicates agree, so only a call shows an effect.
        is_shared = self.request.scores.shared_baseline[partition.rows] > 0
        best = by_rows(lambda q: q.min(axis=1), pair_q) * is_shared
        return replace(outcome, pair_q=pair_q, condition_q=np.maximum(outcome.condition_q, best))

    def vouched(self, outcome: Outcome) -> Outcome:
        """The outcome once its calls have had to stand out from any shams."""
        is_filtered = self.request.shams == "filter" and self.shams.is_sham.any()
        return self.shams.vouched(outcome) if is_filtered else outcome

    def calls(self, outcome: Outcome) -> pd.DataFrame:
        """The table of the calls, without the shams': by subset, and the most confident first."""
        scores, partition = self.request.scores, outcome.partition
        target = self.request.target

        def called(q: np.ndarray, place: np.ndarray, real: np.ndarray) -> tuple[np.ndarray, ...]:
            own, gene = np.nonzero((q <= target) & real[:, None])
            return place[own], gene.astype(np.int32), q[own, gene]

        place, real = (
            np.arange(len(partition.rows), dtype=np.int32),
            ~scores.is_sham[partition.rows],
        )
        found = (own for _, own in each_block(called, outcome.pair_q, place, real))
        own, gene, q = map(np.concatenate, zip(*found, strict=True))
        row, subset = partition.rows[own], partition.subset[own]
        priority = self.estimator.priority[row, gene]
        order = np.lexsort((-priority, q, subset))
        calls = row[order], gene[order]
        table = calls_at(self.request, self.estimator, calls, self.mean, q[order])
        return labelled(table, subset[order])

    def summary(self) -> EstimatorSummary:
        """Its entry in the summary."""
        is_sham, target = self.request.scores.is_sham, self.request.target
        calls, active = self._count_calls(self.final), self.final.condition_q <= target
        size, disagreements = self._mean_set(self.final)[:, 0]
        counts = RuleCounts(
            calls=int(calls[~is_sham].sum()),
            set_size=round(size),
            disagreements=round(disagreements),
            threshold=None,
            first_target=None,
            csep=float(disagreements / size) if size else None,
            sham_calls=int(calls[is_sham].sum()),
            active_conditions=int((active & ~is_sham).sum()),
            active_shams=int((active & is_sham).sum()),
        )
        if self.shams.is_sham.any():
            before = self._count_calls(self.screen)
            were_active = self.screen.condition_q <= target
            counts["shams"] = ShamCounts(
                tried=int(self.shams.is_sham.sum()),
                calls=int(before[is_sham].sum()),
                active=int(were_active[is_sham].sum()),
                implied_error=self.shams.implied_error(before),
                calls_removed=int(before[~is_sham].sum()) - counts["calls"],
                conditions_removed=int((were_active & ~active)[~is_sham].sum()),
                implied_error_after=self.shams.implied_error(calls),
            )
        return EstimatorSummary(
            source=self.estimator.source,
            model=self.estimator.model,
            pairs=max(int(own.pairs[0]) for own in self.final.curves),
            rules={self.request.rule: counts},
        )

    def judge_subsets(self, partition: Partition) -> InSubsets:
        """Apply the rule inside each subset. They hold no sham."""
        outcome, target = self.vouched(self.select(partition)), self.request.target
        columns = [
            np.max([own.pairs for own in outcome.curves], axis=0),
            partition.total(self._count_calls(outcome)),
            *self._mean_set(outcome).round().astype(np.int64),
            partition.total(outcome.condition_q <= target),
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

    def _count_calls(self, outcome: Outcome) -> np.ndarray:
        target = self.request.target
        return np.asarray(by_rows(lambda q: np.count_nonzero(q <= target, axis=1), outcome.pair_q))

    def _mean_set(self, outcome: Outcome) -> np.ndarray:
        """2 x subsets: the size and disagreements of the set that a rotation alone would keep."""
        sets = [Chosen.of(own, own.confirmed_bounds, self.request.target) for own in outcome.curves]
        return np.asarray(np.mean([[own.size, own.disagreements] for own in sets], axis=0))


def _why_empty(tested: _Tested, counts: RuleCounts) -> str:
    """Say at which step of the rule the calls ran out."""
    request, noun = tested.request, row_noun(tested.request.scores)
    real = ~request.scores.is_sham
    least_q = float(np.fmin.reduce(tested.screen.condition_q[real], initial=np.nan))
    if math.isnan(least_q):
        return NOTHING_JUDGED
    if "shams" in counts and (removed := counts["shams"]["calls_removed"]):
        return (
            f"{EMPTY_IS_VALID} The replicates allow {removed:,} calls, but untreated controls get "
            "as strong ones, so none can be told from what repeats without a treatment. Look for "
            "what else sets samples apart, such as their place on the plate. To see those calls "
            f"all the same, add {flag('shams', 'warn')}."
        )
    if least_q > request.target and request.scores.shared_baseline.any():
        reason = "No change exceeds what the noise and the error of the shared baseline explain."
    elif least_q > request.target:
        reason = f"No {noun}'s replicates agree more than noise would explain."
    else:
        claim = f"to change by over {request.min_effect:g}" if request.min_effect else "to change"
        reason = (
            f"The active {noun}s, which conditions.tsv lists, seem to have an effect, but no "
            f"single gene is sure enough {claim}."
        )
    first = float(by_rows(lambda q: q.min(axis=1), tested.final.pair_q)[real].min())
    return f"{EMPTY_IS_VALID} {reason} {outlook(first)}"
