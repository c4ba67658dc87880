"""Second looks at a small part of the values, for the checks of the design."""

import re

import numpy as np

from signwise.io.screens.matrix import Matrix
from signwise.io.screens.screen import Screen
from signwise.runtime.blocks.plan import cut
from signwise.scoring.genes import Genes
from signwise.scoring.reading.job import Job
from signwise.scoring.reading.slabs import Slab

_CELLS, _GENES, _VALUES_AT_ONCE = 1000, 500, 2**19
_FEWEST_CELLS, _FEWEST_GENES, _TESTED_GENES = 200, 50, 100
# These were tuned on real and simulated cells: normalised, scaled and smoothed in several ways.
_TIED, _NO_ZEROS, _NEGATIVE, _LOW_LEVEL, _CELL_TYPES = 0.5, 0.02, 0.1, 2, 5
_LOW_RANK, _SMOOTH, _NEARLY_FLAT = 0.3, 0.55, 0.92
# Features of images are continuous and redundant without any smoothing.
_IMAGE_FEATURE = re.compile("^(Cells|Nuclei|Cytoplasm)_|AreaShape|Intensity|Texture")


def group_sums(job: Job, genes: Genes, group: np.ndarray, groups: int) -> np.ndarray:
    """Groups x genes. Only the slabs that hold a sample whose `group` is not -1 are read."""
    sums = np.zeros((groups, len(genes.names)))
    for _, (place, values) in job.run(
        "Checking the design",
        _grouped_values,
        job.slabs_with(group >= 0, genes),
        lambda slab: (slab, job.of(slab, group), genes.slots[slab.file][slab.genes], sums.shape[1]),
    ):
        np.add.at(sums.reshape(-1), place, values.astype(np.float64))
    return sums


def _grouped_values(task: tuple[Slab, np.ndarray, np.ndarray, int]) -> tuple[np.ndarray, ...]:
    slab, group, slots, genes = task
    content = slab.read()
    chosen = group >= 0
    stored = (
        np.repeat(chosen, np.diff(content.indptr)) if slab.by_sample else chosen[content.indices]
    )
    positions = np.flatnonzero(stored)
    sample, gene = slab.locate(content, positions)
    scored = slots[gene] >= 0
    return (group[sample] * genes + slots[gene])[scored], content.data[positions[scored]]


def looks_imputed(screen: Screen) -> bool:
    """Whether the first cells have lost both the ties and the independent noise of counts."""
    if any(map(_IMAGE_FEATURE.search, screen.genes.ids(slice(0, _GENES)))):
        return False
    values = np.nan_to_num(_corner(screen.matrix), posinf=0, neginf=0)
    values = values[:, np.ptp(values, axis=0) > 0]
    if len(values) < _FEWEST_CELLS or values.shape[1] < _FEWEST_GENES:
        return False
    # Equal counts in a cell stay equal when it is normalised, and a gene's zeros when it is scaled.
    ordered = np.sort(values, axis=1)
    ties = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != 0)).sum()
    if ties > _TIED * np.count_nonzero(values):
        return False
    zeros = (values == values.min(axis=0)).mean(axis=0)
    best = np.argsort(zeros, kind="stable")[:_TESTED_GENES]
    # Past the few directions of the cell types, independent noise has a flat spectrum.
    spectrum = np.linalg.eigvalsh(np.corrcoef(values[:, best].T))[:-_CELL_TYPES]
    flatness = np.median(spectrum) / spectrum.mean() if spectrum.mean() > 1e-6 else 0
    if np.median(zeros[best]) > _NO_ZEROS:
        return bool(flatness < _LOW_RANK)
    # Genes this low would have zeros, had they been measured. Residuals are often negative.
    too_low = np.median(values) < _LOW_LEVEL and (values < 0).mean() < _NEGATIVE
    return bool(flatness < (_NEARLY_FLAT if too_low else _SMOOTH))


def _corner(matrix: Matrix) -> np.ndarray:
    """The first samples x the first genes, whichever way the file stores them."""
    shape = min(matrix.shape[0], _CELLS), min(matrix.shape[1], _GENES)
    lines, width = shape if matrix.by_sample else shape[::-1]
    corner = np.zeros((lines, width))
    for start, stop in cut(matrix.extents()[: lines + 1], _VALUES_AT_ONCE, matrix.grain):
        content = matrix.read(start, stop)
        if isinstance(content, np.ndarray):
            corner[start:stop] = content[:, :width]
        else:
            kept = np.flatnonzero(content.indices < width)
            line = start + np.searchsorted(content.indptr, kept, side="right") - 1
            np.add.at(corner, (line, content.indices[kept]), content.data[kept])
    return corner if matrix.by_sample else corner.T
