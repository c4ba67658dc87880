"""Noise levels of wells and genes, and the directions that stand out of that noise.

The N x G wells are a low-rank matrix plus noise of variance a_n b_g. The two parts are estimated in
turn: a and b from what the low-rank part leaves, and that part by shrinking the singular values of
the scaled matrix (Gavish and Donoho 2017). A strong response is thus not mistaken for a noisy well.
"""

from dataclasses import dataclass

import numpy as np

from signwise.models.estimate import Array
from signwise.models.subspace import MAX_RANK, leading_directions
from signwise.variances import moderate

_SWEEPS = 3
_SWEEPS_WITH_GAPS = 8
# As a share of the median variance. A component that is one well's own leaves it no residual, and
# the well would then pass for the most precise of all.
_QUIETEST_WELL = 0.7
# The largest value of pure noise scatters about the edge on the Tracy-Widom scale, and lies under
# this many of its units in all but about one case in a thousand.
_EDGE_MARGIN = 3


@dataclass(frozen=True)
class Factors:
    """
    Attributes:
        completed: N x G, the wells with each gap at its low-rank prediction.
        well_variance: a, N.
        gene_variance: b, G.
        values: the L leading singular values, at unit noise.
        directions: G x L, orthonormal.
        reliability: L, the share of each component that is not white noise.
    """

    completed: Array
    well_variance: Array
    gene_variance: Array
    values: Array
    directions: Array
    reliability: Array


def optimal_shrinkage(values: Array, shape: tuple[int, ...]) -> Array:
    """The factor on each singular value that minimises the squared error, at unit noise."""
    aspect, squares = min(shape) / max(shape), values**2 / max(shape)
    scatter = (1 + aspect**0.5) ** (4 / 3) * aspect ** (-1 / 6) * max(shape) ** (-2 / 3)
    above = squares > (1 + aspect**0.5) ** 2 + _EDGE_MARGIN * scatter
    root = np.sqrt(np.maximum((squares - aspect - 1) ** 2 - 4 * aspect, 0))
    return np.where(above, root / np.maximum(squares, 1), 0)


def find_factors(
    wells: Array, rng: np.random.Generator, *, most: int, rank: int | None = None
) -> Factors:
    """Fit N x G wells, NaN in the gaps. Keep `rank` components, or up to `most` that stand out."""
    gaps = np.isnan(wells)
    has_gaps = bool(gaps.any())
    completed = _first_fill(wells, gaps, rng, most) if has_gaps else wells
    per_well, per_gene = wells.shape[1] - gaps.sum(axis=1), len(wells) - gaps.sum(axis=0)
    searched = max(min(most, MAX_RANK) if rank is None else rank, 1)
    residual = completed.copy()
    well_kept, gene_kept = np.ones(len(per_well)), np.ones(len(per_gene))
    b, directions = gene_kept, np.zeros((len(per_gene), 0))
    for _ in range(_SWEEPS_WITH_GAPS if has_gaps else _SWEEPS):
        if has_gaps:
            residual[gaps] = 0
        # Fitting takes its leverage out of each row's and column's residual; put it back.
        squares = np.square(residual, out=residual)
        by_well = squares @ _single(1 / (b * gene_kept)) / (well_kept * per_well)
        a = moderate(by_well, per_well * gene_kept.mean())
        a = np.maximum(a, _QUIETEST_WELL * np.median(a))
        by_gene = _single(1 / (a * well_kept)) @ squares / (gene_kept * per_gene)
        b = moderate(by_gene, per_gene * well_kept.mean())
        b *= np.average(by_gene / b, weights=per_gene) or 1
        row, column = _single(a**0.5)[:, None], _single(b**0.5)
        scaled = np.divide(completed, row, out=residual)
        scaled /= column
        values, directions = leading_directions(scaled, searched, rng, sweeps=2, start=directions)
        reliability = optimal_shrinkage(values, wells.shape)
        active = reliability > 0
        right, factor = _single(directions[:, active]), _single(reliability[active])
        left = scaled @ right
        fitted = np.matmul(left * factor * row, right.T * column, out=residual)
        if has_gaps:
            np.copyto(completed, fitted, where=gaps)
        residual = np.subtract(completed, fitted, out=residual)
        well_kept = np.maximum(1 - (left / values[active]) ** 2 @ factor, 0.05)
        gene_kept = np.maximum(1 - right**2 @ factor, 0.05)
    keep = min(max(int(active.sum()), 1), most) if rank is None else rank
    return Factors(completed, a, b, values[:keep], directions[:, :keep], reliability[:keep])


def _first_fill(wells: Array, gaps: Array, rng: np.random.Generator, most: int) -> Array:
    """Predict the genes that a platform lacks from those that nearly every well has.

    Starting from zeros would give each platform components of its own, and none would help another.
    """
    filled = np.where(gaps, 0, wells)
    seen = (~gaps).sum(axis=0)
    core = seen >= 0.8 * seen.max()
    if core.all() or not most:
        return filled
    factors = find_factors(filled[:, core], rng, most=most)
    row = factors.well_variance[:, None] ** 0.5
    left = factors.completed / factors.gene_variance**0.5 @ factors.directions / row
    ridge = np.diag(factors.values**2 * (1 - factors.reliability) / len(wells) + 1e-6)
    patterns: dict[bytes, list[int]] = {}
    for gene in np.flatnonzero(~core).tolist():
        patterns.setdefault(gaps[:, gene].tobytes(), []).append(gene)
    for genes in map(np.asarray, patterns.values()):
        absent = gaps[:, genes[0]]
        known = left[~absent]
        target = known.T @ (filled[np.ix_(~absent, genes)] / row[~absent])
        slopes = np.linalg.solve(known.T @ known + ridge, target)
        filled[np.ix_(absent, genes)] = left[absent] * row[absent] @ slopes
    return filled


def _single(values: Array) -> Array:
    return values.astype(np.float32)
