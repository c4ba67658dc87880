"""Pairs that every replicate shows far beyond the noise, which need no others to vouch for them.

Counting contradictions cannot certify fewer than 1 / target calls. So each pair also gets a
p-value: the chance that all of its replicates are as far out as its weakest, on one side. The tail
is read from the profiles of pure noise, and one outlier cannot pass, however heavy that tail is.
"""

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles, NoiseProfiles

# The noise's sizes are counted in bins of this width.
_STEP = np.float32(1 / 32)


def signed_p_values(profiles: ArcsinhProfiles, noise: NoiseProfiles) -> np.ndarray:
    """P x G p-values, negative for a pair that is down. 1 unless two or more replicates all agree.

    Args:
        profiles: All the profiles.
        noise: Their profiles of pure noise.
    """
    stack, scale = profiles.stack, noise.gene_scale()
    # A gene or a condition that merely seems quiet gets no credit for it.
    scale = np.maximum(scale, np.median(scale))
    lowest, highest = np.full((2, *stack.shape[1:]), np.nan, np.float32)
    for conditions, rows in stack.replicates():
        lowest[conditions] = np.fmin(lowest[conditions], own := stack.values[rows] / scale)
        highest[conditions] = np.fmax(highest[conditions], own)
    count = stack.holding((~np.isnan(stack.values)).astype(np.int16)).total()
    weakest = np.where(count > 1, np.fmax(lowest, 0) + np.fmin(highest, 0), 0)
    weakest /= _noisiness(np.where(count > 1, highest - lowest, 0))
    # A difference shows an outlier of one profile at 1 / sqrt(2) of its size.
    sizes = np.abs(noise.values / scale)[noise.seen] * np.float32(2**0.5)
    beyond = np.append(np.bincount((sizes / _STEP).astype(int))[::-1].cumsum()[::-1], 0)
    tail = ((1 + beyond) / (1 + len(sizes)) / 2).take(
        (np.abs(weakest) / _STEP).astype(int), mode="clip"
    )
    p = np.clip(constants.SURE_MARGIN * 2 * tail**count, np.finfo(np.float32).tiny, 1)
    return np.where(weakest == 0, 1, np.sign(weakest) * p).astype(np.float32)


def _noisiness(spread: np.ndarray) -> np.ndarray:
    """For each condition, its replicates' mean `spread` over the usual one, but at least 1."""
    mean = spread.sum(axis=1) / np.maximum(np.count_nonzero(spread, axis=1), 1)
    usual = np.median(mean[mean > 0]) if mean.any() else 1
    return np.asarray(np.maximum(mean / usual, 1)[:, None])
