"""The `consensus` rule in a bundle of B subsets, each of n conditions and M pairs.

`rule` has it for one subset, and explains it. The tests hold the two to the same results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.bundled_curves import (
    BundledCurves,
    largest_size,
    least_from_here,
    log_sizes,
)
from signwise.calling.consensus.priorities import Ranker
from signwise.calling.consensus.profiles import Contrasts
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.rule import CURVE_POINTS, TARGET_STEPS, Consensus
from signwise.calling.consensus.selection import Tally, drawn_profiles
from signwise.calling.curves import compare
from signwise.calling.frames import SUBSET_CURVE_POINTS


class _Confirmed(NamedTuple):
    """B x M, as `Confirmed`. `least_target` is infinite for a pair that is not confirmed."""

    sign: np.ndarray
    priority: np.ndarray
    least_target: np.ndarray


@dataclass(frozen=True)
class Outcomes:
    """What the rule makes of each subset.

    Attributes:
        pair: The calls' positions among B x M, by subset and then the most confident first.
        min_target: For each call, if it was asked for.
        q_value: B x n, each condition's q-value inside its subset.
        rankings: Each rotation's curves.
        chosen: B x 2, the size and the disagreements of an average rotation's set.
    """

    pair: np.ndarray
    min_target: np.ndarray
    q_value: np.ndarray
    rankings: list[BundledCurves]
    chosen: np.ndarray


def select_in_each(
    consensus: Consensus,
    estimates: Sequence[np.ndarray],
    overall: np.ndarray,
    p_values: np.ndarray,
    *,
    rows: np.ndarray,
    target: float,
    with_min_target: bool,
) -> Outcomes:
    """Do as `Consensus.select` does, for each row of the B x n `rows`. None may be a sham.

    Without `with_min_target` the calls are not tried at smaller targets, which saves time.
    """
    sets, rankings, chosen = zip(
        *(
            _confirm(rotation, consensus.noise, estimate, rows, target)
            for rotation, estimate in zip(consensus.rotations, estimates, strict=True)
        ),
        strict=True,
    )
    q, n_genes = _q_values(p_values[rows]), overall.shape[1]
    pair, sign = _agreed(sets, np.asarray((q <= target).any(axis=1)), target)
    row, gene = np.divmod(pair, n_genes)
    called = (q.take(row) <= target) & (overall[rows.take(row), gene] * sign > 0)
    pair, row = pair[called], row[called]
    subset, min_target = row // rows.shape[1], np.full(len(pair), target)
    still = np.ones(len(pair), bool)
    for smaller in target * np.array(TARGET_STEPS if with_min_target else ()):
        still &= q.take(row) <= smaller
        open_subsets = np.bincount(subset[still], minlength=len(rows)) > 0
        kept = np.zeros(rows.size * n_genes, bool)
        kept[_agreed(sets, open_subsets, smaller)[0]] = True
        still &= kept[pair]
        min_target[still] = smaller
    order = np.lexsort((min_target, subset))
    return Outcomes(pair[order], min_target[order], q, [*rankings], np.mean(chosen, axis=0))


def mean_curves(name: str, rankings: Sequence[BundledCurves]) -> pd.DataFrame:
    """What `mean_curve_table` gives for each subset, from each rotation's curves."""
    largest = np.max([own.pairs for own in rankings], axis=0)
    sizes = log_sizes(largest, SUBSET_CURVE_POINTS).round().astype(np.int64)
    distinct = (np.diff(sizes, axis=1, prepend=0) > 0) & (largest[:, None] > 0)
    subset, size = np.nonzero(distinct)[0], sizes[distinct]
    csep, threshold = np.full((2, len(rankings), len(size)), np.nan)
    for r, ranked in enumerate(rankings):
        if not (reached := size <= ranked.pairs[subset]).any():
            continue
        # The subsets' curves lie end to end, so that one interpolation serves them all.
        points = np.flatnonzero(ranked.reaching(log_sizes(ranked.pairs, CURVE_POINTS)))
        own, width = subset[reached], len(ranked.size)
        at = own * width + np.maximum(size[reached] - 1, ranked.is_set.argmax(axis=1)[own])
        share = ranked.disagreements.take(points) / (points % width + 1)
        csep[r, reached] = np.interp(at, points, share)
        threshold[r, reached] = np.interp(at, points, ranked.threshold.take(points))
    csep, threshold = np.nanmean(csep, axis=0), np.nanmean(threshold, axis=0)
    table = {"size": size, "disagreements": (csep * size).round(2), "csep": csep}
    return pd.DataFrame({"subset": subset, "estimator": name, **table, "threshold": threshold})


