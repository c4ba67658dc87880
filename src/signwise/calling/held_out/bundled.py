"""A held-out rule in a bundle of subsets. `selection` has it for one, and explains it."""

import numpy as np
import pandas as pd

from signwise.calling.bundled_curves import (
    BundledCurves,
    largest_size,
    least_from_here,
    log_sizes,
)
from signwise.calling.catalogue import RULES, RuleName
from signwise.calling.frames import SUBSET_CURVE_POINTS, calls_at, labelled
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.held_out.selection import Selection
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.request import Request
from signwise.calling.subsets import Found
from signwise.calling.summary import SubsetCounts


def has_bundled_form(rule: RuleName) -> bool:
    """Whether `judge_bundle` can apply this rule."""
    return hasattr(RULES[rule].load(), "bundled_bounds")


def judge_bundle(
    request: Request,
    estimator: Estimator,
    rows: np.ndarray,
    ranking: Ranking,
    held_out: np.ndarray,
    *,
    with_calls: bool,
) -> Found:
    """Apply the rule of `request` inside each of B subsets.

    Args:
        request: What was asked.
        estimator: Whose pairs are judged.
        rows: B x n, the positions of each subset's conditions.
        ranking: The pairs of those B n conditions, in that order.
        held_out: P x G, the mean of the held-out replicates.
        with_calls: Whether to list the calls.
    """
    rule = RULES[request.rule]
    curves = BundledCurves(
        ranking.priority.reshape(len(rows), -1), ranking.disagrees.reshape(len(rows), -1)
    )
    bounds = np.where(curves.is_set, rule.load().bundled_bounds(curves, ranking), np.inf)
    chosen = largest_size(bounds <= request.target)
    calls = None
    if with_calls:
        called = curves.size <= chosen[:, None]
        if rule.drops_contradicted:
            called &= ~curves.disagrees
        own, gene = np.divmod(curves.order[called], ranking.priority.shape[1])
        priority, min_target = ranking.priority[own, gene], least_from_here(bounds)[called]
        table = calls_at(
            request.scores, estimator, rows.ravel()[own], gene, priority, held_out, min_target
        )
        calls = labelled(table, own // rows.shape[1])
    counts = _counts(request.rule, curves, chosen, bounds.min(axis=1))
    return Found(counts, _curve_table(estimator.name, curves, chosen), calls)


def _counts(
    rule: RuleName, curves: BundledCurves, chosen: np.ndarray, lowest: np.ndarray
) -> list[SubsetCounts]:
    """Each subset's counts, given the size of its `chosen` set and its `lowest` bound."""
    counts = []
    for i, (size, bound) in enumerate(zip(chosen.tolist(), lowest.tolist(), strict=True)):
        selection = Selection(rule, bound)
        if size:
            wrong, threshold = curves.disagreements[i, size - 1], curves.threshold[i, size - 1]
            selection = Selection(rule, bound, size, int(wrong), float(threshold))
        counts.append(selection.subset_counts(int(curves.pairs[i])))
    return counts


def _curve_table(name: str, curves: BundledCurves, chosen: np.ndarray) -> pd.DataFrame:
    """What `curve_table` gives for each subset."""
    sizes = np.column_stack([log_sizes(curves.pairs, SUBSET_CURVE_POINTS), chosen])
    subset, place = np.nonzero(curves.reaching(sizes))
    wrong = curves.disagreements[subset, place]
    return pd.DataFrame(
        {
            "subset": subset,
            "estimator": name,
            "size": place + 1,
            "disagreements": wrong,
            "csep": wrong / (place + 1),
            "threshold": curves.threshold[subset, place],
        }
    )
