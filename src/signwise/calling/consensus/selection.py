"""Each rotation's set of confirmed pairs, and the pairs that the sets agree on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.calling.consensus.priorities import Ranker
from signwise.calling.consensus.profiles import Contrasts
from signwise.calling.curves import Curve

# Each condition meets so many profiles of noise that there are about this many meetings in all,
# within the limits below. More would be steadier and slower. All were chosen by judgement.
_TRIALS = 2000
_FEWEST_DRAWS, _MOST_DRAWS = 3, 40


class Tally(NamedTuple):
    """Priorities, and the number of wrong calls that each stands for."""

    priority: np.ndarray
    weight: np.ndarray

    def above(self, thresholds: np.ndarray) -> np.ndarray:
        """For each threshold, the wrong calls whose priority is at least that."""
        order = np.argsort(self.priority)
        totals = np.append(np.cumsum(self.weight[order][::-1])[::-1], 0)
        return np.asarray(totals[np.searchsorted(self.priority[order], thresholds)])


def error_bounds(curve: Curve, target: float, *counts: Callable[[float], Tally]) -> np.ndarray:
    """Estimate the share of wrong calls in each of the sets that could meet the target.

    A wrong call is contradicted as often as it is confirmed, so the contradicted pairs count the
    wrong ones (Selective SeqStep+).

    Args:
        curve: The sets of one rotation.
        target: The largest share of wrong calls that is of interest.
        counts: Other ways to count the wrong calls down to a given priority. The largest is taken.
    """
    confirmed = np.maximum(curve.size - curve.disagreements, 1)
    passing = np.flatnonzero(1 + curve.disagreements <= target * confirmed)
    if not len(passing):
        return np.zeros(0)
    sets = slice(passing[-1] + 1)
    thresholds = curve.threshold[sets]
    others = [count(thresholds[-1]).above(thresholds) for count in counts]
    return np.asarray((1 + np.max([curve.disagreements[sets], *others], axis=0)) / confirmed[sets])


def by_chance(ranker: Ranker, contradicted: np.ndarray, noise: Contrasts, least: float) -> Tally:
    """How high the contradicted pairs would stand on average, against profiles of pure noise.

    Correlated genes are confirmed or contradicted together, so one lucky profile can confirm a
    clump of wrong calls while nothing is contradicted. This count does not depend on that luck.

    Args:
        ranker: What ranked the pairs.
        contradicted: A conditions x genes mask of the contradicted pairs, whatever their priority.
            They stand for the pairs that have no effect.
        noise: The profiles of pure noise.
        least: The lowest priority that is of interest.
    """
    drawn, weight = drawn_profiles(ranker, noise, len(contradicted))
    priorities, weights = [np.zeros(0, np.float32)], [np.zeros(0)]
    for profiles, own_weight in zip(drawn, weight, strict=True):
        priority = ranker.priority(noise.values[profiles])
        high = contradicted & (priority >= least)
        priorities.append(priority[high])
        weights.append(own_weight.repeat(high.sum(axis=1)))
    return Tally(np.concatenate(priorities), np.concatenate(weights))


def drawn_profiles(ranker: Ranker, noise: Contrasts, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws x conditions: the profiles of noise that each condition meets, and their weights.

    Args:
        ranker: Ranks the conditions.
        noise: The profiles of pure noise.
        n_rows: How many conditions are judged together. In a bundle, the ranker holds several
            subsets of that size, end to end.
    """
    n_profiles = len(noise.values)
    draws = min(n_profiles, int(np.clip(_TRIALS // n_rows, _FEWEST_DRAWS, _MOST_DRAWS)))
    # Every profile of noise is used equally often, and no condition meets one twice.
    start = np.arange(len(ranker.rows)) % n_rows / n_rows
    spread = start + np.arange(draws)[:, None] / max(draws, 1)
    drawn = (spread * n_profiles).astype(int) % max(n_profiles, 1)
    usable = noise.spoilt_for(ranker.rotation.hidden)[drawn] != ranker.rows
    return drawn, usable / np.maximum(usable.sum(axis=0), 1)


@dataclass(frozen=True)
class Confirmed:
    """The pairs that one rotation confirms.

    Attributes:
        pair: Their positions among conditions x genes.
        sign: 1 or -1.
        priority: Their priorities.
        least_target: The smallest target at which the rotation would still confirm each.
        counted: False for a sham's pair, which meets the same cut-offs and moves none.
    """

    pair: np.ndarray
    sign: np.ndarray
    priority: np.ndarray
    least_target: np.ndarray
    counted: np.ndarray


def agreed(sets: Sequence[Confirmed], target: float) -> tuple[np.ndarray, np.ndarray]:
    """Combine the rotations by inclusion rate (Dai, Lin, Xing and Liu 2023).

    Each rotation spreads one vote evenly over its set. A share `target` of all votes may have gone
    to wrong calls, so the pairs with the fewest votes are dropped until they hold that share.

    Args:
        sets: One for each rotation.
        target: The share of wrong calls to stay under.

    Returns:
        The positions of the pairs that remain, those with the most votes first, and their signs.
    """
    inside = [own.least_target <= target for own in sets]

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([part[mask] for part, mask in zip(parts, inside, strict=True)])

    pairs, first, place = np.unique(
        joined([own.pair for own in sets]), return_index=True, return_inverse=True
    )
    sizes = [max(1, (own.counted & mask).sum()) for own, mask in zip(sets, inside, strict=True)]
    ballots = joined([own.sign / size for own, size in zip(sets, sizes, strict=True)])
    votes = np.bincount(place, ballots, len(pairs)) / len(sets)
    priority = np.bincount(place, joined([own.priority for own in sets]), len(pairs))
    # Single precision hides the order of summation, so that the priority breaks the ties.
    order = np.lexsort((priority, np.abs(votes).astype(np.float32)))
    dropped = np.cumsum((np.abs(votes) * joined([own.counted for own in sets])[first])[order])
    kept = order[dropped > target][::-1]
    return pairs[kept], np.sign(votes[kept]).astype(np.int8)
