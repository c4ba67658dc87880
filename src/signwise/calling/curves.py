"""The cross-replicate sign error proportion (CSEP) of every set of top-ranked pairs.

A pair disagrees if its estimate and its held-out score differ in sign. The CSEP of a set is the
share of its pairs that disagree.
"""

from dataclasses import dataclass

import numpy as np

_LEFT_OUT = np.float32(-1)


@dataclass
class Curve:
    """The nested sets of top-ranked pairs, smallest first. Pairs of equal priority enter together.

    Attributes:
        threshold: For each set, the lowest priority in it.
        size: How many pairs it holds.
        disagreements: How many of those disagree.
    """

    threshold: np.ndarray
    size: np.ndarray
    disagreements: np.ndarray

    @property
    def pairs(self) -> int:
        """How many pairs are ranked."""
        return int(self.size[-1]) if len(self.size) else 0

    def reaching(self, sizes: np.ndarray) -> np.ndarray:
        """The number of the first set that is as large as each size, without repeats."""
        wanted = np.ceil(sizes).astype(self.size.dtype)
        return np.unique(np.minimum(np.searchsorted(self.size, wanted), len(self.size) - 1))

    def thinned(self, points: int) -> "Curve":
        """At most this many of the sets, evenly spread on a log scale of their sizes."""
        sets = self.reaching(np.geomspace(1, self.pairs, points)) if self.pairs else slice(0)
        return Curve(self.threshold[sets], self.size[sets], self.disagreements[sets])


def compare(
    estimate: np.ndarray, priority: np.ndarray, held_out: np.ndarray, judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Check each estimate's sign against the held-out score. All arrays have one shape.

    Args:
        estimate: The estimated effects.
        priority: What ranks them. It must not be negative.
        held_out: The held-out scores, NaN where there is none. A zero disagrees with either sign.
        judged: A mask of the pairs that may be called.

    Returns:
        The priorities, negative for a pair that has no sign or cannot be judged, and a mask of the
        pairs that disagree.
    """
    up, down = estimate > 0, estimate < 0
    agrees = (up & (held_out > 0)) | (down & (held_out < 0))
    counts = judged & (up | down) & ~np.isnan(held_out) & (priority >= 0)
    return np.where(counts, priority.astype(np.float32, copy=False), _LEFT_OUT), ~agrees


def csep_curve(priority: np.ndarray, disagrees: np.ndarray) -> Curve:
    """The curve of the pairs that `compare` returned.

    Each priority's bits are sorted with the pair's disagreement attached, which is faster than an
    argsort.
    """
    # Non-negative floats sort like their bits, and shifting drops the sign of -0.
    keys = priority.view(np.uint32) << 1
    keys |= disagrees
    keys = keys[priority >= 0]
    keys.sort()
    keys = keys[::-1]
    running = np.cumsum(keys & 1, dtype=np.int64)
    keys = keys >> 1
    ends = np.flatnonzero(np.append(keys[1:] != keys[:-1], len(keys) > 0))
    return Curve(keys[ends].view(np.float32), ends + 1, running[ends])
