"""The squared-exponential kernel on an embedding of the conditions.

    SE[p, q] = exp(-sum_t alpha_t d_t(p, q)^2)

Each term t is the whole embedding, one block or one column, and d_t is the distance in it. The
term's lengthscale is alpha_t^(-1/2). Blocks are scaled so that two conditions that differ lie
about 1 apart, which makes the alphas of different blocks comparable.
"""

from collections.abc import Sequence

import numpy as np

from signwise.models.catalogue import Lengthscale
from signwise.models.kernel.block import KernelBlock
from signwise.models.numerics.arrays import Array

# Chosen by judgement, not tuned. At a distance of 1, the kernel is all but 1 at the lower bound and
# all but 0 at the upper one.
LOG_ALPHA_BOUNDS = (-9.0, 6.0)
# Chosen by judgement, for speed alone. With over this many columns for each term, the terms'
# distances are kept and not computed again in each step.
_COLUMNS_PER_KEPT_TERM = 16
# A numerical guard: the cap keeps subnormal numbers, which are very slow, out of the eigensolver.
_LARGEST_EXPONENT = 40


def _squared_distances(points: Array) -> Array:
    """Return the P x P squared Euclidean distances between the rows of `points`."""
    gram = points @ points.T
    norms = gram.diagonal()
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * gram, 0))


def name_terms(blocks: Sequence[KernelBlock], lengthscale: Lengthscale) -> tuple[list[str], Array]:
    """Return the name of each term, and the term that each column of the blocks belongs to."""
    widths = [block.width for block in blocks]
    if lengthscale == "block" or not blocks:
        return [block.name for block in blocks], np.repeat(np.arange(len(blocks)), widths)
    if lengthscale == "single":
        return [" + ".join(block.name for block in blocks)], np.zeros(sum(widths), dtype=int)
    names: list[str] = []
    for block in blocks:
        names += [block.name] if len(block.columns) == 1 else block.columns
    return names, np.arange(sum(widths))


class SquaredExponential:
    """The kernel among some conditions. One that any block does not know is similar to no other.

    Args:
        blocks: The embedding of all the conditions. Without any block, the kernel is the identity.
        rows: The positions of the conditions that this kernel spans.
        lengthscale: Whether a term is the whole embedding, a block or a column.
    """

    def __init__(
        self, blocks: Sequence[KernelBlock], rows: Array, *, lengthscale: Lengthscale
    ) -> None:
        names, of_column = name_terms(blocks, lengthscale)
        self.n_terms = len(names)
        by_block = np.split(of_column, np.cumsum([block.width for block in blocks], dtype=int))[:-1]
        parts = [block.points(rows) for block in blocks]
        points = np.hstack([np.zeros((len(rows), 0)), *(values for values, _ in parts)])
        used = (own[columns] for own, (_, columns) in zip(by_block, parts, strict=True))
        term = np.concatenate([np.zeros(0, dtype=int), *used])
        known = ~np.isnan(points).any(axis=1) & bool(blocks)
        varies = (points[known] != points[known][:1]).any(axis=0)
        self._points = np.nan_to_num(points[:, varies])
        self._term = term[varies]
        self._comparable = np.outer(known, known)
        self._distances = None
        if 0 < _COLUMNS_PER_KEPT_TERM * self.n_terms < len(self._term):
            own = [self._points[:, self._term == t] for t in range(self.n_terms)]
            self._distances = np.array([_squared_distances(columns) for columns in own])
            self._points = np.zeros((len(rows), 0))

    def matrix(self, log_alpha: Array) -> Array:
        """Return SE, given the logarithm of each term's alpha."""
        if self._distances is None:
            exponent = _squared_distances(self._points * np.exp(log_alpha / 2)[self._term])
        else:
            exponent = np.tensordot(np.exp(log_alpha), self._distances, 1)
        kernel = np.exp(-np.minimum(exponent, _LARGEST_EXPONENT)) * self._comparable
        np.fill_diagonal(kernel, 1)
        return np.asarray(kernel)

    def gradient(self, log_alpha: Array, weighted: Array) -> Array:
        """Return the gradient in `log_alpha` of any function f of SE.

        `weighted` is the elementwise product of df/dSE and SE, and must be symmetric.
        """
        if self._distances is not None:
            return np.asarray(-np.exp(log_alpha) * np.tensordot(self._distances, weighted))
        # sum_pq W_pq (x_p - x_q)^2 = 2 x'(diag(W 1) - W) x, for all columns x at once.
        laplacian = np.diag(weighted.sum(axis=1)) - weighted
        per_column = 2 * np.einsum("ph,ph->h", self._points, laplacian @ self._points)
        per_term = np.bincount(self._term, per_column, minlength=self.n_terms)
        return np.asarray(-np.exp(log_alpha) * per_term)
