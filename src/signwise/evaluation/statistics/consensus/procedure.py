"""Judges cross-fits under the `consensus` rule, and lists the active conditions."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from signwise.evaluation.inputs.estimators import Estimator, raw_estimator, replicate_mean
from signwise.evaluation.inputs.request import Request
from signwise.evaluation.presentation import statements
from signwise.evaluation.result import Evaluation
from signwise.evaluation.statistics.consensus.bundled import Outcomes, mean_curves, select_in_each
from signwise.evaluation.statistics.consensus.profiles import Wells
from signwise.evaluation.statistics.consensus.rule import Consensus, Outcome
from signwise.evaluation.statistics.frames import (
    calls_at,
    labelled,
    mean_curve_table,
    stacked,
)
from signwise.evaluation.statistics.guards import checks as guards
from signwise.evaluation.statistics.held_out.ranking import CONSENSUS
from signwise.evaluation.statistics.subsets import Found, judge_subsets
from signwise.progress import progress

# A score is balanced if neither side has over one and a half times the other's samples.
_MOST_IMBALANCE, _BALANCED_ROWS = 0.1, 0.9
_SUBSET_COUNTS = ("calls", "set_size", "disagreements", "active_conditions")


@dataclass
class _Tested:
    """An estimator, its rotations' estimates (0 where no call may be made) and its p-values."""

    estimator: Estimator
    consensus: Consensus
    estimates: list[np.ndarray]
    p_values: np.ndarray

    def select(self, request: Request, rows: np.ndarray) -> Outcome:
        return self.consensus.select(
            self.estimates,
            self.estimator.estimate,
            self.p_values,
            rows=rows,
            real=~request.scores.is_sham[rows],
            target=request.target,
        )


def evaluate_cross_fitted(request: Request, estimators: list[Estimator]) -> Evaluation:
    """Choose the calls of each estimator, and of the raw mean in the first one's rotations."""
    scores, members = request.scores, request.subsets()
    raw = raw_estimator(scores, request.split)
    raw.rotations = {
        hidden: replicate_mean(scores, _others(request, hidden))
        for hidden in estimators[0].rotations
    }
    everything = np.arange(len(scores.conditions))
    tested, outcomes = [], []
    with progress("Choosing calls", total=len(estimators) + 1) as advance:
        wells, consensus = _wells(request), {}
        for estimator in [*estimators, raw]:
            if (plan := tuple(estimator.rotations)) not in consensus:
                hidden = [np.isin(scores.replicates, own) for own in plan]
                consensus[plan] = Consensus(wells, hidden)
            tested.append(_test(request, estimator, consensus[plan]))
            outcomes.append(tested[-1].select(request, everything))
            advance(1)

    sets, curves, details = {}, [], {}
    for own, outcome in zip(tested, outcomes, strict=True):
        name = own.estimator.name
        sets[name] = _calls(request, own.estimator, everything, outcome, raw.estimate)
        curves.append(mean_curve_table(name, outcome.curves, whole=True))
        details[name] = {
            "source": own.estimator.source,
            "model": own.estimator.details.get("model", "external"),
            "pairs": max(curve.pairs for curve in outcome.curves),
            "rules": {CONSENSUS: _counts(request, everything, outcome)},
        }
    agreement = guards.replicate_agreement(scores)
    summary = _summary(request, details, agreement, tested[0], outcomes[0])
    subsets = None
    if request.by:
        subsets, counts = judge_subsets(
            request.by,
            members,
            len(scores.var),
            {own.estimator.name: own for own in tested},
            alone=partial(_judge_alone, request, raw.estimate),
            together=partial(_judge_together, request, raw.estimate),
        )
        summary["by"] = {"column": request.by, "subsets": counts}
    q = outcomes[0].q_value
    activity = {"active": q <= request.target, "p_value": tested[0].p_values, "q_value": q}
    return Evaluation(
        summary, stacked(curves), sets, agreement, subsets, scores, estimators, activity
    )


def _others(request: Request, hidden: tuple[str, ...]) -> list[str]:
    return [replicate for replicate in request.scores.replicates if replicate not in hidden]


def _wells(request: Request) -> Wells:
    scores, replicates = request.scores, request.scores.replicates
    sets = scores.control_sets(replicates)
    even = np.abs(scores.control_share(replicates)[sets > 0] - 0.5) <= _MOST_IMBALANCE + 1e-9
    return Wells(scores.profiles(replicates), sets, balanced=bool(even.mean() >= _BALANCED_ROWS))


