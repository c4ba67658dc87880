"""Finds the replicates, plates and single profiles that agree with no other.

It takes three profiles of a condition to tell which one is out. Profiles are compared by the cosine
between them, once their tails are compressed and what their controls share is taken out.

Leaving out whatever disagrees would make pure noise look reproducible. So every statistic here
treats a condition's profiles alike, and must lie far beyond what noise gives. The numbers were
chosen by judgement, and docs/calibration.md measures their effect.
"""

from dataclasses import dataclass

import numpy as np

from signwise.runtime.blocks.lazy import by_rows, kept, new_matrix, picked
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import MAD_TO_SD, median_of, members_by_label, unit_length

# A profile agrees with no other if it has under this share of their agreement among themselves. For
# a whole replicate or plate the share is known better, and may be higher.
_LEAST_AGREEMENT, _LEAST_WHOLE_AGREEMENT = 0.25, 0.4
# It must also be the odd one out so clearly that chance does that to any of them in at most about
# this share of screens.
_LEVEL = 0.01
# Beside a single profile, the others' cosine must reach this many such deviations, and this much.
SURELY_ALIKE, _LEAST_COSINE = 6.0, 0.3
# With this many profiles, the median of those that share their controls is the controls' error.
_FEWEST_TO_CENTRE = 5
_MOST_DIFFERENCES = 200


@dataclass(frozen=True)
class Discordance:
    """What agrees with no other.

    Attributes:
        whole: R x P, true for the profiles of each replicate or plate that is out as a whole.
        single: R x P, true for the profiles that are out by themselves.
        directions: Every profile, as it was compared: of length 1.
        noise: The standard deviation of the cosine between two profiles of noise, or NaN.
    """

    whole: np.ndarray
    single: np.ndarray
    directions: ProfileStack
    noise: float

    @classmethod
    def of(cls, scores: ProfileStack, control_set: np.ndarray, real: np.ndarray) -> "Discordance":
        """Compare the profiles.

        Args:
            scores: The profiles.
            control_set: R x P numbers, equal for the profiles that share their controls.
            real: P, false for the shams. They have no say, and go out with their plate.
        """
        directions, present = _directions(scores, control_set), scores.present
        cosines = _noise_cosines(directions)
        whole, single = np.zeros((2, *present.shape), bool)
        if not len(cosines):
            return cls(whole, single, directions, np.nan)
        least = scores.shape[2] ** -0.5
        noise = max(float(np.sqrt(np.mean(cosines**2))), least)
        # A mislabelled replicate puts effects into some of the differences, which a median ignores.
        bulk = max(MAD_TO_SD * float(np.median(np.abs(cosines))), least)
        replicate = np.broadcast_to(np.arange(len(present))[:, None], present.shape)
        for unit in (replicate, control_set):
            own, others = _agreement(directions, present & real & ~whole)
            whole |= present & _odd_units(own, others, unit, bulk)[unit]
        own, others = _agreement(directions, present & real & ~whole)
        single = (others > max(SURELY_ALIKE * noise, _LEAST_COSINE)) & (
            own < _LEAST_AGREEMENT * others
        )
        return cls(whole, single, directions, noise)

    @property
    def profiles(self) -> np.ndarray:
        """R x P, true for all that are out."""
        return np.asarray(self.whole | self.single)


def _directions(scores: ProfileStack, control_set: np.ndarray) -> ProfileStack:
    def compressed(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.arcsinh(values / np.float32(4)), copy=False)

    sets = members_by_label(control_set[scores.present])
    sets = [rows for rows in sets if len(rows) >= _FEWEST_TO_CENTRE]
    # The last row, of zeros, serves the sets that are too small.
    centres = new_matrix((len(sets) + 1, scores.shape[2]), np.dtype(np.float32))
    centres[len(sets) :] = np.zeros((1, scores.shape[2]))
    centre = np.full(len(scores.values), len(sets))
    for i, rows in enumerate(sets):
        some = compressed(scores.values[rows[:: len(rows) // 500 + 1]])
        centres[i : i + 1], centre[rows] = median_of(some)[None], i

    def direction(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
        values = compressed(values)
        return unit_length((values - centre) * (values != 0))

    return scores.holding(kept(direction, scores.values, picked(centres, centre)))


def _noise_cosines(directions: ProfileStack) -> np.ndarray:
    """The cosines among differences between profiles of one condition, none of them used twice."""
    rows = [own[own >= 0] for own in directions.row.T]
    pairs = [pair for own in rows for pair in zip(own[::2], own[1::2], strict=False)]
    first, second = np.array(pairs[:: len(pairs) // _MOST_DIFFERENCES + 1], int).reshape(-1, 2).T
    noise = directions.values[first] - directions.values[second]
    noise /= np.linalg.norm(noise, axis=1, keepdims=True) + 1e-12
    return np.asarray((noise @ noise.T)[np.triu_indices(len(noise), 1)])


def _agreement(directions: ProfileStack, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R x P: a profile's mean cosine with its condition's others, and theirs among themselves.

    Only the `counted` profiles take part. Both are NaN unless a condition has three of them.
    """

    def summed_cosines(some: ProfileStack, counted: np.ndarray) -> np.ndarray:
        total, values = some.total(counted.T[some.present])[some.condition], some.values
        return some.on_grid(np.einsum("ng,ng->n", values, total - values).astype(float)).T

    with_others = by_rows(summed_cosines, directions, counted.T).T
    n = np.where(counted & (counted.sum(axis=0) > 2), counted.sum(axis=0), np.nan)
    among_others = (with_others * counted).sum(axis=0) - 2 * with_others
    return with_others / (n - 1), among_others / ((n - 1) * (n - 2))


def _odd_units(own: np.ndarray, others: np.ndarray, unit: np.ndarray, noise: float) -> np.ndarray:
    """For each number in the R x P `unit`, whether its profiles agree with no other.

    If a condition's profiles are exchangeable, each is as likely to be the odd one out. That gives
    the mean and the variance of their shortfall. A condition counts if two of its profiles are more
    alike than `noise`, and all those count the same, so that a few strong ones do not decide.
    """
    known = ~np.isnan(own)
    own, others = np.nan_to_num(own), np.nan_to_num(others)
    counts = known & (others.max(axis=0) > noise)
    variance = np.square(others - own).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    ours, theirs, spread = (
        np.bincount(unit.ravel(), (counts * term).ravel()) for term in (own, others, variance)
    )
    tested = max(int(np.count_nonzero(spread)), 1)
    is_odd = theirs - ours > np.sqrt(2 * np.log(tested / _LEVEL) * spread)
    return np.asarray(is_odd & (ours < _LEAST_WHOLE_AGREEMENT * theirs))
