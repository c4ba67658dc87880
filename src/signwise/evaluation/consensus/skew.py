"""How far the two tails of the noise match.

Where noise is skewed, two wells are more often both far out on the long side than on opposite
sides, so agreement between large scores proves little. The noise is read from the scores of pairs
that the other replicates show to be quiet. One gene has too few of these, so genes are pooled in
three groups: skewed to the left, hardly at all, and to the right.
"""

from dataclasses import dataclass

import numpy as np

_GROUPS = 3
_QUIET = 1.0  # noise standard deviations
_MOST_VALUES = 2_000_000
_SIZES = np.arange(0.125, 8, 0.125)
# Tails match while neither holds more than this many times the other's scores, beyond chance.
_RATIO, _STANDARD_ERRORS = 1.3, 3.0
_TAIL_POINTS, _FEWEST_IN_TAIL = 40, 10


@dataclass(frozen=True)
class Tails:
    """Each gene's group, and each group's sorted sample of noise."""

    group: np.ndarray
    noise: list[np.ndarray]

    @classmethod
    def of(cls, wells: np.ndarray) -> "Tails":
        """Measure the tails of R x P x G wells of unit noise, NaN where not to be used."""
        wells = wells[:, :: wells.size // _MOST_VALUES + 1]
        seen = ~np.isnan(wells)
        values = np.where(seen, wells, 0)
        others = seen.sum(axis=0) - seen
        quiet = seen & (np.abs(values.sum(axis=0) - values) < _QUIET * np.sqrt(others))
        cubes = (np.clip(values, -3, 3) ** 3).sum(axis=1, where=quiet)
        samples: list[list[np.ndarray]] = [[] for _ in range(_GROUPS)]
        for own, usable, own_cubes in zip(values, quiet, cubes, strict=True):
            # Sorted by the other replicates, or chance alone would skew the outer groups.
            group = _grouped(cubes.sum(axis=0) - own_cubes)
            for k, sample in enumerate(samples):
                sample.append(own[usable & (group == k)])
        return cls(_grouped(cubes.sum(axis=0)), [np.sort(np.concatenate(s)) for s in samples])

    def limits(self) -> np.ndarray:
        """For each gene, the size up to which both tails match: infinite if they always do."""
        return np.array([_limit(noise) for noise in self.noise], np.float32)[self.group]

    def evened(self, values: np.ndarray) -> np.ndarray:
        """Scores, with genes along the last axis, mapped so that their noise is symmetric."""
        evened = values.copy()
        for k, noise in enumerate(self.noise):
            if np.isfinite(_limit(noise)):
                own = values[..., self.group == k]
                shares = np.geomspace(_FEWEST_IN_TAIL / len(noise), 0.5, _TAIL_POINTS)
                skewed = np.quantile(noise, np.concatenate([shares, 1 - shares[-2::-1]]))
                shift = np.interp(own, skewed, (skewed - skewed[::-1]) / 2 - skewed)
                evened[..., self.group == k] = own + shift
        return evened


def _grouped(skew: np.ndarray) -> np.ndarray:
    return np.asarray(np.argsort(np.argsort(skew, kind="stable")) * _GROUPS // len(skew))


def _limit(noise: np.ndarray) -> float:
    below = np.searchsorted(noise, -_SIZES)
    above = len(noise) - np.searchsorted(noise, _SIZES, side="right")
    allowed = _RATIO * np.minimum(below, above) + _STANDARD_ERRORS * np.sqrt(below + above)
    unequal = np.maximum(below, above) > allowed
    return float(_SIZES[max(int(unequal.argmax()) - 1, 0)]) if unequal.any() else np.inf
