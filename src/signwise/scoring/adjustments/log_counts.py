"""The logarithm of counts, with a mean that does not depend on the depth.

log2(1 + 2 y) of a count y has the mean H(m) at an expected count m, and H is no logarithm where m
is small. So a well of size s is brought to a common size c by subtracting H(s r) - H(c r), where r
is the rate that it and its controls share if nothing happened. For large counts, that is the
logarithm of s / c.
"""

from functools import cache

import numpy as np

from signwise.runtime.compiled import compiled

# The table has this many steps for each doubling of the expected count, between these powers of 2.
_STEPS, _LOWEST, _HIGHEST = 16, -12, 9
# The squared biological coefficient of variation for which H is tabulated: that of bulk RNA-seq.
_DISPERSION = 0.1
# Zeros are not moved by less than this: near ties would pass for a tiny noise.
_NEAR_TIE = 0.2
# With this many counts, the reference alone gives the rate.
_WELL_KNOWN = 50
Array = np.ndarray


def log_counts(
    counts: Array, size: Array, stratum: Array, reference: Array, common: Array
) -> Array:
    """log2 counts per million, with a prior of half a count.

    Args:
        counts: Wells x genes, NaN where not measured.
        size: Each well's library size.
        stratum: Each well's, from 0 on.
        reference: Whether the others of its stratum are compared with it.
        common: For each stratum, the size to which its wells are brought.
    """
    logs = counts + 0.5
    np.log2(logs, out=logs)
    # For each stratum and gene: the reference's count and size, its log2 rate, and the table's row.
    pooled = np.zeros((len(common), counts.shape[1], 5))
    _bring_to_common_size(counts, size, stratum, reference, common, _table(), pooled, logs)
    logs -= np.log2(1e-6 * common)[stratum, None]
    return np.asarray(logs)


@cache
def _table() -> Array:
    """For each expected count m: H(m), and the chance of a count above 0."""
    expected = 2.0 ** np.linspace(_LOWEST, _HIGHEST, (_HIGHEST - _LOWEST) * _STEPS + 1)[:, None]
    count, shape = np.arange(1, 2 ** (_HIGHEST + 2) + 2**_HIGHEST), 1 / _DISPERSION
    # The negative binomial, each chance from the one before.
    steps = (count + shape - 1) / count * expected / (expected + shape)
    chance = (shape / (expected + shape)) ** shape * np.cumprod(steps, axis=1)
    return np.column_stack([(chance * np.log2(1 + 2 * count)).sum(axis=1), chance.sum(axis=1)])


@compiled
def _look_up(table: Array, power: float) -> tuple[float, float]:
    """The table's row at the expected count 2^power. Beyond its end, H is a logarithm."""
    if power >= _HIGHEST - 1e-9:
        return table[-1, 0] + power - _HIGHEST, 1.0
    place = (max(power, _LOWEST) - _LOWEST) * _STEPS
    low, high, part = np.uint64(place), np.uint64(place + 1), place - np.floor(place)
    mean, detected = table[low, 0], table[low, 1]
    return mean + part * (table[high, 0] - mean), detected + part * (table[high, 1] - detected)


@compiled
def _bring_to_common_size(
    counts: Array,
    size: Array,
    stratum: Array,
    reference: Array,
    common: Array,
    table: Array,
    pooled: Array,
    logs: Array,
) -> None:
    for well in range(len(counts)):
        for gene in range(counts.shape[1] * reference[well]):
            if counts[well, gene] >= 0:
                pooled[stratum[well], gene, 0] += counts[well, gene]
                pooled[stratum[well], gene, 1] += size[well]
    for own in range(len(common)):
        for gene in range(counts.shape[1]):
            known = pooled[own, gene]
            if known[0] >= _WELL_KNOWN:
                known[2] = np.log2(known[0] / known[1])
                known[3], known[4] = _look_up(table, known[2] + np.log2(common[own]))
    for well in range(len(counts)):
        of_stratum, added = pooled[stratum[well]], 1 - reference[well]
        ours, theirs = np.log2(size[well]), np.log2(common[stratum[well]])
        for gene in range(counts.shape[1]):
            count, total, power = counts[well, gene], of_stratum[gene, 0], of_stratum[gene, 2]
            common_mean, commonly_detected = of_stratum[gene, 3], of_stratum[gene, 4]
            if total < _WELL_KNOWN:
                rate = (total + added * count) / (of_stratum[gene, 1] + added * size[well])
                if not rate > 0:
                    continue
                power = np.log2(rate)
                common_mean, commonly_detected = _look_up(table, power + theirs)
            mean, detected = _look_up(table, power + ours)
            # The counts above 0 carry the shift, so that zeros still tie. In a far shallower well
            # they are too few for that, and the zeros carry the rest.
            shift, carried = mean - common_mean, min(2 * detected / commonly_detected, 1.0) ** 2
            rest = shift * (1 - carried) if abs(shift * (1 - carried)) > _NEAR_TIE else 0.0
            logs[well, gene] -= rest + (count > 0) * shift * carried / detected
