"""Effect sizes over the replicates: their mean, its standard error, and how many agree."""

from dataclasses import dataclass

import numpy as np

from signwise.io.scores import Scores

FOLD_CHANGE, DIFFERENCE = "log2_fold_change", "difference"
# What stands in where the scores hold no effect size.
MEAN_Z = "mean_z"
ERROR = "standard_error"


def effect_names(scores: Scores) -> list[str]:
    """One name, or two for scores that were merged from platforms of both kinds."""
    return [name for name in (FOLD_CHANGE, DIFFERENCE) if name in scores.data.layers] or [MEAN_Z]


@dataclass
class Effects:
    """Some pairs' effects, NaN where not measured.

    Attributes:
        replicates: The values in each replicate.
        means: Their mean, under the name of its kind.
        error: The standard error of that mean; NaN with fewer than two replicates.
        count: How many replicates measured each pair.
    """

    replicates: list[np.ndarray]
    means: dict[str, np.ndarray]
    error: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, scores: Scores, pairs: tuple[np.ndarray, np.ndarray] | None = None) -> "Effects":
        """At these positions of conditions and genes, or else as conditions x genes."""
        kinds = {name: _values(scores, name, pairs) for name in effect_names(scores)}
        replicates, *others = kinds.values()
        for other in others:
            replicates = [np.fmax(a, b) for a, b in zip(replicates, other, strict=True)]
        mean, count = _mean(replicates)
        squares = np.zeros_like(mean)
        for own in replicates:
            squares += np.fmax(np.square(own - mean), 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            error = np.sqrt(squares / count / (count - 1))
        means = {name: _mean(own)[0] if others else mean for name, own in kinds.items()}
        return cls(replicates, means, error, count)

    def columns(self, sign: np.ndarray) -> dict[str, np.ndarray]:
        """For a table of pairs whose estimates have these signs."""
        agreeing = np.zeros_like(self.count)
        for own in self.replicates:
            agreeing += own * sign > 0
        return {**self.means, ERROR: self.error, "n_agreeing": agreeing, "n_replicates": self.count}


def _values(
    scores: Scores, name: str, pairs: tuple[np.ndarray, np.ndarray] | None
) -> list[np.ndarray]:
    layer = None if name == MEAN_Z else name
    if pairs is None:
        return list(scores.tensor(scores.replicates, layer))
    stored = scores.data.X if layer is None else scores.data.layers[layer]
    stored = np.asarray(stored.toarray() if hasattr(stored, "toarray") else stored, np.float32)
    rows = (scores.rows(replicate)[pairs[0]] for replicate in scores.replicates)
    return [np.where(row >= 0, stored[row, pairs[1]], np.float32(np.nan)) for row in rows]


def _mean(replicates: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    total, count = np.zeros_like(replicates[0]), np.zeros(replicates[0].shape, np.int16)
    for own in replicates:
        measured = ~np.isnan(own)
        np.add(total, own, out=total, where=measured)
        count += measured
    with np.errstate(invalid="ignore"):
        return total / count, count
