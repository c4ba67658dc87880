"""Each rotation's set of confirmed pairs, and the pairs that the sets agree on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.evaluation.consensus.ranking import Ranker
from signwise.evaluation.curves import Curve

# Wells of noise are tried against the conditions this many times in all, within these limits.
_TRIALS = 2000
_FEWEST_DRAWS, _MOST_DRAWS = 3, 40


def error_bounds(
    curve: Curve, ranker: Ranker, contradicted: np.ndarray, noise: np.ndarray, target: float
) -> np.ndarray:
    """Estimate the share of wrong calls in each of the sets that could meet the target.

    A wrong call is contradicted as often as it is confirmed, so the contradicted pairs count the
    wrong ones (Selective SeqStep+). But correlated genes are confirmed or contradicted together,
    and one lucky well can then confirm a clump while nothing is contradicted. So the contradicted
    pairs are also ranked against wells of pure noise, which tells how many would stand this high
    on average. The larger of the two counts is taken.

    Args:
        curve: The sets of one rotation.
        ranker: What ranked its pairs.
        contradicted: Conditions x genes, at any priority.
        noise: Q x G wells of pure noise.
        target: The largest share of wrong calls that is of interest.
    """
    confirmed = np.maximum(curve.size - curve.disagreements, 1)
    passing = np.flatnonzero(1 + curve.disagreements <= target * confirmed)
    sets = int(passing[-1]) + 1 if len(passing) else 0
    wrong = curve.disagreements[:sets].astype(float)
    if sets and len(noise):
        n_rows = len(contradicted)
        draws = min(len(noise), int(np.clip(_TRIALS // n_rows, _FEWEST_DRAWS, _MOST_DRAWS)))
        expected = np.zeros(sets)
        for draw in range(draws):
            # Every well of noise is used equally often, and no condition meets one twice.
            spread = np.arange(n_rows) / n_rows + draw / draws
            found = ranker.priority(noise[(spread * len(noise)).astype(int) % len(noise)])
            found = np.sort(found[contradicted & (found >= curve.threshold[sets - 1])])
            expected += len(found) - np.searchsorted(found, curve.threshold[:sets])
        wrong = np.maximum(wrong, expected / draws)
    return np.asarray((1 + wrong) / confirmed[:sets])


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
