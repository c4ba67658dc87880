"""What the rank test finds between cells that differ only in their depth.

A shallow cell has more zeros, and its other counts lie further up, so its counts over its size do
not rank like those of a deep cell. For negative binomial counts, the expected rank follows from a
gene's rate and dispersion and from the sizes on the two sides, and is subtracted.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from signwise.runtime.compiled import compiled
from signwise.runtime.summaries import members_by_label

Array = np.ndarray
# A smaller difference in depth is chance, which the rank test allows for.
_EVIDENT = 3.3
# Expected counts are tabulated in this many steps for each doubling, between these powers of 2.
_STEPS, _LOWEST, _HIGHEST = 8, -14, 6
# Sizes count as at most this many doublings from their stratum's median.
_WIDEST = 6
# The powers of 2 that a cell of the median size may expect, in steps of a half.
_RATES = np.arange(2 * _LOWEST, 2 * (_HIGHEST + _WIDEST // 2) + 1) / 2
# The dispersions lie evenly in log2(1 + dispersion), in steps of a half.
_DISPERSIONS = np.maximum(2 ** (np.arange(9) / 2) - 1, 1e-3)


@dataclass
class DepthBias:
    """For the groups whose depth differs from that of their controls.

    Attributes:
        groups: Their numbers.
        median: The median size in the stratum of each.
        excess: Groups x dispersions x rates: how far beyond a half lies the chance that one of
            the group's cells ranks above one of its controls.
    """

    groups: Array
    median: Array
    excess: Array

    @classmethod
    def of(cls, group: Array, size: Array, stratum: Array, *, among: bool = False) -> "DepthBias":
        """Find those groups.

        Args:
            group: Each cell's. A stratum's controls are the group of its own number.
            size: Each cell's library size.
            stratum: Each group's.
            among: Whether a group's cells are also among its controls.
        """
        shifted = _shifted_groups(group, np.log2(size), stratum, among)
        groups, median = np.flatnonzero(shifted), np.ones(shifted.sum())
        excess = np.empty((len(groups), len(_DISPERSIONS), len(_RATES)), np.float32)
        shifted[stratum[groups]] = True
        cells = np.flatnonzero(shifted[group])
        for own in (cells[i] for i in members_by_label(stratum[group[cells]]) if len(i)):
            members, member = np.unique(group[own], return_inverse=True)
            at = np.searchsorted(groups, members[1:])
            median[at] = typical = np.median(size[own][member == 0])
            excess[at] = _excess(member, np.log2(size[own] / typical))
        return cls(groups, median, excess)


def _shifted_groups(group: Array, logs: Array, stratum: Array, among: bool) -> Array:
    """A group differs by itself, or together with all the other treated cells of its stratum."""
    groups, own = len(stratum), stratum[group]
    cells, treated = np.bincount(group, minlength=groups), group != own

    def mean(label: Array, values: Array) -> Array:
        return np.asarray(np.bincount(label, values, groups) / np.bincount(label, None, groups))

    with np.errstate(invalid="ignore", divide="ignore"):
        level = mean(group, logs)
        variance, controls = mean(own, (logs - mean(own, logs)[own]) ** 2)[stratum], cells[stratum]
        alone = (level - level[stratum]) ** 2 / (1 / cells + (-1 if among else 1) / controls)
        together = (mean(own[treated], logs[treated]) - level)[stratum] ** 2
        together /= 1 / np.bincount(own[treated], None, groups)[stratum] + 1 / controls
    evident = np.fmax(alone, together * (not among)) > _EVIDENT**2 * variance + 1e-12
    return np.asarray(evident & (cells > 0) & np.isfinite(alone) & (stratum != np.arange(groups)))


def _excess(member: Array, logs: Array) -> Array:
    """For each group but the first, which holds the controls, from the cells' log2 sizes."""
    place = np.clip(logs, -_WIDEST, _WIDEST) * _STEPS
    low = np.floor(place).astype(int)
    steps = np.arange(low.min(), low.max() + 2)
    shares = np.zeros((member.max() + 1, len(steps)))
    np.add.at(shares, (member, low - steps[0]), 1 - (place - low))
    np.add.at(shares, (member, low - steps[0] + 1), place - low)
    shares /= shares.sum(axis=1, keepdims=True)
    table = _table()
    at = np.clip(((_RATES - _LOWEST) * _STEPS).astype(int)[:, None] + steps, 0, table.shape[1] - 1)
    controls = np.zeros((len(_RATES), table.shape[1]))
    np.add.at(controls, (np.arange(len(_RATES))[:, None], at), shares[0])
    against = np.take_along_axis(controls @ table.transpose(0, 2, 1), at[None], axis=2)
    return np.asarray(np.einsum("gs,drs->gdr", shares[1:], against))


@cache
def _table() -> Array:
    """Dispersions x expected counts of one cell x those of another: the first's excess."""
    expected = 2.0 ** np.linspace(_LOWEST, _HIGHEST, (_HIGHEST - _LOWEST) * _STEPS + 1)
    table = np.empty((len(_DISPERSIONS), len(expected), len(expected)))
    for dispersion, own in zip(_DISPERSIONS, table, strict=True):
        count, shape, mean = np.arange(1, 2 ** (_HIGHEST + 4)), 1 / dispersion, expected[:, None]
        steps = np.hstack(
            [(1 + mean / shape) ** -shape, (count + shape - 1) / count * mean / (mean + shape)]
        )
        with np.errstate(under="ignore"):
            _fill_table(expected, np.cumsum(np.cumprod(steps, axis=1), axis=1), own)
    return table


@compiled
def _fill_table(expected: Array, at_most: Array, table: Array) -> None:
    """`at_most` is the chance of each count or a lower one, at each expected count."""
    last = at_most.shape[1] - 1
    for i in range(len(expected)):
        table[i, i] = 0
        for j in range(i + 1, len(expected)):
            above = at_most[i, 0] * at_most[j, 0] / 2
            for count in range(1, last + 1):
                equal = count * expected[j] / expected[i]
                if equal >= last or at_most[i, count - 1] > 1 - 1e-9:
                    above += (1 - at_most[i, count - 1]) * (1 + at_most[j, last]) / 2
                    break
                rank = at_most[j, int(equal - 1e-9)] + at_most[j, int(equal + 1e-9)]
                above += (at_most[i, count] - at_most[i, count - 1]) * rank / 2
            table[i, j], table[j, i] = above - 0.5, 0.5 - above


@compiled
def expected_excess(excess: Array, expected: float, dispersion: float) -> float:
    """Interpolate one group's `DepthBias.excess`.

    Args:
        excess: Dispersions x rates.
        expected: The gene's expected count in a cell of the median size.
        dispersion: The gene's.
    """
    rate = min(max(2 * (np.log2(expected) - _LOWEST), 0.0), excess.shape[1] - 1.001)
    spread = min(2 * np.log2(1 + max(dispersion, 0.0)), excess.shape[0] - 1.001)
    i, j, u, v = int(spread), int(rate), spread - int(spread), rate - int(rate)
    low = (1 - v) * excess[i, j] + v * excess[i, j + 1]
    return float((1 - u) * low + u * ((1 - v) * excess[i + 1, j] + v * excess[i + 1, j + 1]))
