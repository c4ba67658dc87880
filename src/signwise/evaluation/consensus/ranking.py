"""The priority of each pair in one rotation, which uses a hidden score's size and never its sign.

With m the estimate and y the hidden score, both over the gene's noise,

    priority = |m y| (agreement + floor)^2 / (loudness of m x loudness of y)^0.6.

The agreement is |cos(m, y)| over the condition's genes, shrunk by what noise alone would give.
"""

from dataclasses import dataclass

import numpy as np

from signwise.evaluation.consensus.skew import Tails
from signwise.evaluation.consensus.wells import Contrasts, Wells, combined, loudness
from signwise.variances import moderate

# Tuned on real screens, by how well they foretell that a sign repeats; see docs/method.md.
_LOUDNESS_POWER = 0.6
_CHANCE_WEIGHT = 3.0
# Without a floor, an effect in one gene among thousands could not rank at all.
_LEAST_AGREEMENT = 0.05
_FOLDS = 5


@dataclass(frozen=True)
class Noise:
    """What the wells that are visible to some conditions say about the noise.

    Attributes:
        scale: G standard deviations.
        limit: G, the size beyond which a hidden score, over `scale`, counts for no more.
        directions: Q x G contrasts, over `scale`, of unit length.
    """

    scale: np.ndarray
    limit: np.ndarray
    directions: np.ndarray

    @classmethod
    def of(cls, wells: Wells, visible: np.ndarray) -> "Noise":
        contrasts = wells.contrasts(visible)
        scale = gene_scale(contrasts)
        limit = np.full(len(scale), np.inf, np.float32)
        if not wells.balanced:
            usable = np.where(visible[:, :, None], wells.tamed / scale, np.nan)
            limit = Tails.of(usable[visible.any(axis=1)]).limits()
        return cls(scale, limit, _unit_length(contrasts.values / scale))


class Rotation:
    """The hidden replicates, and the noise as it can be measured without each condition's own.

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

    def hidden_scores(self, rows: np.ndarray) -> np.ndarray:
        """The hidden wells of these conditions as one, 0 where there is none."""
        return combined(self.wells.tamed[np.ix_(self.hidden, rows)])


class Ranker:
    """Ranks the pairs of some conditions against any hidden scores, real or drawn from noise.

    Args:
        rotation: The rotation that made the estimate.
        rows: The conditions.
        estimate: Their tamed estimates, 0 for a pair that may not be called.
    """

    def __init__(self, rotation: Rotation, rows: np.ndarray, estimate: np.ndarray) -> None:
        fold = rotation.fold[rows]
        self._scale = np.stack([noise.scale for noise in rotation.noise])[fold]
        self._limit = np.stack([noise.limit for noise in rotation.noise])[fold]
        self._callable = estimate != 0
        estimate = estimate / self._scale
        self._direction = _unit_length(estimate)
        self._size = np.abs(estimate) / loudness(estimate) ** _LOUDNESS_POWER
        # The mean square cosine between the estimate and a well of pure noise.
        self._chance = np.empty((len(rows), 1), np.float32)
        for f, noise in enumerate(rotation.noise):
            squares = np.square(self._direction[fold == f] @ noise.directions.T).sum(axis=1)
            total = squares + 1 / estimate.shape[1]  # one more, with independent genes
            self._chance[fold == f, 0] = total / (len(noise.directions) + 1)

    def priority(self, hidden: np.ndarray) -> np.ndarray:
        """The same for `hidden` as for its negative, row by row."""
        y = np.clip(hidden * self._callable / self._scale, -self._limit, self._limit)
        cosine = np.abs(np.einsum("pg,pg->p", self._direction, _unit_length(y)))[:, None]
        agreement = cosine**3 / (cosine**2 + _CHANCE_WEIGHT * self._chance)
        weight = (agreement + _LEAST_AGREEMENT) ** 2 / loudness(y) ** _LOUDNESS_POWER
        return np.asarray(self._size * np.abs(y, out=y) * weight, np.float32)


def gene_scale(contrasts: Contrasts) -> np.ndarray:
    """Each gene's noise standard deviation, to which a loud well adds no more than a quiet one."""
    if not len(contrasts.values):
        return np.ones(contrasts.values.shape[1], np.float32)
    power = loudness(contrasts.values)[:, 0] ** 2
    weight = contrasts.worth / np.maximum(power / np.median(power), 0.5)
    dof = contrasts.worth @ contrasts.seen
    variance = weight @ np.square(contrasts.values) / np.maximum(dof, 1e-9)
    return np.sqrt(moderate(variance, dof), dtype=np.float32)


def _lent(wells: Wells, own: np.ndarray) -> np.ndarray:
    """The other conditions' wells, but for one left alone with the controls of the `own` ones."""
    lent = wells.present & ~own
    sets = wells.control_set
    lenders = np.bincount(sets[lent], minlength=sets.max() + 1)
    return np.asarray(lent & ((lenders[sets] > 1) | ~np.isin(sets, sets[wells.present & own])))


def _unit_length(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / (np.sqrt(np.einsum("pg,pg->p", values, values))[:, None] + 1e-12))
