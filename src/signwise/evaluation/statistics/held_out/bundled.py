"""The rules for a held-out replicate, in a batch of subsets. `rules` has them for one."""

import numpy as np
import pandas as pd

from signwise.evaluation.inputs.estimators import Estimator
from signwise.evaluation.inputs.request import Request
from signwise.evaluation.statistics.bundled_curves import (
    Rankings,
    for_each,
    largest_size,
    least_from_here,
    log_sizes,
)
from signwise.evaluation.statistics.frames import SUBSET_CURVE_POINTS, calls_at, labelled
from signwise.evaluation.statistics.held_out.limits import chernoff_limits
from signwise.evaluation.statistics.held_out.ranking import (
    Ranking,
    Selection,
    counted_bounds,
    grid_sizes,
)
from signwise.evaluation.statistics.subsets import Found


def judge_held_out(
    request: Request,
    estimator: Estimator,
    rows: np.ndarray,
    pairs: Ranking,
    held_out: np.ndarray,
    *,
    with_calls: bool,
) -> Found:
    """Apply the rule of `request` inside each subset.

    Args:
        request: What was asked.
        estimator: Whose pairs are judged.
        rows: B x n, each subset's conditions.
        pairs: Those of all B n conditions.
        held_out: P x G, the mean of the held-out replicates.
        with_calls: Whether to list the calls.
    """
    rule = request.rule
    ranked = Rankings(*(own.reshape(len(rows), -1) for own in (pairs.priority, pairs.disagrees)))
    if rule == "certified":
        bounds = _certified_bounds(ranked, pairs)
    else:
        bounds = counted_bounds(rule, ranked.size, ranked.disagreements)
        bounds[~ranked.is_set] = np.inf
    chosen = largest_size(bounds <= request.target)
    counts = []
    for i, (size, lowest) in enumerate(zip(chosen.tolist(), bounds.min(1).tolist(), strict=True)):
        selection = Selection(rule, first_target=lowest if lowest < 1 else None)
        if size:
            selection.choose(size, ranked.disagreements[i, size - 1], ranked.threshold[i, size - 1])
        counts.append({"pairs": int(ranked.pairs[i]), **vars(selection)})

    sizes = np.column_stack([log_sizes(ranked.pairs, SUBSET_CURVE_POINTS), chosen])
    subset, place = np.nonzero(ranked.reaching(sizes))
    wrong = ranked.disagreements[subset, place]
    curves = pd.DataFrame(
        {
            "subset": subset,
            "estimator": estimator.name,
            "size": place + 1,
            "disagreements": wrong,
            "csep": wrong / (place + 1),
            "threshold": ranked.threshold[subset, place],
        }
    )
    if not with_calls:
        return Found(counts, curves, None)
    called = ranked.size <= chosen[:, None]
    if rule == "confirmed":
        called &= ~ranked.disagrees
    own, gene = np.divmod(ranked.order[called], pairs.priority.shape[1])
    priority, min_target = pairs.priority[own, gene], least_from_here(bounds)[called]
    calls = calls_at(
        request.scores, estimator, rows.ravel()[own], gene, priority, held_out, min_target
    )
    return Found(counts, curves, labelled(calls, own // rows.shape[1]))


def _certified_bounds(ranked: Rankings, pairs: Ranking) -> np.ndarray:
    """B x M, finite for the sets on each subset's grid."""
    n_subsets = len(ranked.pairs)
    on_grid = ranked.reaching(for_each(grid_sizes, ranked.pairs))
    subset, place = np.nonzero(on_grid)
    priority = pairs.priority.reshape(n_subsets, -1, pairs.priority.shape[1])
    inside = np.count_nonzero(priority[subset] >= ranked.threshold[subset, place, None, None], 2)
    # A module's calls are counted at the first of its conditions in the subset.
    width = inside.shape[1]
    keys = pairs.module * n_subsets + np.arange(n_subsets).repeat(width)
    _, first, module = np.unique(keys, return_index=True, return_inverse=True)
    column = (first[module] % width).reshape(n_subsets, width)
    sizes = np.zeros(inside.shape)
    np.add.at(sizes, (np.arange(len(subset))[:, None], column[subset]), inside)
    alpha = (1 - pairs.confidence) / on_grid.sum(axis=1)[subset]
    bounds = np.full(on_grid.shape, np.inf)
    bounds[on_grid] = 2 * chernoff_limits(sizes, ranked.disagreements[on_grid], alpha=alpha)
    return bounds
