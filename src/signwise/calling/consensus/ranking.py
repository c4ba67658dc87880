"""The rank key of each pair in one rotation, which uses a hidden score's size and never its sign.

A pair ranks high in one of two ways: as part of a response that repeats, or by standing out alone
in both the training and the hidden scores. With m the estimate, x the training score and y the
hidden score, each divided by the gene's noise,

    rank_key = |m y| (agreement + floor)^2 / rms(m) + (min(x, |y|) / 2.3)^6.

The agreement is the size of the cosine between y and a blend of m and x, over the condition's
genes, shrunk by what noise alone would give. Noise that genes share raises it together with their
confirmations. So the first term alone would let too many wrong calls through, and the second keeps
that in bounds.
"""

from copy import copy

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import rms, unit_length
from signwise.calling.consensus.rotation import Rotation


class Ranker:
    """Ranks the pairs of some conditions against any hidden scores, real or drawn from noise.

    Args:
        rotation: The rotation that made the estimate.
        rows: The positions of the conditions.
        estimate: Their estimates after `arcsinh`, 0 for a pair that may not be called.
    """

    def __init__(self, rotation: Rotation, rows: np.ndarray, estimate: np.ndarray) -> None:
        self.rotation, self.rows = rotation, rows
        part = rotation.part[rows]
        scale = np.stack([noise.scale for noise in rotation.noise])[part]
        self._weight = (estimate != 0) / scale
        self._limit = np.broadcast_to(rotation.limits(estimate), estimate.shape)
        estimate = estimate * self._weight
        self._size = np.abs(estimate) / rms(estimate)
        training = rotation.training_scores(rows) * self._weight
        blend = unit_length(estimate) + constants.TRAINING_WEIGHT * unit_length(training)
        self._direction = unit_length(blend)
        self._lone = np.maximum(training * np.sign(estimate), 0) / _at_least_noise(training)
        # The mean square cosine between that direction and a profile of pure noise.
        self._chance = np.empty((len(rows), 1), np.float32)
        for f, noise in enumerate(rotation.noise):
            squares = np.square(self._direction[part == f] @ noise.directions.T).sum(axis=1)
            total = squares + 1 / estimate.shape[1]  # As if one more had independent genes.
            self._chance[part == f, 0] = total / (len(noise.directions) + 1)

    def take(self, some: np.ndarray) -> "Ranker":
        """The ranker of the conditions at these positions of `rows`."""
        part = copy(self)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(part, name, values[some])
        return part

    def rank_keys(self, hidden: np.ndarray) -> np.ndarray:
        """The rank keys of all the pairs, given these conditions' hidden scores.

        A pair's rank key stays the same if its own hidden score, or its whole row, changes sign.
        """
        y = np.clip(hidden, -self._limit, self._limit) * self._weight
        terms = self._direction * unit_length(y)
        agreement = _agreement(terms, self._chance)
        size = np.abs(y, out=y)
        side = _side_weight(self._limit)
        return _rank_key(size, _at_least_noise(size), agreement, self._size, self._lone, side)


def _agreement(terms: np.ndarray, chance: np.ndarray) -> np.ndarray:
    # A gene counts as agreeing with the rest, so that its own sign has no say.
    cosine = np.abs(terms.sum(axis=1, keepdims=True) - terms) + np.abs(terms)
    return np.asarray(cosine / (1 + constants.CHANCE_WEIGHT * chance / (np.square(cosine) + 1e-12)))


def _side_weight(limit: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(limit), np.float32(constants.LONG_SIDE_WEIGHT), np.float32(1))


def _rank_key(
    hidden: np.ndarray,
    noise: np.ndarray,
    agreement: np.ndarray,
    estimate: np.ndarray,
    training: np.ndarray,
    side: np.ndarray,
) -> np.ndarray:
    """The formula above, from the sizes of the three scores and the hidden profile's `rms`."""
    together = estimate * hidden * np.square(agreement + constants.LEAST_AGREEMENT)
    alone = (np.minimum(training, hidden / noise) / constants.LONE_SIZE) ** constants.LONE_POWER
    return np.asarray((together + alone) * side, np.float32)


def _at_least_noise(scores: np.ndarray) -> np.ndarray:
    """Each row's `rms`, but at least 1. In a noisy profile it takes more to stand out."""
    return np.asarray(np.maximum(rms(scores), 1))
