"""One rotation's hidden profiles, and the noise as it can be measured without their signs."""

from dataclasses import dataclass

import numpy as np

from signwise.calling.consensus.profiles import TamedProfiles, combined, unit_length
from signwise.calling.consensus.skew import Skew
from signwise.runtime.variances import moderate

# Where conditions must lend each other their profiles, they are split into this many folds. That is
# done if under this share of them have two training profiles. Both were chosen by judgement.
_FOLDS, _LEAST_REPLICATED = 5, 0.5
# A gene's spread is measured on at most this many profiles, for speed. Chosen by judgement.
_SAMPLED_PROFILES = 1000
# There a tamed score counts for at most this size, as a larger one is likely to be an effect.
# Chosen by judgement.
_LARGEST_NOISE = 3.0


@dataclass(frozen=True)
class Noise:
    """What the profiles that are visible to one fold of conditions say about the noise.

    Attributes:
        scale: Each gene's standard deviation.
        directions: Q x G contrasts, divided by `scale` and then scaled to unit length.
    """

    scale: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, profiles: TamedProfiles, visible: np.ndarray) -> "Noise":
        """Measure the noise in the profiles that the R x P mask `visible` marks."""
        contrasts = profiles.contrasts(visible)
        scale = contrasts.gene_scale()
        return cls(scale, unit_length(contrasts.values / scale))


class Rotation:
    """One split of the replicates into training and hidden ones.

    Args:
        profiles: All the profiles.
        hidden: A mask of the R replicates that are hidden.

    Attributes:
        fold: For each condition, which entry of `noise` it may use.
        noise: For each fold, the noise as measured without its own conditions' hidden profiles.
    """

    def __init__(self, profiles: TamedProfiles, hidden: np.ndarray) -> None:
        self.profiles, self.hidden = profiles, hidden
        training = profiles.present & ~hidden[:, None]
        n_conditions = training.shape[1]
        self.fold = np.zeros(n_conditions, int)
        visible = [training]
        if (training.sum(axis=0) > 1).mean() < _LEAST_REPLICATED:
            # One training replicate cannot show its own noise, so other conditions lend their
            # hidden profiles. They lend only differences, without their controls' error.
            self.fold = np.arange(n_conditions) % _FOLDS
            visible = [training | _lent(profiles, self.fold == f) for f in np.unique(self.fold)]
        self.noise = [Noise.of(profiles, own) for own in visible]
        self._spread = _spread(profiles.tamed.values, profiles.tamed.row[training])
        self._skew = None
        if not profiles.balanced:
            self._skew = Skew.of(profiles.tamed, hidden, self._spread)

    def training_scores(self, rows: np.ndarray) -> np.ndarray:
        """The training profiles of the conditions at `rows`, `combined`. A gap is 0."""
        return combined(self.profiles.tamed.take(~self.hidden, rows))

    def hidden_scores(self, rows: np.ndarray) -> np.ndarray:
        """The hidden profiles of the conditions at `rows`, `combined`. A gap is 0."""
        return combined(self.profiles.tamed.take(self.hidden, rows))

    def limits(self, estimate: np.ndarray) -> np.ndarray:
        """The largest size that a hidden score may count for, against each of these estimates."""
        if self._skew is None:
            return np.full(1, np.inf, np.float32)
        return np.asarray(self._skew.limits(estimate) * self._spread)

    def odds(self, gene: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """The wrong calls that each contradicted pair stands for, by its gene and hidden score."""
        if self._skew is None:
            return np.ones(len(gene))
        return self._skew.odds(gene, hidden / self._spread[gene])

    def evened(self, hidden: np.ndarray) -> np.ndarray:
        """Hidden scores, mapped so that their noise is symmetric."""
        if self._skew is None:
            return hidden
        return np.asarray(self._skew.evened(hidden / self._spread) * self._spread)


def _spread(profiles: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Each gene's spread in the `training` rows alone, on which no hidden profile has a say."""
    sizes = np.minimum(
        np.abs(profiles[training[:: len(training) // _SAMPLED_PROFILES + 1]]), _LARGEST_NOISE
    )
    count = np.count_nonzero(sizes > 0, axis=0)
    variance = np.nansum(sizes**2, axis=0) / np.maximum(count, 1)
    return np.sqrt(moderate(variance, count), dtype=np.float32)


def _lent(profiles: TamedProfiles, own: np.ndarray) -> np.ndarray:
    """An R x P mask of the profiles that the `own` conditions may borrow from the others.

    A profile that is the only lender among those that share their controls is left out: the error
    of those controls could not be removed from it.
    """
    lent = profiles.present & ~own
    sets = profiles.control_set
    lenders = np.bincount(sets[lent], minlength=sets.max() + 1)
    return np.asarray(lent & ((lenders[sets] > 1) | ~np.isin(sets, sets[profiles.present & own])))