def _test(request: Request, estimator: Estimator, consensus: Consensus) -> _Tested:
    estimates = [
        np.where(request.judged_pairs(_others(request, hidden))[0] & np.isfinite(own), own, 0)
        for hidden, own in estimator.rotations.items()
    ]
    return _Tested(estimator, consensus, estimates, consensus.p_values(estimates))


def _calls(
    request: Request,
    estimator: Estimator,
    rows: np.ndarray,
    outcome: Outcome | Outcomes,
    mean: np.ndarray,
) -> pd.DataFrame:
    own, gene = np.divmod(outcome.pair, len(request.scores.var))
    real = ~request.scores.is_sham[rows[own]]
    row, gene, min_target = rows[own][real], gene[real], outcome.min_target[real]
    priority = estimator.priority[row, gene]
    return calls_at(request.scores, estimator, row, gene, priority, mean, min_target)


def _counts(request: Request, rows: np.ndarray, outcome: Outcome) -> dict[str, Any]:
    """As for the other rules. The set and its disagreements are those of an average rotation."""
    is_sham = request.scores.is_sham[rows]
    on_sham = is_sham[outcome.pair // len(request.scores.var)]
    size, disagreements = outcome.chosen.mean(axis=0)
    active = outcome.q_value <= request.target
    return {
        "calls": int((~on_sham).sum()),
        "set_size": round(size),
        "disagreements": round(disagreements),
        "threshold": None,
        "first_target": None,
        "csep": float(disagreements / size) if size else None,
        "sham_calls": int(on_sham.sum()),
        "active_conditions": int((active & ~is_sham).sum()),
        "active_shams": int((active & is_sham).sum()),
    }


def _summary(
    request: Request,
    details: dict[str, Any],
    agreement: pd.DataFrame,
    first: _Tested,
    outcome: Outcome,
) -> dict[str, Any]:
    real = ~request.scores.is_sham
    judged, unsupported = request.judged_pairs(request.scores.replicates)
    summary = request.summary(
        details,
        agreement,
        judged_genes=int(judged.any(axis=0).sum()),
        unsupported=unsupported,
        n_modules=int(real.sum()),
    )
    summary["rotations"] = [list(hidden) for hidden in first.estimator.rotations]
    summary["active_conditions"] = int((outcome.q_value[real] <= request.target).sum())
    summary["why_empty"] = None
    if not summary["calls"]:
        summary["why_empty"] = statements.why_no_consensus(
            summary,
            least_q=float(np.fmin.reduce(outcome.q_value[real], initial=np.nan)),
            rotations_with_calls=int(np.count_nonzero(outcome.chosen[:, 0])),
        )
    return summary


def _judge_alone(
    request: Request, mean: np.ndarray, tested: _Tested, rows: np.ndarray, with_calls: bool
) -> Found:
    outcome, estimator = tested.select(request, rows), tested.estimator
    found = _counts(request, rows, outcome)
    pairs = max(curve.pairs for curve in outcome.curves)
    return Found(
        [_subset_counts(pairs, *(found[key] for key in _SUBSET_COUNTS))],
        labelled(mean_curve_table(estimator.name, outcome.curves, whole=False), 0),
        labelled(_calls(request, estimator, rows, outcome, mean), 0) if with_calls else None,
    )


def _judge_together(
    request: Request, mean: np.ndarray, tested: _Tested, rows: np.ndarray, with_calls: bool
) -> Found:
    estimator = tested.estimator
    outcomes = select_in_each(
        tested.consensus,
        tested.estimates,
        estimator.estimate,
        tested.p_values,
        rows=rows,
        target=request.target,
        with_min_target=with_calls,
    )
    subset = outcomes.pair // (rows.shape[1] * len(request.scores.var))
    columns = [
        np.max([ranked.pairs for ranked in outcomes.rankings], axis=0),
        np.bincount(subset, minlength=len(rows)),
        *outcomes.chosen.round().astype(np.int64).T,
        (outcomes.q_value <= request.target).sum(axis=1),
    ]
    calls = None
    if with_calls:
        calls = labelled(_calls(request, estimator, rows.ravel(), outcomes, mean), subset)
    counts = [_subset_counts(*own) for own in np.column_stack(columns).tolist()]
    return Found(counts, mean_curves(estimator.name, outcomes.rankings), calls)


def _subset_counts(pairs: int, *counts: int) -> dict[str, Any]:
    return {"pairs": pairs, "rule": CONSENSUS, **dict(zip(_SUBSET_COUNTS, counts, strict=True))}
