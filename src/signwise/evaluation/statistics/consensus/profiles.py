"""The scores with their tails compressed, and the pure noise that replicates' differences hold."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from signwise.profile_stack import ProfileStack
from signwise.variances import moderate

# As in the robust model: scores are compressed beyond this many robust standard deviations.
_KNEE = 4.0
_SAMPLED_VALUES = 1_000_000
# More contrasts than this cost time, and tell little more about the noise.
_MOST_CONTRASTS = 1000


@dataclass(frozen=True)
class Contrasts:
    """Differences between two wells of a condition, in which the effect cancels.

    Attributes:
        values: Q x G, each as large as one well's noise; 0 where not `seen`.
        seen: Q x G.
        condition: Q.
        replicates: Q x 2, the two wells' replicates.
        worth: Q, each one's degrees of freedom: n wells hold n - 1, however many pairs they make.
    """

    values: np.ndarray
    seen: np.ndarray
    condition: np.ndarray
    replicates: np.ndarray
    worth: np.ndarray

    def gene_scale(self) -> np.ndarray:
        """Each gene's noise standard deviation, to which a loud well adds no more than others."""
        if not len(self.values):
            return np.ones(self.values.shape[1], np.float32)
        power = loudness(self.values)[:, 0] ** 2
        weight = self.worth / np.maximum(power / np.median(power), 0.5)
        dof = self.worth @ self.seen
        variance = weight @ np.square(self.values) / np.maximum(dof, 1e-9)
        return np.sqrt(moderate(variance, dof), dtype=np.float32)

    def spoilt_for(self, hidden: np.ndarray) -> np.ndarray:
        """The condition for which each is no pure noise in this rotation, or -1.

        A contrast between a hidden well and a training well follows that condition's estimate.
        """
        first, second = hidden[self.replicates].T
        return np.where(first != second, self.condition, -1)


class Wells:
    """
    Args:
        scores: The wells of all R replicates. They are overwritten.
        control_set: R x P, equal for the wells that were scored against the same controls.
        balanced: Whether each score compares as many treated samples as controls, which makes its
            noise symmetric however skewed the measurements are.
    """

    def __init__(self, scores: ProfileStack, control_set: np.ndarray, *, balanced: bool) -> None:
        size = scores.full_size
        sizes = np.abs(scores.full_at(np.arange(0, size, size // _SAMPLED_VALUES + 1)))
        self._unit = 1.4826 * float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
        for _, rows in scores.replicates():
            scores.values[rows] = self.tame(scores.values[rows])
        self.tamed = scores.without_empty()
        self.present = self.tamed.present
        self.control_set = control_set
        self.balanced = balanced

    def tame(self, values: np.ndarray) -> np.ndarray:
        """In robust standard deviations, and logarithmic far out, so that no failed well rules."""
        return np.asarray(np.arcsinh(values / np.float32(_KNEE * self._unit)) * np.float32(_KNEE))

    def contrasts(self, visible: np.ndarray) -> Contrasts:
        """Those among the R x P `visible` wells, cleared of the errors of their controls."""
        pairs = [
            (condition, first, second, (len(own) - 1) / len(own_pairs))
            for condition, column in enumerate((visible & self.present).T)
            for own in [np.flatnonzero(column).tolist()]
            for own_pairs in [_pairs(own)]
            for first, second in own_pairs
        ]
        kept = np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_CONTRASTS)).round().astype(int)
        table = np.array(pairs).reshape(-1, 4)[kept]
        condition, replicates = table[:, 0].astype(int), table[:, 1:3].astype(int)
        first, second = self.tamed.row[replicates.T, condition]
        values = (self.tamed.values[first] - self.tamed.values[second]) * np.float32(0.5**0.5)
        seen = ~np.isnan(values)
        values[~seen] = 0
        sets = self.control_set[replicates, condition[:, None]]
        _centre(values, seen, np.unique(sets, axis=0, return_inverse=True)[1].ravel())
        return Contrasts(values, seen, condition, replicates, table[:, 3])


def combined(tamed: ProfileStack) -> np.ndarray:
    """The sum of each condition's wells over the root of their number: it has one well's noise."""
    total, count = tamed.sum_and_count()
    total /= np.sqrt(np.maximum(count, 1), dtype=np.float32)
    return total


def loudness(values: np.ndarray) -> np.ndarray:
    """Each row's root mean square, over the entries that are not 0, as a column."""
    count = np.maximum(np.count_nonzero(values, axis=1), 1).astype(np.float32)
    return np.asarray(np.sqrt(np.einsum("pg,pg->p", values, values) / count)[:, None] + 1e-12)


def unit_length(values: np.ndarray) -> np.ndarray:
    """Each row over its length; a row of zeros stays so."""
    return np.asarray(values / (np.sqrt(np.einsum("pg,pg->p", values, values))[:, None] + 1e-12))


def _pairs(replicates: list[int]) -> list[tuple[int, int]]:
    if len(replicates) <= 4:
        return list(combinations(replicates, 2))
    return list(zip(replicates, replicates[1:] + replicates[:1], strict=True))


def _centre(values: np.ndarray, seen: np.ndarray, group: np.ndarray) -> None:
    """Remove what the contrasts of one group share, then restore their usual size.

    The controls' error is noise like any other, so it counts towards the size. Its direction must
    go, since it is the very direction by which the scores under test err.
    """
    if not len(values):
        return
    before = np.median(loudness(values))
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if (n := len(rows)) > 1:
            # The mean of the middle half, which no failed well drags along.
            middle = np.sort(values[rows], axis=0)[n // 4 : n - n // 4].mean(axis=0)
            values[rows] = (values[rows] - middle) * seen[rows] * np.float32((n / (n - 1)) ** 0.5)
    values *= max(1, before / np.median(loudness(values)))
