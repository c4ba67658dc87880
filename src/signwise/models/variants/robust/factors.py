"""The noise levels of profiles and genes, and the directions that stand out of that noise.

The N x G profiles are a low-rank matrix plus noise of variance a_n b_g. The two parts are estimated
in turn: a and b from what the low-rank part leaves, and that part by shrinking the singular values
of the scaled matrix (Gavish and Donoho 2017). So a strong response is not taken for a noisy
profile.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from signwise.models.numerics.arrays import Array
from signwise.models.numerics.step_progress import SILENT, StepProgress
from signwise.models.numerics.subspace import MAX_RANK, leading_directions
from signwise.models.variants.robust import constants
from signwise.runtime.blocks.lazy import Large, by_rows, kept, lazily, summed
from signwise.runtime.variances import moderate


@dataclass(frozen=True)
class Factors:
    """The noise levels, and the L components that become the programs.

    Attributes:
        profile_variance: N, the noise level a of each profile.
        gene_variance: G, the noise level b of each gene.
        values: The L leading singular values, at unit noise.
        directions: G x L, orthonormal.
        reliability: L, the share of each component that is not white noise.
    """

    profile_variance: Array
    gene_variance: Array
    values: Array
    directions: Array
    reliability: Array

    @property
    def rank(self) -> int:
        return len(self.values)


def _optimal_shrinkage(values: Array, shape: tuple[int, ...]) -> Array:
    """The factor on each singular value that minimises the squared error, at unit noise."""
    aspect, squares = min(shape) / max(shape), values**2 / max(shape)
    # The Tracy-Widom scale, and then the edge of the Marchenko-Pastur law.
    scatter = (1 + aspect**0.5) ** (4 / 3) * aspect ** (-1 / 6) * max(shape) ** (-2 / 3)
    above = squares > (1 + aspect**0.5) ** 2 + constants.EDGE_MARGIN * scatter
    root = np.sqrt(np.maximum((squares - aspect - 1) ** 2 - 4 * aspect, 0))
    return np.where(above, root / np.maximum(squares, 1), 0)


def find_factors(
    profiles: Large,
    rng: np.random.Generator,
    *,
    most: int,
    rank: int | None = None,
    progress: StepProgress = SILENT,
) -> tuple[Factors, Large]:
    """Estimate the noise levels and the leading components.

    Args:
        profiles: N x G float32, with NaN in the gaps.
        rng: Starts the search for singular vectors in a large matrix.
        most: The most components to keep, of those that stand out of the noise.
        rank: If given, exactly this many are kept.
        progress: Is told of each sweep.

    Returns:
        The factors; and the profiles with each gap at its low-rank prediction.
    """
    per_gene = summed(lambda own: len(own) - np.isnan(own).sum(axis=0), profiles)
    has_gaps = bool((per_gene < len(profiles)).any())
    completed, per_profile = profiles, np.full(len(profiles), len(per_gene))
    if has_gaps:
        completed = _first_fill(profiles, per_gene, rng, most)
        per_profile -= by_rows(lambda own: np.isnan(own).sum(axis=1), profiles)
    searched = max(min(most, MAX_RANK) if rank is None else rank, 1)
    profile_kept, gene_kept = np.ones(len(per_profile)), np.ones(len(per_gene))
    b, directions = gene_kept, np.zeros((len(per_gene), 0))
    # The low-rank part is the product of these two.
    tall, wide = np.zeros((len(profiles), 0), np.float32), _single(directions.T)
    sweeps = constants.SWEEPS_WITH_GAPS if has_gaps else constants.SWEEPS
    for sweep in range(sweeps):
        progress(sweep / sweeps)
        squares = lazily(partial(_squared_residual, wide, has_gaps), profiles, tall)
        # The fit absorbs part of each row's and column's noise, so divide by the share it kept.
        by_profile = _times(squares, 1 / (b * gene_kept)) / (profile_kept * per_profile)
        a = moderate(by_profile, per_profile * gene_kept.mean())
        a = np.maximum(a, constants.QUIETEST_PROFILE * np.median(a))
        by_gene = summed(np.matmul, _single(1 / (a * profile_kept)), squares) / (
            gene_kept * per_gene
        )
        b = moderate(by_gene, per_gene * profile_kept.mean())
        b *= np.average(by_gene / b, weights=per_gene) or 1
        row, column = _single(a**0.5)[:, None], _single(b**0.5)
        scaled = kept(partial(_scaled, column), completed, row)
        values, directions = leading_directions(
            scaled, searched, rng, steps=constants.STEPS_PER_SWEEP, start=directions
        )
        reliability = _optimal_shrinkage(values, profiles.shape)
        active = reliability > 0
        right, factor = _single(directions[:, active]), _single(reliability[active])
        left = _times(scaled, right)
        del scaled
        tall, wide = left * factor * row, right.T * column
        if has_gaps:
            completed = lazily(partial(_filled, wide), profiles, tall)
        profile_kept = np.maximum(1 - (left / values[active]) ** 2 @ factor, constants.LEAST_SHARE)
        gene_kept = np.maximum(1 - right**2 @ factor, constants.LEAST_SHARE)
    keep = min(max(int(active.sum()), 1), most) if rank is None else rank
    return Factors(a, b, values[:keep], directions[:, :keep], reliability[:keep]), completed


def project(profiles: Large, completed: Large, factors: Factors) -> tuple[Array, Large, Array]:
    """Split the profiles, at unit noise in each gene, into what the directions hold and the rest.

    Args:
        profiles: N x G, with NaN in the gaps.
        completed: The same from `find_factors`, without gaps.
        factors: From the same.

    Returns:
        The N x L loadings; the N x G residual, with NaN in the gaps; and for each profile, the
        share of the directions that lies in the genes which it has.
    """
    directions, gene_sd = _single(factors.directions), _single(factors.gene_variance**0.5)
    share = (factors.directions**2).mean(axis=1)

    def split(own: Array, whole: Array) -> tuple[Array, Array, Array]:
        standardised, gaps = whole / gene_sd, np.isnan(own)
        loadings = standardised @ directions
        standardised -= loadings @ directions.T
        standardised[gaps] = np.nan
        return loadings, standardised, np.einsum("ng,g->n", ~gaps, share)

    loadings, residual, coverage = kept(split, profiles, completed)
    return loadings[:].astype(np.float64), residual, coverage


def _squared_residual(wide: Array, has_gaps: bool, profiles: Array, tall: Array) -> Array:
    squares = np.square(profiles - tall @ wide if len(wide) else profiles)
    return np.asarray(np.fmax(squares, 0) if has_gaps else squares)


def _scaled(column: Array, profiles: Array, row: Array) -> Array:
    return np.asarray(profiles / row / column)


def _filled(wide: Array, profiles: Array, tall: Array) -> Array:
    return np.where(np.isnan(profiles), tall @ wide, profiles)


def _times(matrix: Large, right: Array) -> Array:
    single = _single(right)
    return np.asarray(by_rows(lambda own: own @ single, matrix))


def _first_fill(profiles: Large, seen: Array, rng: np.random.Generator, most: int) -> Large:
    """Predict the genes that a platform lacks from those that nearly every profile has.

    Starting from zeros would give each platform components of its own, and none would help another.
    `seen` is the number of profiles that have each gene.
    """
    filled = lazily(np.nan_to_num, profiles)
    core = seen >= constants.CORE_SHARE * seen.max()
    if core.all() or not most:
        return filled
    shared = kept(lambda own: own[:, core], filled)
    factors = find_factors(shared, rng, most=most)[0]
    row = factors.profile_variance[:, None] ** 0.5
    left = _times(shared, factors.directions / factors.gene_variance[:, None] ** 0.5) / row
    ridge = np.diag(factors.values**2 * (1 - factors.reliability) / len(profiles) + constants.TINY)
    products = summed(lambda own, u: u.T @ own, filled, left / row)
    gaps = by_rows(lambda own: np.packbits(np.isnan(own[:, ~core]), axis=1), profiles)
    # Genes with the same gaps share one regression on the components of the core genes.
    patterns: dict[bytes, list[int]] = {}
    for i, gene in enumerate(np.flatnonzero(~core).tolist()):
        patterns.setdefault(np.packbits(gaps[:, i // 8] & (128 >> i % 8)).tobytes(), []).append(
            gene
        )
    slopes = np.zeros_like(products)
    for pattern, genes in patterns.items():
        known = left[np.unpackbits(np.frombuffer(pattern, np.uint8), count=len(left)) == 0]
        slopes[:, genes] = np.linalg.solve(known.T @ known + ridge, products[:, genes])
    return lazily(partial(_filled, _single(slopes)), profiles, _single(left * row))


def _single(values: Array) -> Array:
    return values.astype(np.float32)
