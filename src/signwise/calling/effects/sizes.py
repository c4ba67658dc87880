"""Effect sizes over the replicates: their mean, its standard error, and how many agree."""

from dataclasses import dataclass

import numpy as np

from signwise.calling.effects.moderated import Moderated
from signwise.io.stored.scores import Scores
from signwise.runtime.matrices import dense
from signwise.runtime.profile_stack import Positions, ProfileStack, add_measured, positions

FOLD_CHANGE, DIFFERENCE = "log2_fold_change", "difference"
# What stands in where the scores hold no effect size.
MEAN_Z = "mean_z"
ERROR = "standard_error"

# One replicate's part of some pairs: the positions of those that it measured, and their values.
Held = tuple[Positions, np.ndarray]


def effect_names(scores: Scores) -> list[str]:
    """The kind of effect size that the scores hold. Merged platforms may hold both kinds."""
    return [name for name in (FOLD_CHANGE, DIFFERENCE) if name in scores.data.layers] or [MEAN_Z]


@dataclass
class Effects:
    """Some pairs' effects, NaN where not measured.

    Attributes:
        replicates: For each replicate, the positions of those that it holds, and their values.
        means: The mean over the replicates, under the name of each kind of effect size.
        error: The standard error of that mean; NaN with fewer than two replicates.
        count: How many replicates measured each pair.
    """

    replicates: list[Held]
    means: dict[str, np.ndarray]
    error: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, scores: Scores, pairs: tuple[np.ndarray, np.ndarray] | None = None) -> "Effects":
        """Gather the effect sizes from the scores.

        Args:
            scores: The scores.
            pairs: Positions among the conditions, and among the genes. By default all the pairs are
                taken, and the arrays are conditions x genes.
        """
        kinds = {name: _values(scores, name, pairs) for name in effect_names(scores)}
        replicates, *others = kinds.values()
        for other in others:
            both = zip(replicates, other, strict=True)
            replicates = [(at, np.fmax(a, b)) for (at, a), (_, b) in both]
        shape = (len(scores.conditions), len(scores.var)) if pairs is None else pairs[0].shape
        mean, count = _mean(replicates, shape)
        squares = np.zeros_like(mean)
        for at, own in replicates:
            squares[at] += np.fmax(np.square(own - mean[at]), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            error = np.sqrt(squares / count / (count - 1))
        means = {name: _mean(own, shape)[0] if others else mean for name, own in kinds.items()}
        return cls(replicates, means, error, count)

    def columns(self, sign: np.ndarray) -> dict[str, np.ndarray]:
        """The columns that a table of these pairs gets, given the signs of their estimates."""
        agreeing = np.zeros_like(self.count)
        for at, own in self.replicates:
            agreeing[at] += own * sign[at] > 0
        return {**self.means, ERROR: self.error, "n_agreeing": agreeing, "n_replicates": self.count}


def effect_profiles(scores: Scores) -> ProfileStack:
    """The effect sizes of every profile, of whichever kind each one has."""
    layers = [_layer(scores, name) for name in effect_names(scores)]
    first, *others = (scores.profiles(scores.replicates, layer) for layer in layers)
    for other in others:
        first = first.holding(np.fmax(first.values, other.values))
    return first


def moderated_effects(scores: Scores, support: np.ndarray | None) -> Moderated:
    """Every pair's mean effect size and its moderated error, given any P x G mean `support`."""
    return Moderated.of(effect_profiles(scores), scores.control_sets(scores.replicates), support)


def _layer(scores: Scores, name: str) -> str | None:
    return name if name in scores.data.layers else None


def _values(scores: Scores, name: str, pairs: tuple[np.ndarray, np.ndarray] | None) -> list[Held]:
    layer = _layer(scores, name)
    if pairs is None:
        return list(scores.each_replicate(scores.replicates, layer))
    stored = dense(scores.data.X if layer is None else scores.data.layers[layer])
    held = []
    for replicate in scores.replicates:
        row = scores.rows(replicate)[pairs[0]]
        at = positions(row >= 0)
        held.append((at, stored[row[at], pairs[1][at]].astype(np.float32, copy=False)))
    return held


def _mean(replicates: list[Held], shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    total, count = np.zeros(shape, np.float32), np.zeros(shape, np.int16)
    for at, own in replicates:
        add_measured(total, count, at, own)
    with np.errstate(invalid="ignore"):
        return total / count, count
