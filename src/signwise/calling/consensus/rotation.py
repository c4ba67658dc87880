"""One rotation's hidden profiles, and the noise as it can be measured without their signs."""

import numpy as np

from signwise.calling.consensus import constants
from signwise.calling.consensus.profiles import ArcsinhProfiles, combined
from signwise.calling.consensus.skew import Skew
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.variances import moderate


class Rotation:
    """One split of the replicates into training and hidden ones.

    Args:
        profiles: All the profiles.
        hidden: A mask of the R replicates that are hidden.

    Attributes:
        part: For each condition, which row of `scales` it may use.
        scales: Parts x G, each gene's noise as measured without the part's own hidden profiles.
    """

    def __init__(self, profiles: ArcsinhProfiles, hidden: np.ndarray) -> None:
        self.profiles, self.hidden = profiles, hidden
        training = profiles.present & ~hidden[:, None]
        self.part = np.zeros(training.shape[1], int)
        visible = [training]
        if (training.sum(axis=0) > 1).mean() < constants.LEAST_REPLICATED:
            # One training replicate cannot show its own noise, so the other parts' hidden
            # profiles are used: only their differences, without their controls' error.
            self.part = profiles.place % constants.PARTS
            visible = [
                training | _from_others(profiles, self.part == f) for f in np.unique(self.part)
            ]
        self.scales = np.stack([profiles.noise_profiles(own).gene_scale() for own in visible])
        row = np.where(training, profiles.stack.row, -1)[profiles.replicate_order].T[profiles.order]
        self._spread = _spread(profiles.stack.values, row[row >= 0])
        self._skew = None
        if not profiles.balanced:
            self._skew = Skew.of(profiles.stack, profiles.order, hidden, self._spread)

    def training_scores(self, rows: np.ndarray) -> np.ndarray:
        """The training profiles of the conditions at `rows`, `combined`. A gap is 0."""
        return combined(self.profiles.stack.take(~self.hidden, rows))

    def hidden_scores(self, rows: np.ndarray) -> np.ndarray:
        """The hidden profiles of the conditions at `rows`, `combined`. A gap is 0."""
        return combined(self.profiles.stack.take(self.hidden, rows))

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

    def symmetrised(self, hidden: np.ndarray) -> np.ndarray:
        """Hidden scores, mapped so that their noise is symmetric."""
        if self._skew is None:
            return hidden
        return np.asarray(self._skew.symmetrised(hidden / self._spread) * self._spread)


def _spread(profiles: Large, training: np.ndarray) -> np.ndarray:
    """Each gene's spread in the `training` rows alone, on which no hidden profile has a say."""
    sizes = np.minimum(
        np.abs(profiles[training[:: len(training) // constants.MOST_PROFILES + 1]]),
        constants.LARGEST_NOISE,
    )
    count = np.count_nonzero(sizes > 0, axis=0)
    variance = np.nansum(sizes**2, axis=0) / np.maximum(count, 1)
    return np.sqrt(moderate(variance, count), dtype=np.float32)


def _from_others(profiles: ArcsinhProfiles, own: np.ndarray) -> np.ndarray:
    """An R x P mask of the profiles that the `own` conditions may borrow from the others.

    A profile that alone among them shares its controls with the `own` ones is left out: the error
    of those controls could not be removed from it.
    """
    usable = profiles.present & ~own
    sets = profiles.control_set
    sharing = np.bincount(sets[usable], minlength=sets.max() + 1)
    return np.asarray(usable & ((sharing[sets] > 1) | ~np.isin(sets, sets[profiles.present & own])))
