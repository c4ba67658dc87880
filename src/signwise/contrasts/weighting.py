"""Completes the weights of contrasts from the arms that were measured.

An arm can be missing from a replicate, or lack a gene. Both are handled here, and in the same way.
"""

from dataclasses import dataclass

import numpy as np

from signwise.contrasts.plan import Contrast, Weighting

# A pooled arm with this z-score has half the weight of one that surely responds.
_HALF_WEIGHT_Z = 1.5
# Noise seldom reaches this z-score. Setting a lesser arm aside would favour the strongest's sign.
_STANDING_OUT_Z = 3.0


@dataclass(frozen=True)
class Entries:
    """The E arms of some contrasts, one contrast after another.

    Attributes:
        contrast: Each one's contrast, by a number that never falls.
        side: Its side, likewise.
        arm: Its condition, or its profile.
        weight: That of its side.
    """

    contrast: np.ndarray
    side: np.ndarray
    arm: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, contrasts: list[Contrast]) -> "Entries":
        sides = [side for own in contrasts for side in own.sides]
        side = np.repeat(np.arange(len(sides)), [len(own.arms) for own in sides])
        contrast = np.repeat(np.arange(len(contrasts)), [len(own.sides) for own in contrasts])
        weight = np.array([own.weight for own in sides], np.float32)
        arm = np.concatenate([own.arms for own in sides])
        return cls(contrast[side], side, arm, weight[side])

    def take(self, at: np.ndarray | slice) -> "Entries":
        return Entries(*(own[at] for own in vars(self).values()))


def run_starts(label: np.ndarray) -> np.ndarray:
    """Where each run of equal labels starts."""
    return np.flatnonzero(np.diff(label, prepend=label[:1] - 1))


def over_runs(values: np.ndarray, label: np.ndarray, reduce: np.ufunc = np.add) -> np.ndarray:
    """For each row of `values`, the sum of the rows in its run of equal labels."""
    starts = run_starts(label)
    return np.repeat(reduce.reduceat(values, starts), np.diff(starts, append=len(label)), axis=0)


def completed(entries: Entries, weighting: Weighting, seen: np.ndarray) -> np.ndarray:
    """The weight of each entry. A contrast with too few arms gets NaN.

    Args:
        entries: The entries.
        weighting: With "means", the arms of a side share its weight, and every side is needed. A
            slope is that of least squares, and needs half of its arms. A pool needs two.
        seen: E x genes, true where the arm was measured. One column may stand for all the genes.
    """
    measured, x = seen.astype(np.float32), entries.weight[:, None]
    count = over_runs(measured, entries.contrast)
    with np.errstate(invalid="ignore", divide="ignore"):
        if weighting == "means":
            return np.asarray(x * measured / over_runs(measured, entries.side))
        if weighting == "resistant":
            return np.where(count > 1, measured / count, np.nan)
        # The controls are one more point, at 0. Their change from themselves is 0 as well.
        origin = weighting == "slope from controls"
        centre = over_runs(x * measured, entries.contrast) / (count + origin)
        centred = (x - centre) * measured
        squares = over_runs(centred**2, entries.contrast) + origin * centre**2
        enough = (count > 1) & (2 * count >= over_runs(np.ones_like(x), entries.contrast))
        return np.where(enough & (squares > 1e-9), centred / squares, np.nan)


def resistant(contrast: np.ndarray, change: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E x genes: the weights of pooled arms. They favour neither sign, so noise stays symmetric.

    The strongest arm gets none, so a guide that is off its target carries nothing. Nor does the
    strongest on the other side, if it stands out too. The others count by their precision, and less
    if they do little, as a failed guide does.

    Args:
        contrast: Each entry's pool.
        change: E x genes, NaN where not measured.
        variance: That of each change.
    """
    seen = ~np.isnan(change)
    precision = np.where(seen, 1 / np.maximum(variance, np.float32(1e-12)), 0)
    square = np.where(seen, np.square(change) * precision, 0)
    strongest = seen & (square == over_runs(square, contrast, np.maximum))
    side = over_runs(np.where(strongest, change, 0), contrast)
    opposed = np.where((change * side <= 0) & (square > _STANDING_OUT_Z**2), square, 0)
    rival = (opposed > 0) & (opposed == over_runs(opposed, contrast, np.maximum))
    with np.errstate(invalid="ignore"):
        # Arms that tie share the loss, so that their order has no say.
        kept = ~rival * (1 - strongest / over_runs(strongest.astype(np.float32), contrast))
    weight = kept * precision * (square + 1e-3) / (square + _HALF_WEIGHT_Z**2)
    weight /= np.maximum(over_runs(weight, contrast), np.finfo(np.float32).tiny)
    return np.where(over_runs(seen.astype(np.float32), contrast) > 1, weight, np.nan)
