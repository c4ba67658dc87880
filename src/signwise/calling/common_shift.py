"""A shift of nearly every gene in nearly every condition, which points to the controls."""

from typing import NamedTuple

import numpy as np

from signwise.io.stored.scores import Scores
from signwise.runtime.profile_stack import ProfileStack

# All of these were chosen by judgement. Fewer conditions, or genes, may well all move one way.
_FEWEST_CONDITIONS, _FEWEST_GENES = 5, 20
_MOST_SAMPLED = 500
# Nearly all conditions must have most of their genes on one side, and so must the genes.
_NEARLY_ALL, _MOST = 0.9, 0.75
# Skew alone can give a smaller mean z-score than this.
_LEAST_SIZE = 0.5
# The shift is all that there is, if the true scores vary about it by under this share of its size.
_LEAST_VARIATION = 0.25


class CommonShift(NamedTuple):
    """The mean z-score, and whether the replicates show little else."""

    size: float
    is_all: bool

    def __str__(self) -> str:
        return (
            f"Nearly every gene is {'up' if self.size > 0 else 'down'} in nearly every condition, "
            f"by a z of {abs(self.size):.1f} on average. The likely cause is the controls: check "
            "that the right samples are named, and that they were handled like the others."
        )


def common_shift(scores: Scores) -> CommonShift | None:
    """The shift that the real conditions have in common, or None if there is none."""
    real = np.flatnonzero(~scores.is_sham)
    if len(real) < _FEWEST_CONDITIONS or len(scores.var) < _FEWEST_GENES:
        return None
    profiles = scores.profiles(scores.replicates)
    row = profiles.row[:, real[:: len(real) // _MOST_SAMPLED + 1]]
    genes = slice(None, None, len(scores.var) // _MOST_SAMPLED + 1)
    some = ProfileStack(profiles.values[row[row >= 0], genes], row >= 0)
    total, count = some.sum_and_count()
    sides = np.sign(total) * np.sign(np.sign(total).sum())
    for axis in (0, 1):
        moved = (sides != 0).sum(axis=axis)
        lean = (sides > 0).sum(axis=axis)[moved > 0] / moved[moved > 0]
        if not len(lean) or (lean >= _MOST).mean() < _NEARLY_ALL:
            return None
    size = float(total.sum() / count.sum())
    if abs(size) < _LEAST_SIZE:
        return None
    # The mean product of two replicates' departures from the shift holds no noise.
    squares = some.holding(np.square(some.values - size)).sum_and_count()[0]
    products = (np.square(total - size * count) - squares).sum()
    variance = products / max((count * (count - 1.0)).sum(), 1)
    return CommonShift(size, bool(variance < (_LEAST_VARIATION * size) ** 2))
