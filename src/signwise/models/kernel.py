"""The squared-exponential kernel on an embedding of the conditions.

    K[p, q] = exp(-sum_t alpha_t d_t(p, q)^2)

Each term t is the whole embedding, one block or one column. Blocks are scaled so that two
conditions that differ lie about 1 apart, which makes the alphas of different blocks comparable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from signwise.models.estimate import Array

LOG_ALPHA_BOUNDS = (-9.0, 6.0)


@dataclass(frozen=True)
class Block:
    """One source of side information: P x H values, with a NaN row for an unknown condition."""

    name: str
    values: Array
    columns: Sequence[str]
    categorical: bool = False

    @property
    def known(self) -> Array:
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Array) -> "Block":
        return replace(self, values=self.values[rows])

    def points(self, rows: Array) -> tuple[Array, Array]:
        """The coordinates of these conditions, and the columns that they are. Others hold 0."""
        return self.values[rows], np.arange(self.width)

    def normalised(self) -> "Block":
        """Drop constant columns and rescale; unknown rows stay NaN."""
        known = self.known
        seen = self.values[known]
        varies = np.flatnonzero((seen != seen[:1]).any(axis=0))
        names = [self.columns[i] for i in varies.tolist()]
        if self.categorical and len(varies) == 2:
            # Two levels are one choice: only the sum of their two alphas could be learnt.
            varies, names, scale = varies[:1], [self.name], 1.0
        elif self.categorical or not len(varies):
            scale = 0.5**0.5
        else:
            scale = float(2 * seen[:, varies].var(axis=0, dtype=np.float64).sum()) ** -0.5
        values: Array
        if not len(varies):
            values, names = np.zeros((len(known), 1), dtype=np.float32), [self.name]
        elif self.categorical:
            values = self.values[:, varies] * scale
        else:
            values = (self.values[:, varies] - seen[:, varies].mean(axis=0)) * scale
        values[~known] = np.nan
        return Block(self.name, values, names, self.categorical)


def squared_distances(points: Array) -> Array:
    """Return the P x P squared Euclidean distances between the rows of `points`."""
    gram = points @ points.T
    norms = gram.diagonal()
    return np.asarray(np.maximum(norms[:, None] + norms - 2 * gram, 0))


def name_terms(blocks: Sequence[Block], lengthscale: str) -> tuple[list[str], Array]:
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


def _number_terms(blocks: Sequence[Block], lengthscale: str) -> tuple[int, list[Array]]:
    """Return the number of terms, and for each block the term of each of its columns."""
    names, term = name_terms(blocks, lengthscale)
    return len(names), np.split(term, np.cumsum([block.width for block in blocks], dtype=int))[:-1]


class SquaredExponential:
    """The kernel among the conditions `rows`; with no block it is the identity."""

    def __init__(self, blocks: Sequence[Block], rows: Array, *, lengthscale: str) -> None:
        self.n_terms, terms = _number_terms(blocks, lengthscale)
        parts = [block.points(rows) for block in blocks]
        points = np.hstack([np.zeros((len(rows), 0)), *(values for values, _ in parts)])
        used = (own[columns] for own, (_, columns) in zip(terms, parts, strict=True))
        term = np.concatenate([np.zeros(0, dtype=int), *used])
        known = ~np.isnan(points).any(axis=1) & bool(blocks)
        varies = (points[known] != points[known][:1]).any(axis=0)
        self._points = np.nan_to_num(points[:, varies])
        self._term = term[varies]
        self._comparable = np.outer(known, known)
        # With few terms and many columns, keeping each term's distances saves most of the work.
        self._distances = None
        if 0 < 16 * self.n_terms < len(self._term):
            own = [self._points[:, self._term == t] for t in range(self.n_terms)]
            self._distances = np.array([squared_distances(columns) for columns in own])
            self._points = np.zeros((len(rows), 0))

    def matrix(self, log_alpha: Array) -> Array:
        if self._distances is None:
            exponent = squared_distances(self._points * np.exp(log_alpha / 2)[self._term])
        else:
            exponent = np.tensordot(np.exp(log_alpha), self._distances, 1)
        # The cap keeps subnormal numbers, which are very slow, out of the eigensolver.
        kernel = np.exp(-np.minimum(exponent, 40)) * self._comparable
        np.fill_diagonal(kernel, 1)
        return np.asarray(kernel)

    def gradient(self, log_alpha: Array, weighted: Array) -> Array:
        """Return df/dlog(alpha), given the symmetric elementwise product of df/dK and K."""
        if self._distances is not None:
            return np.asarray(-np.exp(log_alpha) * np.tensordot(self._distances, weighted))
        # sum_pq W_pq (x_p - x_q)^2 = 2 x'(diag(W 1) - W) x, for all columns x at once.
        laplacian = np.diag(weighted.sum(axis=1)) - weighted
        per_column = 2 * np.einsum("ph,ph->h", self._points, laplacian @ self._points)
        per_term = np.bincount(self._term, per_column, minlength=self.n_terms)
        return np.asarray(-np.exp(log_alpha) * per_term)
