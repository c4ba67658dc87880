"""A Gaussian process over the conditions, for columns measured in wells of unequal weight.

    z[:, k] ~ N(0, psi_k K),    K = S (m_0 I + m_1 1 1' + m_2 SE) S,    m_0 + m_1 + m_2 = 1,
    y[r, p, k] ~ N(z[p, k], nu_k / w[r, p]).

The shares m let an embedding that says nothing switch itself off. Every parameter is a logarithm
with a normal prior, and is set at its posterior mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.estimate import SILENT, Array, Report
from signwise.models.kernel import LOG_ALPHA_BOUNDS, SquaredExponential
from signwise.models.optimise import Parameters, maximise
from signwise.models.spectral import Posterior, Spectrum, threads_for
from signwise.profile_stack import ProfileStack

FIXED = 1e-4  # the prior sd of a parameter that is not to be learnt
MAX_ITERATIONS = 200
_TOLERANCE = 3e-4  # gain in log posterior for each loading, in one iteration


@dataclass(frozen=True)
class Normal:
    """A prior on a vector of logarithms."""

    mean: Array
    sd: Array | float
    least: float = -30


class Process:
    """
    Args:
        wells: L values for each well.
        priors: for `psi` and `nu` (L, or one for all columns), `sigma` (P) and `weight` (N).
        kernels: the SE kernel inside each of the `groups`.
        copies: how many independent columns each column stands for.
    """

    def __init__(
        self,
        wells: ProfileStack,
        priors: dict[str, Normal],
        kernels: Sequence[SquaredExponential],
        groups: Sequence[Array],
        *,
        copies: float = 1,
    ) -> None:
        self._wells, self._copies = wells, copies
        self._kernels, self._groups = kernels, groups
        n_terms = kernels[0].n_terms
        self.priors = {
            **priors,
            "shares": Normal(np.array([-2.0, 0.0] if n_terms else [-2.0]), 3),
            "alpha": Normal(np.full(n_terms, 0.5), 2, LOG_ALPHA_BOUNDS[0]),
        }

    def weights(self, parameters: Parameters) -> Array:
        """R x P, 0 where a well is absent."""
        return self._wells.on_grid(np.exp(parameters["weight"]))

    def shares(self, parameters: Parameters) -> Array:
        """Of a condition's own, the common and the embedding's part of K."""
        shares = np.zeros(3)
        shares[: 1 + len(parameters["shares"])] = np.exp([0, *parameters["shares"]])
        return np.asarray(shares / shares.sum())

    def spectrum(self, parameters: Parameters) -> Spectrum:
        return self._decompose(parameters)[0]

    def _decompose(self, parameters: Parameters) -> tuple[Spectrum, list[Array]]:
        own, common, shared = self.shares(parameters)
        similarities = [kernel.matrix(parameters["alpha"]) for kernel in self._kernels]
        sigma = np.exp(parameters["sigma"])
        covariances = [
            (own * np.eye(len(rows)) + common + shared * similar) * sigma[rows] * sigma[rows, None]
            for similar, rows in zip(similarities, self._groups, strict=True)
        ]
        weight = np.bincount(self._wells.condition, np.exp(parameters["weight"]))
        return Spectrum(covariances, self._groups, weight), similarities

    def objective(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return the log posterior density, up to the priors' constants, and its gradient."""
        value, gradient = self.log_likelihood(parameters)
        for name, prior in self.priors.items():
            distance = (parameters[name] - prior.mean) / prior.sd
            value -= float(distance @ distance) / 2
            gradient[name] -= distance / prior.sd
        return value, gradient

    def log_likelihood(self, parameters: Parameters) -> tuple[float, Parameters]:
        wells, n_columns = self._wells, self._wells.shape[2]
        psi, nu = (np.broadcast_to(np.exp(parameters[name]), n_columns) for name in ("psi", "nu"))
        weight = np.exp(parameters["weight"])
        spectrum, similarities = self._decompose(parameters)
        means = weighted_mean(wells, weight)
        posterior = Posterior(spectrum, means, psi=psi, nu=nu, centre=False)
        contrasts = len(weight) - len(means)
        within = np.einsum("n,nk->k", weight, (wells.values - means[wells.condition]) ** 2) / nu
        value = (
            posterior.log_likelihood()
            - (contrasts * np.log(2 * np.pi * nu) + within).sum() / 2
            + n_columns * np.log(weight).sum() / 2
        )
        slope = posterior.gradient()
        # By Fisher's identity, a weight's gradient is that of the expected complete likelihood.
        mean, variance, misfit = posterior.mean(), posterior.variance(), np.empty(len(weight))
        for own, rows in wells.replicates():
            misfit[rows] = ((wells.values[rows] - mean[own]) ** 2 + variance[own]) @ (1 / nu)
        gradient = {
            "psi": slope.psi * psi,
            "nu": slope.nu * nu + (within - contrasts) / 2,
            "weight": (n_columns - weight * misfit) / 2,
            **self._kernel_gradient(parameters, slope.kernels, similarities),
        }
        for name in ("psi", "nu"):
            if len(parameters[name]) == 1:
                gradient[name] = gradient[name].sum(keepdims=True)
        scaled = {name: self._copies * values for name, values in gradient.items()}
        return self._copies * float(value), scaled

    def _kernel_gradient(
        self, parameters: Parameters, slopes: list[Array], similarities: list[Array]
    ) -> Parameters:
        shares, sigma = self.shares(parameters), np.exp(parameters["sigma"])
        d_alpha = np.zeros_like(parameters["alpha"])
        parts = np.empty((3, len(sigma)))  # row sums of dL/dK times each part of K
        for i, rows in enumerate(self._groups):
            slope = slopes[i] * sigma[rows] * sigma[rows, None]
            weighted = slope * similarities[i]
            parts[:, rows] = slope.diagonal(), slope.sum(axis=1), weighted.sum(axis=1)
            d_alpha += shares[2] * self._kernels[i].gradient(parameters["alpha"], weighted)
        totals = parts.sum(axis=1)
        d_shares = (shares * (totals - shares @ totals))[1 : 1 + len(parameters["shares"])]
        return {"sigma": 2 * shares @ parts, "shares": d_shares, "alpha": d_alpha}

    def fit(self, *, report: Report = SILENT) -> tuple[Parameters, list[float], bool]:
        """Return the parameters, the log posterior at each iteration, and whether it converged."""
        n_conditions, n_columns = self._wells.shape[1:]
        per_row = n_columns * self._copies
        total = n_conditions * per_row
        # Rough Fisher information, which puts all parameters on one scale for the optimiser.
        information = {
            "psi": total / len(self.priors["psi"].mean) / 8,
            "nu": len(self._wells.values) * per_row / len(self.priors["nu"].mean) / 2,
            "sigma": min(per_row, 10 * per_row**0.5) / 3,
            "weight": per_row / 2,
            "shares": n_conditions * per_row**0.5 / 30,
            "alpha": n_conditions * per_row**0.5 / 30,
        }
        with threads_for(self._groups):
            return maximise(
                self.objective,
                {name: prior.mean for name, prior in self.priors.items()},
                {name: (prior.least, 30) for name, prior in self.priors.items()},
                iterations=MAX_ITERATIONS,
                least_gain=_TOLERANCE * n_conditions * min(per_row, 10 * per_row**0.5),
                units={n: (information[n] + p.sd**-2.0) ** -0.5 for n, p in self.priors.items()},
                report=report,
            )


def weighted_mean(wells: ProfileStack, weight: Array) -> Array:
    """The P x L mean over the replicates, under one weight for each well."""
    share = weight / np.bincount(wells.condition, weight)[wells.condition]
    return wells.total(share.astype(wells.values.dtype))
