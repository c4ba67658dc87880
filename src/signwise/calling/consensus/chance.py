"""How high the contradicted pairs would stand on average, against profiles of pure noise.

Correlated genes are confirmed or contradicted together, so one lucky profile can confirm a clump of
wrong calls while little is contradicted. This count does not depend on that luck.
"""

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import NoiseProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.selection import N_BINS, cells
from signwise.calling.partition import Partition

# So many pairs meet their draws together, which keeps their arrays in the processor's cache.
_PAIRS_AT_ONCE = 2**15


def drawn_profiles(
    partition: Partition, noise: NoiseProfiles, rotation: Rotation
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
    order = np.lexsort((rotation.profiles.place[partition.rows], subset))
    draw, place = np.arange(draws.max())[:, None], np.argsort(order)
    spread = (place - np.searchsorted(subset, subset)) / n_rows + draw / np.maximum(draws, 1)
    drawn = (spread * n_profiles).astype(int) % max(n_profiles, 1)
    usable = (draw < draws) & (noise.correlated_with(rotation.hidden)[drawn] != partition.rows)
    return drawn, usable / np.maximum(usable.sum(axis=0), 1)


def by_chance(
    ranker: Ranker,
    contradicted: np.ndarray,
    noise: NoiseProfiles,
    draws: tuple[np.ndarray, np.ndarray],
    group: np.ndarray,
    n_groups: int,
) -> np.ndarray:
    """2 x groups x bins: the `tally` of the contradicted pairs, with noise for their hidden scores.

    In the first, a condition agrees with the noise as far as chance has it, which shows the clumps
    of lucky conditions. In the second it keeps its agreement, which shows those of active ones.

    Args:
        ranker: What ranked the pairs.
        contradicted: The places of the contradicted pairs, whatever their rank key.
            They stand for the pairs that have no effect.
        noise: The profiles of pure noise.
        draws: What `drawn_profiles` returned for the rows.
        group: The group in which each row is counted.
        n_groups: The number of groups.
    """
    found = np.zeros((2, n_groups * N_BINS))
    lucky, genes = (
        [ranker.agreement_with(noise.values[own]) for own in draws[0]],
        noise.values.shape[1],
    )
    for start in range(0, len(contradicted), _PAIRS_AT_ONCE):
        pairs = contradicted[start : start + _PAIRS_AT_ONCE]
        some, (row, gene) = ranker.take(pairs), np.divmod(pairs, genes)
        for drawn, weight, agreement in zip(*draws, lucky, strict=True):
            if (own := weight[row]).any():
                agreements = np.stack([agreement[row], some.agreement])
                rank_keys = some.rank_keys(noise.values.take(drawn[row] * genes + gene), agreements)
                for count, cell in zip(found, cells(rank_keys, group[row]), strict=True):
                    np.add.at(count, cell, own)
    return found.reshape(2, n_groups, N_BINS)
