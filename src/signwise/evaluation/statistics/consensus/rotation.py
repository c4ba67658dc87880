"""One rotation's hidden wells, and the noise as it can be measured without their signs."""

from dataclasses import dataclass

import numpy as np

from signwise.evaluation.statistics.consensus.profiles import Wells, combined, unit_length
from signwise.evaluation.statistics.consensus.skew import Skew
from signwise.variances import moderate

_FOLDS = 5
_SAMPLED_WELLS = 1000
_LARGEST_NOISE = 3.0  # robust standard deviations


@dataclass(frozen=True)
class Noise:
    """What the wells that are visible to one fold of conditions say about the noise.

    Attributes:
        scale: G standard deviations.
        directions: Q x G contrasts, over `scale`, of unit length.
    """

    scale: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, wells: Wells, visible: np.ndarray) -> "Noise":
        contrasts = wells.contrasts(visible)
        scale = contrasts.gene_scale()
        return cls(scale, unit_length(contrasts.values / scale))


class Rotation:
    """
    Args:
        wells: All the wells.
        hidden: Which of the R replicates are hidden.
    """

    def __init__(self, wells: Wells, hidden: np.ndarray) -> None:
        self.wells, self.hidden = wells, hidden
        training = wells.present & ~hidden[:, None]
        n_conditions = training.shape[1]
        self.fold = np.zeros(n_conditions, int)
        visible = [training]
        if (training.sum(axis=0) > 1).mean() < 0.5:
            # One training replicate cannot show its own noise, so other conditions lend their
            # hidden wells. They lend only differences, without their controls' error.
            self.fold = np.arange(n_conditions) % _FOLDS
            visible = [training | _lent(wells, self.fold == f) for f in np.unique(self.fold)]
        self.noise = [Noise.of(wells, own) for own in visible]
        self._spread = _spread(wells.tamed.values, wells.tamed.row[training])
        self._skew = None
        if not wells.balanced:
            self._skew = Skew.of(wells.tamed, hidden, self._spread)

    def training_scores(self, rows: np.ndarray) -> np.ndarray:
        """The training wells of these conditions as one, 0 where there is none."""
        return combined(self.wells.tamed.take(~self.hidden, rows))

    def hidden_scores(self, rows: np.ndarray) -> np.ndarray:
        """The hidden wells of these conditions as one, 0 where there is none."""
        return combined(self.wells.tamed.take(self.hidden, rows))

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


def _spread(wells: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Each gene's spread in the `training` rows alone, on which no hidden well has a say."""
    sizes = np.minimum(
        np.abs(wells[training[:: len(training) // _SAMPLED_WELLS + 1]]), _LARGEST_NOISE
    )
    count = np.count_nonzero(sizes > 0, axis=0)
    variance = np.nansum(sizes**2, axis=0) / np.maximum(count, 1)
    return np.sqrt(moderate(variance, count), dtype=np.float32)


def _lent(wells: Wells, own: np.ndarray) -> np.ndarray:
    """The other conditions' wells, but for one left alone with the controls of the `own` ones."""
    lent = wells.present & ~own
    sets = wells.control_set
    lenders = np.bincount(sets[lent], minlength=sets.max() + 1)
    return np.asarray(lent & ((lenders[sets] > 1) | ~np.isin(sets, sets[wells.present & own])))
