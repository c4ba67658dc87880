"""The noise levels of profiles and genes, and the directions that stand out of that noise.

The N x G profiles are a low-rank matrix plus noise of variance a_n b_g. The two parts are estimated
in turn: a and b from what the low-rank part leaves, and that part by shrinking the singular values
of the scaled matrix (Gavish and Donoho 2017). So a strong response is not taken for a noisy
profile.
"""

from dataclasses import dataclass

import numpy as np

from signwise.models.numerics.arrays import Array
from signwise.models.numerics.subspace import MAX_RANK, leading_directions
from signwise.models.variants.robust import constants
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
    profiles: Array, rng: np.random.Generator, *, most: int, rank: int | None = None
) -> tuple[Factors, Array]:
    """Estimate the noise levels and the leading components.

    Args:
        profiles: N x G float32, with NaN in the gaps.
        rng: Starts the search for singular vectors in a large matrix.
        most: The most components to keep, of those that stand out of the noise.
        rank: If given, exactly this many are kept.

    Returns:
        The factors; and the profiles with each gap at its low-rank prediction, and each gene
        divided by the standard deviation of its noise.
    """
    gaps = np.isnan(profiles)
    has_gaps = bool(gaps.any())
    completed = _first_fill(profiles, gaps, rng, most) if has_gaps else profiles
    per_profile, per_gene = profiles.shape[1] - gaps.sum(axis=1), len(profiles) - gaps.sum(axis=0)
    searched = max(min(most, MAX_RANK) if rank is None else rank, 1)
    # One N x G buffer holds the residual, its squares, the scaled scores and their fit in turn.
    residual = completed.copy()
    profile_kept, gene_kept = np.ones(len(per_profile)), np.ones(len(per_gene))
    b, directions = gene_kept, np.zeros((len(per_gene), 0))
    for _ in range(constants.SWEEPS_WITH_GAPS if has_gaps else constants.SWEEPS):
        if has_gaps:
            residual[gaps] = 0
        # The fit absorbs part of each row's and column's noise, so divide by the share it kept.
        squares = np.square(residual, out=residual)
        by_profile = squares @ _single(1 / (b * gene_kept)) / (profile_kept * per_profile)
        a = moderate(by_profile, per_profile * gene_kept.mean())
        a = np.maximum(a, constants.QUIETEST_PROFILE * np.median(a))
        by_gene = _single(1 / (a * profile_kept)) @ squares / (gene_kept * per_gene)
        b = moderate(by_gene, per_gene * profile_kept.mean())
        b *= np.average(by_gene / b, weights=per_gene) or 1
        row, column = _single(a**0.5)[:, None], _single(b**0.5)
        scaled = np.divide(completed, row, out=residual)
        scaled /= column
        values, directions = leading_directions(
            scaled, searched, rng, steps=constants.STEPS_PER_SWEEP, start=directions
        )
        reliability = _optimal_shrinkage(values, profiles.shape)
        active = reliability > 0
        right, factor = _single(directions[:, active]), _single(reliability[active])
        left = scaled @ right
        fitted = np.matmul(left * factor * row, right.T * column, out=residual)
        if has_gaps:
            np.copyto(completed, fitted, where=gaps)
        residual = np.subtract(completed, fitted, out=residual)
        profile_kept = np.maximum(1 - (left / values[active]) ** 2 @ factor, constants.LEAST_SHARE)
        gene_kept = np.maximum(1 - right**2 @ factor, constants.LEAST_SHARE)
    keep = min(max(int(active.sum()), 1), most) if rank is None else rank
    factors = Factors(a, b, values[:keep], directions[:, :keep], reliability[:keep])
    return factors, np.divide(completed, np.sqrt(b, dtype=np.float32), out=residual)


def project(profiles: Array, directions: Array, seen: Array) -> tuple[Array, Array]:
    """Split N x G `profiles` into their N x L loadings on `directions`, and an N x G residual.

    The residual is 0 wherever `seen` is false.
    """
    directions = _single(directions)
    loadings = profiles @ directions
    fitted = loadings @ directions.T
    residual = np.subtract(profiles, fitted, out=fitted)
    residual[~seen] = 0
    return loadings.astype(np.float64), residual


def _first_fill(profiles: Array, gaps: Array, rng: np.random.Generator, most: int) -> Array:
    """Predict the genes that a platform lacks from those that nearly every profile has.

    Starting from zeros would give each platform components of its own, and none would help another.
    """
    filled = np.where(gaps, 0, profiles)
    seen = (~gaps).sum(axis=0)
    core = seen >= constants.CORE_SHARE * seen.max()
    if core.all() or not most:
        return filled
    shared = filled[:, core]
    factors = find_factors(shared, rng, most=most)[0]
    row = factors.profile_variance[:, None] ** 0.5
    left = shared / factors.gene_variance**0.5 @ factors.directions / row
    ridge = np.diag(factors.values**2 * (1 - factors.reliability) / len(profiles) + constants.TINY)
    # Genes with the same gaps share one regression on the components of the core genes.
    patterns: dict[bytes, list[int]] = {}
    for gene in np.flatnonzero(~core).tolist():
        patterns.setdefault(gaps[:, gene].tobytes(), []).append(gene)
    for genes in map(np.asarray, patterns.values()):
        absent = gaps[:, genes[0]]
        known = left[~absent]
        products = known.T @ (filled[np.ix_(~absent, genes)] / row[~absent])
        slopes = np.linalg.solve(known.T @ known + ridge, products)
        filled[np.ix_(absent, genes)] = left[absent] * row[absent] @ slopes
    return filled


def _single(values: Array) -> Array:
    return values.astype(np.float32)
