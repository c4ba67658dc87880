"""What kind of numbers a matrix holds, from all of a small one or the start of a large one."""

from dataclasses import dataclass

import numpy as np

from signwise.io.screens.matrix import Matrix

_SLAB_VALUES = 2_000_000
_MOST_VALUES = 30_000_000
# Logarithms of counts stay far below this.
_LARGEST_LOGARITHM = 100
_TRANSCRIPTOME, _PROTEOME = 1000, 100
# Some gene always has few reads, whereas an instrument reports nothing under its floor.
_LEAST_FLOOR, _LEAST_WHOLE_FLOOR = 100, 10_000


@dataclass
class Values:
    """`sums` (of each sample) and `gene_means` are NaN where too little was read to tell."""

    sums: np.ndarray
    gene_means: np.ndarray
    lowest: float = np.inf
    highest: float = -np.inf
    least_positive: float = np.inf
    whole: bool = True
    seen: int = 0
    zeros: int = 0
    negatives: int = 0
    missing: int = 0
    at_highest: int = 0

    @property
    def genes(self) -> int:
        return len(self.gene_means)

    @property
    def are_counts(self) -> bool:
        """Ratings are whole numbers too, but they have gaps, or pile up at the top of a scale."""
        capped = self.highest <= 100 and self.at_highest > max(20, self.seen / 200)
        unlike = self.missing > self.seen / 100 or capped or self.are_intensities
        return self.whole and self.lowest >= 0 and not unlike

    @property
    def are_intensities(self) -> bool:
        """They span orders of magnitude, and the faint ones are left out, or written as 0."""
        floor = _LEAST_WHOLE_FLOOR if self.whole and not self.zeros else _LEAST_FLOOR
        has_gaps = self.missing > self.seen / 100 and self.genes >= _PROTEOME
        is_wide = self.lowest >= 0 and self.highest > max(1000, 100 * self.least_positive)
        return is_wide and (self.least_positive > floor or (has_gaps and not self.whole))

    @property
    def are_abundances(self) -> bool:
        """Counts, or a transcriptome on their scale, such as TPM or estimated counts."""
        linear = self.lowest >= 0 and self.highest > 10 * _LARGEST_LOGARITHM
        return self.are_counts or (linear and self.genes >= _TRANSCRIPTOME)

    @property
    def are_centred(self) -> bool:
        return 0.3 * self.seen < self.negatives < 0.7 * self.seen

    @property
    def zero_share(self) -> float:
        return self.zeros / max(self.seen, 1)

    @property
    def typical_sum(self) -> float:
        known = self.sums[~np.isnan(self.sums)]
        return float(np.median(known)) if len(known) else np.nan

    def add(self, stored: np.ndarray, places: int) -> None:
        finite = stored[np.isfinite(stored)]
        self.seen += places
        self.missing += stored.size - finite.size
        self.zeros += places - int(np.count_nonzero(stored))
        if not finite.size:
            return
        if (highest := float(finite.max())) > self.highest:
            self.highest, self.at_highest = highest, 0
        self.at_highest += int((finite == self.highest).sum())
        self.lowest = min(self.lowest, float(finite.min()))
        self.least_positive = float(finite.min(where=finite > 0, initial=self.least_positive))
        self.negatives += int((finite < 0).sum())
        self.whole &= bool((finite == np.rint(finite)).all())


def read_values(matrix: Matrix, most: int = _MOST_VALUES) -> Values:
    """Look at a matrix, a slab at a time.

    Args:
        matrix: Samples x genes.
        most: Stop after about this many stored values.
    """
    extents, width = matrix.extents(), matrix.shape[matrix.by_sample]
    values, start = Values(np.empty(0), np.empty(0)), 0
    along, across = np.full(len(extents) - 1, np.nan), np.zeros(width)
    while start < len(extents) - 1 and extents[start] < most:
        reach = extents[start] + min(most, _SLAB_VALUES)
        stop = max(start + 1, int(np.searchsorted(extents, reach, "right")) - 1)
        content = matrix.read(start, stop)
        stored = np.asarray(content if isinstance(content, np.ndarray) else content.data, float)
        values.add(stored, (stop - start) * width)
        stored = np.where(np.isfinite(stored), stored, 0)
        if isinstance(content, np.ndarray):
            along[start:stop] = stored.sum(axis=1)
            across += stored.sum(axis=0)
        else:
            line = np.repeat(np.arange(stop - start), np.diff(content.indptr))
            along[start:stop] = np.bincount(line, stored, stop - start)
            across += np.bincount(content.indices, stored, width)
        start = stop
    if matrix.by_sample:
        values.sums, values.gene_means = along, across / start
    else:
        values.sums = across if start == len(along) else np.full(width, np.nan)
        values.gene_means = along / width
    return values