def _confirm(
    rotation: Rotation, noise: Contrasts, estimate: np.ndarray, rows: np.ndarray, target: float
) -> tuple[_Confirmed, BundledCurves, np.ndarray]:
    """What `Consensus._confirm` gives for each subset."""
    hidden = rotation.hidden_scores(rows.ravel())
    estimate = rotation.profiles.tame(estimate[rows.ravel()]) * (hidden != 0)
    ranker = Ranker(rotation, rows.ravel(), estimate)
    priority, disagrees = (
        own.reshape(len(rows), -1)
        for own in compare(estimate, ranker.priority(hidden), hidden, hidden != 0)
    )
    ranked = BundledCurves(priority, disagrees)
    confirmed = np.maximum(ranked.size - ranked.disagreements, 1)
    reach = largest_size(ranked.is_set & (1 + ranked.disagreements <= target * confirmed))
    within = ranked.size <= reach[:, None]

    counted = within & ranked.disagrees
    pair, odds = ranked.order[counted], np.zeros(priority.shape)
    odds[counted] = rotation.odds(pair % hidden.shape[1], hidden.take(pair))
    wrong = np.maximum(ranked.disagreements, np.cumsum(odds, axis=1))
    hopeful = np.flatnonzero(reach)
    thresholds = [ranked.threshold[i, : reach[i]] for i in hopeful]
    contradicted = disagrees[hopeful] & (priority[hopeful] >= 0)
    own_rows = np.arange(rows.size).reshape(rows.shape)[hopeful].ravel()
    by_chance = _by_chance(ranker.take(own_rows), contradicted, noise, thresholds, rows.shape[1])
    for i, count in zip(hopeful, by_chance, strict=True):
        np.maximum(wrong[i, : len(count)], count, out=wrong[i, : len(count)])

    bounds = np.where(within & ranked.is_set, (1 + wrong) / confirmed, np.inf)
    size = largest_size(bounds <= target)
    chosen = np.column_stack([size, ranked.disagreements[np.arange(len(rows)), size - 1]])
    least_target = ranked.by_pair(np.where(ranked.disagrees, np.inf, least_from_here(bounds)))
    sign = np.sign(estimate).reshape(priority.shape)
    return _Confirmed(sign, priority, least_target), ranked, chosen * (size[:, None] > 0)


def _by_chance(
    ranker: Ranker,
    contradicted: np.ndarray,
    noise: Contrasts,
    thresholds: list[np.ndarray],
    n_rows: int,
) -> list[np.ndarray]:
    """For each subset of `n_rows` conditions, what `by_chance` counts above its `thresholds`."""
    if not thresholds:
        return []
    drawn, weight = drawn_profiles(ranker, noise, n_rows)
    pair = np.flatnonzero(contradicted)
    priority = ranker.priorities_at(pair, noise.values, drawn)
    weight = weight[:, pair // noise.values.shape[1]]
    ends = np.cumsum(np.count_nonzero(contradicted, axis=1)).tolist()
    counts = []
    for start, end, own in zip([0, *ends], ends, thresholds, strict=False):
        high = priority[:, start:end] >= own[-1]
        counts.append(Tally(priority[:, start:end][high], weight[:, start:end][high]).above(own))
    return counts


def _agreed(
    sets: Sequence[_Confirmed], wanted: np.ndarray, target: float
) -> tuple[np.ndarray, np.ndarray]:
    """As `agreed` in the `wanted` subsets, with positions among all B x M pairs."""
    subsets, width = np.flatnonzero(wanted), sets[0].sign.shape[1]
    votes, priority = np.zeros((2, len(subsets), width))
    for own in sets:
        inside = own.least_target[subsets] <= target
        votes += own.sign[subsets] * inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
        priority += np.where(inside, own.priority[subsets], 0)
    votes /= len(sets)
    order = np.lexsort((priority, np.abs(votes).astype(np.float32)))
    votes = np.take_along_axis(votes, order, axis=1)
    kept = (np.cumsum(np.abs(votes), axis=1) > target)[:, ::-1]
    return (order + width * subsets[:, None])[:, ::-1][kept], np.sign(votes[:, ::-1][kept])


def _q_values(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment inside each row, among those that are not NaN."""
    order, tested = np.argsort(p, axis=1), (~np.isnan(p)).sum(axis=1, keepdims=True)
    adjusted = np.take_along_axis(p, order, axis=1) * tested / np.arange(1, p.shape[1] + 1)
    q = np.empty_like(p)
    np.put_along_axis(q, order, least_from_here(np.fmin(adjusted, 1)), axis=1)
    return np.where(np.isnan(p), np.nan, q)
