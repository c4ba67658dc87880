"""The rank key of each pair in one rotation, which uses a hidden score's size and never its sign.

A pair ranks high in one of two ways: as part of a response that repeats, or by standing out alone
in both the training and the hidden scores. With m the estimate, x the training score and y the
hidden score, each divided by the gene's noise,

    rank_key = |m y| (a + 0.3)^2 / rms(m) + (min(x / noise(x), |y| / noise(y)) / 2.3)^6,

where x counts in the direction of m, and noise(v) = max(1, (1 - a) rms(v)) is what does not repeat
of a profile. The agreement a is the size of the cosine between y and a blend of m and x, over the
condition's genes.
"""

from dataclasses import dataclass

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import raised, rms
from signwise.calling.consensus.rotation import Rotation
from signwise.runtime.summaries import unit_length


@dataclass(frozen=True)
class Ranker:
    """Each pair's rank key as a function of its own hidden score, real or drawn from noise.

    Attributes:
        limit: The largest size that the score counts for.
        slope: What each unit of its size adds to the first term, before the agreement.
        lone_slope: What each unit adds to the base of the second term.
        lone_limit: The largest that the training score allows that base to be.
        agreement: That of its condition's real hidden profile.
        direction: The blend, at unit length.
        weight: One over the gene's noise, or 0 for a pair that may not be called.
    """

    limit: np.ndarray
    slope: np.ndarray
    lone_slope: np.ndarray
    lone_limit: np.ndarray
    agreement: np.ndarray
    direction: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(
        cls, rotation: Rotation, rows: np.ndarray, estimate: np.ndarray, hidden: np.ndarray
    ) -> "Ranker":
        """Prepare the ranking of some conditions.

        A pair's entries stay the same if its own hidden score, or its whole row, changes sign.

        Args:
            rotation: The rotation that made the estimate.
            rows: The positions of the conditions.
            estimate: Their estimates after `arcsinh`, 0 for a pair that may not be called.
            hidden: Their hidden scores.
        """
        weight = (estimate != 0) / rotation.scales[rotation.part[rows]]
        limit = np.ascontiguousarray(np.broadcast_to(rotation.limits(estimate), estimate.shape))
        m, x = estimate * weight, rotation.training_scores(rows) * weight
        y = np.clip(hidden, -limit, limit) * weight
        direction = unit_length(unit_length(m) + constants.TRAINING_WEIGHT * unit_length(x))
        terms = direction * unit_length(y)
        # A gene counts as agreeing with the rest, so that its own sign has no say.
        agreement = np.abs(terms.sum(axis=1, keepdims=True) - terms) + np.abs(terms)
        x_noise, y_noise = (constants.LONE_SIZE * _noise(own, agreement) for own in (x, y))
        slope, lone_limit = np.abs(m) / rms(m) * weight, np.maximum(x * np.sign(m), 0) / x_noise
        return cls(limit, slope, weight / y_noise, lone_limit, agreement, direction, weight)

    def take(self, pairs: np.ndarray) -> "Ranker":
        """The ranker of the pairs at these places, counted row by row."""
        return Ranker(*(own.take(pairs) for own in vars(self).values()))

    def agreement_with(self, profiles: np.ndarray) -> np.ndarray:
        """For each condition, the agreement that it would have with its row of these profiles."""
        return np.asarray(
            np.abs(np.einsum("pg,pg->p", self.direction, unit_length(profiles * self.weight)))
        )

    def rank_keys(self, hidden: np.ndarray, agreement: np.ndarray) -> np.ndarray:
        """The pairs' rank keys, given their hidden scores and their agreements."""
        size = np.minimum(np.abs(hidden), self.limit)
        alone = raised(np.minimum(self.lone_limit, size * self.lone_slope), constants.LONE_POWER)
        side = np.where(self.limit < np.inf, np.float32(constants.LONG_SIDE_WEIGHT), np.float32(1))
        repeating = self.slope * size * np.square(agreement + constants.LEAST_AGREEMENT)
        return np.asarray((repeating + alone) * side, np.float32)


def _noise(scores: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """In a noisy profile it takes more to stand out."""
    return np.asarray(np.maximum((1 - agreement) * rms(scores), 1))
