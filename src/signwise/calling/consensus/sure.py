"""Pairs that every replicate shows far beyond the noise, which need no others to vouch for them.

Counting contradictions cannot certify fewer than 1 / target calls. So each pair also gets a
p-value: the chance that all of its replicates are as far out as its weakest, on one side. The tail
is read from the profiles of pure noise, and one outlier cannot pass, however heavy that tail is.
"""

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles, NoiseProfiles
from signwise.runtime.blocks.lazy import Large, blocks, kept
from signwise.runtime.profile_stack import ProfileStack

# The noise's sizes are counted in bins of this width.
_STEP = np.float32(1 / 32)


def signed_p_values(profiles: ArcsinhProfiles, noise: NoiseProfiles) -> Large:
    """P x G p-values, negative for a pair that is down. 1 unless two or more replicates all agree.

    Args:
        profiles: All the profiles.
        noise: Their profiles of pure noise.
    """
    stack, scale = profiles.stack, noise.gene_scale()
    # A gene or a condition that merely seems quiet gets no credit for it.
    scale = np.maximum(scale, np.median(scale))

    def extremes(some: ProfileStack) -> tuple[np.ndarray, ...]:
        lowest, highest = np.full((2, *some.shape[1:]), np.nan, np.float32)
        for conditions, rows in some.replicates():
            lowest[conditions] = np.fmin(lowest[conditions], own := some.values[rows] / scale)
            highest[conditions] = np.fmax(highest[conditions], own)
        count = some.sum_and_count()[1]
        weakest = np.where(count > 1, np.fmax(lowest, 0) + np.fmin(highest, 0), 0)
        spread = np.where(count > 1, highest - lowest, 0)
        return weakest, count, spread.sum(axis=1) / np.maximum(np.count_nonzero(spread, axis=1), 1)

    weakest, count, spread = kept(extremes, stack)
    noisiness = np.maximum(spread / (np.median(spread[spread > 0]) if spread.any() else 1), 1)
    # A difference shows an outlier of one profile at 1 / sqrt(2) of its size.
    bins = np.zeros(0, int)
    for rows in blocks(noise.values):
        sizes = np.abs(noise.values[rows] / scale)[noise.seen[rows]] * np.float32(2**0.5)
        own = np.bincount((sizes / _STEP).astype(int), minlength=len(bins))
        bins = own + np.pad(bins, (0, len(own) - len(bins)))
    tail = (1 + np.append(bins[::-1].cumsum()[::-1], 0)) / (1 + bins.sum()) / 2
    # By the number of replicates, and the size of the weakest.
    table = constants.SURE_MARGIN * 2 * tail ** np.arange(len(stack.present) + 1)[:, None]
    table = table.clip(np.finfo(np.float32).tiny, 1).astype(np.float32)

    def signed(weakest: np.ndarray, count: np.ndarray, noisiness: np.ndarray) -> np.ndarray:
        size = np.minimum(np.abs(weakest) / noisiness[:, None] / _STEP, len(tail) - 1).astype(int)
        return np.where(weakest == 0, np.float32(1), np.copysign(table[count, size], weakest))

    return kept(signed, weakest, count, noisiness)
