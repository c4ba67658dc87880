"""The cross-replicate sign error proportion (CSEP) of every set of top-ranked pairs."""

from dataclasses import dataclass

import numpy as np

LEFT_OUT = np.float32(-1)


@dataclass
class Curve:
    """Set i holds the `size[i]` pairs with a priority of at least `threshold[i]`.

    Sets grow, and pairs of equal priority enter together.
    """

    threshold: np.ndarray
    size: np.ndarray
    disagreements: np.ndarray

    @property
    def pairs(self) -> int:
        return int(self.size[-1]) if len(self.size) else 0

    def reaching(self, sizes: np.ndarray) -> np.ndarray:
        """The first sets that are at least this large, without repeats."""
        wanted = np.ceil(sizes).astype(self.size.dtype)
        return np.unique(np.minimum(np.searchsorted(self.size, wanted), len(self.size) - 1))

    def thinned(self, points: int) -> "Curve":
        """At most this many of the sets, evenly spread on a log scale of their sizes."""
        sets = self.reaching(np.geomspace(1, self.pairs, points)) if self.pairs else slice(0)
        return Curve(self.threshold[sets], self.size[sets], self.disagreements[sets])


def compare(
    estimate: np.ndarray, priority: np.ndarray, held_out: np.ndarray, judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's priority, LEFT_OUT if it makes no call or cannot be judged; and if it disagrees.

    A held-out zero disagrees with either sign. Priorities must not be negative.
    """
    up, down = estimate > 0, estimate < 0
    agrees = (up & (held_out > 0)) | (down & (held_out < 0))
    counts = judged & (up | down) & ~np.isnan(held_out) & (priority >= 0)
    return np.where(counts, priority.astype(np.float32, copy=False), LEFT_OUT), ~agrees


def csep_curve(priority: np.ndarray, disagrees: np.ndarray) -> Curve:
    """Sorts the bits of each priority with its verdict attached, which needs no argsort."""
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
