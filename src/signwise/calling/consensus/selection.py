"""Each rotation's set of confirmed pairs, and the pairs that the sets agree on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import NoiseProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.curves import Curves
from signwise.calling.partition import Partition, accumulate

# So many pairs meet their draws together, which keeps their arrays in the processor's cache.
_PAIRS_AT_ONCE = 2**16


class Tally(NamedTuple):
    """Some pairs' subsets and rank keys, and the number of wrong calls that each stands for."""

    subset: np.ndarray
    rank_key: np.ndarray
    weight: np.ndarray

    def inside(self, curves: Curves) -> np.ndarray:
        """The wrong calls in each set. Every pair must lie in one."""
        entering = curves.first_holding(self.subset, self.rank_key)
        weights = np.bincount(entering, self.weight, len(curves.size))
        return accumulate(np.add, weights, curves.subset)


def error_bounds(
    curves: Curves, target: float, *counts: Callable[[np.ndarray], Tally]
) -> tuple[Curves, np.ndarray]:
    """The sets that could meet the target, and the estimated share of wrong calls in each.

    A wrong call is contradicted as often as it is confirmed, so the contradicted pairs count the
    wrong ones (Selective SeqStep+).

    Args:
        curves: The sets of one rotation.
        target: The largest share of wrong calls that is of interest.
        counts: Other ways to count the wrong calls, down to a given rank key in each subset. The
            largest count is taken.
    """
    confirmed = np.maximum(curves.size - curves.disagreements, 1)
    sets = curves.up_to_last(1 + curves.disagreements <= target * confirmed)
    hopeful = curves.take(sets)
    least = hopeful.of_largest(hopeful.threshold, np.inf)
    wrong = np.max([hopeful.disagreements, *(own(least).inside(hopeful) for own in counts)], axis=0)
    return hopeful, (1 + wrong) / confirmed[sets]


def by_chance(
    ranker: Ranker,
    partition: Partition,
    contradicted: np.ndarray,
    noise: NoiseProfiles,
    least: np.ndarray,
) -> Tally:
    """How high the contradicted pairs would stand on average, against profiles of pure noise.

    Correlated genes are confirmed or contradicted together, so one lucky profile can confirm a
    clump of wrong calls while nothing is contradicted. This count does not depend on that luck.

    Args:
        ranker: What ranked the pairs.
        partition: Their conditions.
        contradicted: A conditions x genes mask of the contradicted pairs, whatever their rank key.
            They stand for the pairs that have no effect.
        noise: The profiles of pure noise.
        least: For each subset, the lowest rank key that is of interest.
    """
    drawn, weight = _drawn_profiles(partition, noise, ranker.rotation.hidden)
    least, n_genes = least[partition.subset], contradicted.shape[1]
    hopeful, step = np.flatnonzero(np.isfinite(least)), -(-_PAIRS_AT_ONCE // n_genes)
    found = [Tally(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0))]
    for start in range(0, len(hopeful), step):
        rows = hopeful[start : start + step]
        some = ranker.take(rows)
        cut_off = np.where(contradicted[rows], least[rows, None], np.float32(np.nan))
        for draw in np.flatnonzero(weight[:, rows].any(axis=1)):
            rank_key = some.rank_keys(noise.values[drawn[draw, rows]])
            high = np.flatnonzero(rank_key >= cut_off)
            own = rows[high // n_genes]
            found.append(Tally(partition.subset[own], rank_key.take(high), weight[draw, own]))
    return Tally(*map(np.concatenate, zip(*found, strict=True)))


def _drawn_profiles(
    partition: Partition, noise: NoiseProfiles, hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draws x conditions: the profiles of noise that each condition meets, and their weights.

    In a subset, every profile of noise is used equally often, and no condition meets one twice.
    """
    n_profiles, subset = len(noise.values), partition.subset
    n_rows = np.bincount(subset)[subset]
    draws = np.minimum(
        n_profiles,
        np.clip(constants.MEETINGS // n_rows, constants.FEWEST_DRAWS, constants.MOST_DRAWS),
    )
    draw, place = np.arange(draws.max())[:, None], np.arange(len(subset))
    spread = (place - np.searchsorted(subset, subset)) / n_rows + draw / np.maximum(draws, 1)
    drawn = (spread * n_profiles).astype(int) % max(n_profiles, 1)
    usable = (draw < draws) & (noise.correlated_with(hidden)[drawn] != partition.rows)
    return drawn, usable / np.maximum(usable.sum(axis=0), 1)


@dataclass(frozen=True)
class Confirmed:
    """The pairs that one rotation confirms.

    Attributes:
        pair: Their positions among conditions x genes.
        subset: The number of each one's subset.
        sign: 1 or -1.
        rank_key: Their rank keys.
        least_target: The smallest target at which the rotation would still confirm each.
        counted: False for a sham's pair, which meets the same cut-offs and moves none.
    """

    pair: np.ndarray
    subset: np.ndarray
    sign: np.ndarray
    rank_key: np.ndarray
    least_target: np.ndarray
    counted: np.ndarray


def agreed(sets: Sequence[Confirmed], target: float) -> tuple[np.ndarray, np.ndarray]:
    """Combine the rotations by inclusion rate (Dai, Lin, Xing and Liu 2023).

    In each subset, each rotation spreads one vote evenly over its set. A share `target` of all
    votes may have gone to wrong calls, so the pairs with the fewest votes are dropped until they
    hold that share.

    Args:
        sets: One for each rotation.
        target: The share of wrong calls to stay under.

    Returns:
        The positions of the pairs that remain, a subset's most voted first, and their signs.
    """
    inside = [own.least_target <= target for own in sets]

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([part[mask] for part, mask in zip(parts, inside, strict=True)])

    pairs, first, place = np.unique(
        joined([own.pair for own in sets]), return_index=True, return_inverse=True
    )
    ballots = []
    for own, mask in zip(sets, inside, strict=True):
        sizes = np.bincount(own.subset, own.counted & mask)
        ballots.append(own.sign / np.maximum(sizes, 1)[own.subset])
    votes = np.bincount(place, joined(ballots), len(pairs)) / len(sets)
    rank_key = np.bincount(place, joined([own.rank_key for own in sets]), len(pairs))
    subset = joined([own.subset for own in sets])[first]
    # Single precision hides the order of summation, so that the rank key breaks the ties.
    order = np.lexsort((rank_key, np.abs(votes).astype(np.float32), subset))
    counted = np.abs(votes) * joined([own.counted for own in sets])[first]
    kept = order[accumulate(np.add, counted[order], subset[order]) > target][::-1]
    return pairs[kept], np.sign(votes[kept]).astype(np.int8)
