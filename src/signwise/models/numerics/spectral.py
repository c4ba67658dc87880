"""Gaussian-process algebra for many columns that share one kernel.

Column k of the P x L replicate means is N(mu_k, psi_k K + nu_k D), where D = diag(1 / weight).
One eigendecomposition D^-1/2 K D^-1/2 = U diag(e) U' makes every column's covariance diagonal,
with entries c[i, k] = psi_k e_i + nu_k. K is 0 between `groups`, and is never inverted.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.numerics.arrays import Array


class Spectrum:
    """The eigendecomposition of the weighted kernel.

    Args:
        kernels: K inside each group.
        groups: The positions of each group's conditions.
        weight: P, the precision of each condition's mean, such as its number of replicates.
    """

    def __init__(self, kernels: Sequence[Array], groups: Sequence[Array], weight: Array) -> None:
        self.groups = groups
        self.weight = weight
        self.values = np.empty(len(weight))
        self.bases = []  # D^-1/2 U for each group
        for kernel, rows in zip(kernels, groups, strict=True):
            root = np.sqrt(weight[rows])
            values, vectors = np.linalg.eigh(kernel * np.outer(root, root))
            self.values[rows] = np.maximum(values, 0)
            self.bases.append(vectors * root[:, None])

    def rotate(self, columns: Array) -> Array:
        """Return U' D^-1/2 `columns`."""
        return self._apply([basis.T for basis in self.bases], columns)

    def unrotate(self, columns: Array) -> Array:
        """Return D^1/2 U `columns`, the inverse of `rotate`."""
        return np.asarray(self._apply(self.bases, columns) / self.weight[:, None])

    def unrotate_variance(self, variance: Array) -> Array:
        """Return the variance of `unrotate` of independent entries."""
        squares = [basis**2 for basis in self.bases]
        return np.asarray(self._apply(squares, variance) / self.weight[:, None] ** 2)

    def _apply(self, matrices: Sequence[Array], columns: Array) -> Array:
        result = np.empty(columns.shape)
        for matrix, rows in zip(matrices, self.groups, strict=True):
            result[rows] = matrix @ columns[rows]
        return result


@dataclass(frozen=True)
class Gradient:
    """Derivatives of the log likelihood: P x P for each group's kernel, L for psi and nu."""

    kernels: list[Array]
    psi: Array
    nu: Array


class Posterior:
    """The likelihood of the columns, and the posterior of their signal.

    Args:
        spectrum: The kernel and the weights.
        means: P x L, the weighted means of the replicates.
        psi: L, each column's signal variance.
        nu: L, each column's noise variance in a mean of weight 1.
        centre: Whether each mu_k takes its most likely value. Otherwise it is 0.
    """

    def __init__(
        self, spectrum: Spectrum, means: Array, *, psi: Array, nu: Array, centre: bool = True
    ) -> None:
        self._spectrum, self._psi, self._nu = spectrum, psi, nu
        self._signal = np.outer(spectrum.values, psi)
        self.precision = 1 / (self._signal + nu)
        self._residual = spectrum.rotate(means)
        self.mu = np.zeros(means.shape[1])
        if centre:
            ones = spectrum.rotate(np.ones((len(means), 1)))
            weighted = ones * self.precision
            self.mu = (weighted * self._residual).sum(axis=0) / (weighted * ones).sum(axis=0)
            self._residual -= ones * self.mu
        self._solved = self._residual * self.precision

    def log_likelihood(self) -> float:
        """The log density of the means, each scaled by the root of its weight."""
        terms = np.log(self.precision / (2 * np.pi)) - self._residual * self._solved
        return float(terms.sum() / 2)

    def gradient(self) -> Gradient:
        """The derivatives of `log_likelihood`."""
        spectrum = self._spectrum
        excess = (self._solved**2 - self.precision) / 2
        kernels = []
        for basis, rows in zip(spectrum.bases, spectrum.groups, strict=True):
            fitted = basis @ (self._solved[rows] * np.sqrt(self._psi))
            expected = basis * np.sqrt(self.precision[rows] @ self._psi)
            kernels.append((fitted @ fitted.T - expected @ expected.T) / 2)
        return Gradient(kernels, psi=spectrum.values @ excess, nu=excess.sum(axis=0))

    def mean(self) -> Array:
        """P x L: mu_k + psi_k K (psi_k K + nu_k D)^-1 (means_k - mu_k)."""
        return np.asarray(self.mu + self._spectrum.unrotate(self._signal * self._solved))

    def variance(self) -> Array:
        """P x L: the diagonal of each column's posterior covariance."""
        return self._spectrum.unrotate_variance(self._signal * self._nu * self.precision)
