"""The profiles on an arcsinh scale, and the pure noise that their differences hold."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from signwise.calling.consensus import constants
from signwise.runtime.blocks.lazy import kept
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import MAD_TO_SD, members_by_label
from signwise.runtime.variances import moderate


@dataclass(frozen=True)
class NoiseProfiles:
    """Q differences between two profiles of one condition, in which the effect cancels.

    Attributes:
        values: Q x G, scaled to the noise of one profile. They are 0 where not `seen`.
        seen: Q x G, true where both profiles measured the gene.
        condition: The condition of each one.
        replicates: Q x 2, the replicates of its two profiles.
        dof: Its degrees of freedom. n profiles hold n - 1 in all, however many differences they
            make, and the differences that share their controls give up one for those.
    """

    values: np.ndarray
    seen: np.ndarray
    condition: np.ndarray
    replicates: np.ndarray
    dof: np.ndarray

    def gene_scale(self) -> np.ndarray:
        """Each gene's standard deviation, to which a noisy profile adds no more than others."""
        if not len(self.values):
            return np.ones(self.values.shape[1], np.float32)
        power = rms(self.values)[:, 0] ** 2
        weight = self.dof / np.maximum(power / np.median(power), constants.LEAST_VARIANCE)
        dof = self.dof @ self.seen
        variance = weight @ np.square(self.values) / np.maximum(dof, 1e-9)
        return np.sqrt(moderate(variance, dof), dtype=np.float32)

    def correlated_with(self, hidden: np.ndarray) -> np.ndarray:
        """For each one, the condition for which it is not pure noise in a rotation, or -1.

        A difference between a hidden profile and a training profile follows that condition's
        estimate.

        Args:
            hidden: A mask of the R replicates that the rotation hides.
        """
        first, second = hidden[self.replicates].T
        return np.where(first != second, self.condition, -1)


class ArcsinhProfiles:
    """All the profiles of a screen, after `arcsinh`.

    Args:
        scores: The profiles of all R replicates.
        control_set: R x P numbers, equal for the profiles that were scored against the same
            controls.
        balanced: Whether each score compares as many treated samples as controls, which makes its
            noise symmetric however skewed the measurements are.

    Attributes:
        stack: The profiles that hold any score.
        present: An R x P mask of them.
        replicate_order: The replicates in their `neutral_order`.
        order: The conditions in theirs.
        place: Each condition's place in that.
    """

    def __init__(self, scores: ProfileStack, control_set: np.ndarray, *, balanced: bool) -> None:
        self.replicate_order, self.order = scores.neutral_order()
        self.place = np.argsort(self.order)
        some = self.order[:: scores.values.size // constants.SAMPLED_SCORES + 1]
        sizes = np.abs(scores.take(conditions=some).values)
        self._unit = MAD_TO_SD * float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
        self.stack = scores.holding(kept(self.arcsinh, scores.values)).without_empty()
        self.present = self.stack.present
        self.control_set = control_set
        self.balanced = balanced

    def arcsinh(self, values: np.ndarray) -> np.ndarray:
        """Put scores or estimates on the scores' MAD scale, and make them logarithmic far out.

        A failed sample, with its huge scores, then cannot outweigh the rest.
        """
        return np.asarray(
            np.arcsinh(values / np.float32(constants.KNEE * self._unit))
            * np.float32(constants.KNEE)
        )

    def noise_profiles(self, visible: np.ndarray) -> NoiseProfiles:
        """The differences among the profiles of an R x P mask, less their controls' errors."""
        in_order = (visible & self.present)[self.replicate_order].T[self.order]
        pairs = [
            (condition, first, second, (len(own) - 1) / len(own_pairs))
            for condition, column in zip(self.order, in_order, strict=True)
            for own in [self.replicate_order[column].tolist()]
            for own_pairs in [_pairs(own)]
            for first, second in own_pairs
        ]
        chosen = (
            np.linspace(0, len(pairs) - 1, min(len(pairs), constants.MOST_PROFILES))
            .round()
            .astype(int)
        )
        table = np.array(pairs).reshape(-1, 4)[chosen]
        condition, replicates = table[:, 0].astype(int), table[:, 1:3].astype(int)
        first, second = self.stack.row[replicates.T, condition]
        values = self.stack.values[first]
        values -= self.stack.values[second]
        values *= np.float32(0.5**0.5)
        seen = ~np.isnan(values)
        values[~seen] = 0
        sets = self.control_set[replicates, condition[:, None]]
        group = np.unique(sets, axis=0, return_inverse=True)[1].ravel()
        _centre(values, seen, group)
        size = np.bincount(group)[group]
        dof = table[:, 3] * np.maximum(size - 1, 1) / size
        return NoiseProfiles(values, seen, condition, replicates, dof)


def combined(stack: ProfileStack) -> np.ndarray:
    """P x G: the sum of each condition's profiles, over the square root of their number.

    It thus has the noise of a single profile.
    """
    total, count = stack.sum_and_count()
    total /= np.sqrt(np.maximum(count, 1), dtype=np.float32)
    return total


def rms(values: np.ndarray) -> np.ndarray:
    """Each row's root mean square, over the entries that are not 0, as a column."""
    count = np.maximum(np.count_nonzero(values, axis=1), 1).astype(np.float32)
    return np.asarray(np.sqrt(np.einsum("pg,pg->p", values, values) / count)[:, None] + 1e-12)


def raised(values: np.ndarray, power: float) -> np.ndarray:
    """`values ** power`. A whole power takes a few products, and is then far quicker."""
    if power == 1 or power % 1:
        return values if power == 1 else values**power
    half = raised(np.square(values), power // 2)
    return half * values if power % 2 else half


def _pairs(replicates: list[int]) -> list[tuple[int, int]]:
    if len(replicates) <= constants.MOST_FULLY_PAIRED:
        return list(combinations(replicates, 2))
    return list(zip(replicates, replicates[1:] + replicates[:1], strict=True))


def _centre(values: np.ndarray, seen: np.ndarray, group: np.ndarray) -> None:
    """Remove what the differences of one group share, then restore their usual size, in place.

    The controls' error is noise like any other, so it counts towards the size. Its direction must
    go, since it is the very direction by which the scores under test err.
    """
    if not len(values):
        return
    before = np.median(rms(values))
    for rows in members_by_label(group):
        if (n := len(rows)) > 1:
            # The mean of the middle half, which no failed sample drags along.
            own = np.array(values[rows].T, order="C")
            own.sort()
            middle = own[:, n // 4 : n - n // 4].mean(axis=1)
            own = values[rows]
            own -= middle
            own *= seen[rows]
            own *= np.float32((n / (n - 1)) ** 0.5)
            values[rows] = own
    values *= max(1, before / np.median(rms(values)))
