"""A Gaussian process over the conditions, for columns measured in profiles of unequal weight.

    u[:, k] ~ N(0, psi_k K),    K = S (m_0 I + m_1 1 1' + m_2 SE) S,    m_0 + m_1 + m_2 = 1,
    y[r, p, k] ~ N(u[p, k], nu_k / w[r, p]).

Column k has signal variance psi_k and noise variance nu_k, and w is the weight of a profile. The
diagonal matrix S holds each condition's signal size sigma. The shares m split the signal into a
condition's own part, a part common to all, and a part that follows the kernel SE of the embedding.
So an embedding that says nothing can switch itself off.

Every parameter is a logarithm with a normal prior, and is set at its posterior mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.kernel.squared_exponential import LOG_ALPHA_BOUNDS, SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.optimise import Parameters, maximise
from signwise.models.numerics.replicate_means import weighted_mean
from signwise.models.numerics.spectral import Posterior, Spectrum
from signwise.models.numerics.step_progress import SILENT, StepProgress
from signwise.models.variants.robust import constants
from signwise.models.variants.robust.rank_one import Derivatives, without_embedding
from signwise.runtime.profile_stack import ProfileStack

# A numerical guard: no logarithm is larger than this in magnitude.
_LARGEST_LOG = 30


@dataclass(frozen=True)
class Normal:
    """A normal prior on a vector of logarithms, none of which may fall below `least`."""

    mean: Array
    sd: Array | float
    least: float = -_LARGEST_LOG


class Process:
    """The posterior density of the parameters, and the search for its mode.

    Args:
        profiles: L values for each profile, without gaps.
        priors: Those of `psi` and `nu` (L, or one for all columns), `sigma` (P) and `weight` (N).
        kernels: The kernel SE inside each group.
        groups: The positions of each group's conditions.
        copies: How many independent columns each column stands for.
    """

    def __init__(
        self,
        profiles: ProfileStack,
        priors: dict[str, Normal],
        kernels: Sequence[SquaredExponential],
        groups: Sequence[Array],
        *,
        copies: float = 1,
    ) -> None:
        self._profiles, self._copies = profiles, copies
        self._kernels, self._groups = kernels, groups
        n_terms = kernels[0].n_terms
        log_shares = [constants.LOG_COMMON_SHARE, 0.0] if n_terms else [constants.LOG_COMMON_SHARE]
        self.priors = {
            **priors,
            "shares": Normal(np.array(log_shares), constants.LOG_SHARE_SD),
            "alpha": Normal(
                np.full(n_terms, constants.LOG_ALPHA_MEAN),
                constants.LOG_ALPHA_SD,
                LOG_ALPHA_BOUNDS[0],
            ),
        }

    def weights(self, parameters: Parameters) -> Array:
        """The R x P weights w, with 0 where a profile is absent."""
        return self._profiles.on_grid(np.exp(parameters["weight"]))

    def shares(self, parameters: Parameters) -> Array:
        """The shares m: of a condition's own part of K, the common part, and the embedding's."""
        shares = np.zeros(3)
        shares[: 1 + len(parameters["shares"])] = np.exp([0, *parameters["shares"]])
        return np.asarray(shares / shares.sum())

    def spectrum(self, parameters: Parameters) -> Spectrum:
        """The eigendecomposition of K, under each condition's total weight."""
        return self._decompose(parameters)[0]

    def _decompose(self, parameters: Parameters) -> tuple[Spectrum, list[Array]]:
        own, common, shared = self.shares(parameters)
        similarities = [kernel.matrix(parameters["alpha"]) for kernel in self._kernels]
        sigma = np.exp(parameters["sigma"])
        covariances = [
            (own * np.eye(len(rows)) + common + shared * similar) * sigma[rows] * sigma[rows, None]
            for similar, rows in zip(similarities, self._groups, strict=True)
        ]
        weight = np.bincount(self._profiles.condition, np.exp(parameters["weight"]))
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
        """Return the marginal log likelihood of the profiles, and its gradient."""
        profiles, n_columns = self._profiles, self._profiles.shape[2]
        psi, nu = (np.broadcast_to(np.exp(parameters[name]), n_columns) for name in ("psi", "nu"))
        weight = np.exp(parameters["weight"])
        means, shares = weighted_mean(profiles, weight), self.shares(parameters)
        posterior = self._posterior(parameters, means, psi, nu)
        within_dof = len(weight) - len(means)
        within = (
            np.einsum("n,nk->k", weight, (profiles.values - means[profiles.condition]) ** 2) / nu
        )
        value = (
            posterior.log_likelihood
            - (within_dof * np.log(2 * np.pi * nu) + within).sum() / 2
            + n_columns * np.log(weight).sum() / 2
        )
        # By Fisher's identity, a weight's gradient is that of the expected complete likelihood.
        mean, variance, misfit = posterior.mean, posterior.variance, np.empty(len(weight))
        for own, rows in profiles.replicates():
            misfit[rows] = ((profiles.values[rows] - mean[own]) ** 2 + variance[own]) @ (1 / nu)
        totals = posterior.parts.sum(axis=1)
        gradient = {
            "psi": posterior.d_psi * psi,
            "nu": posterior.d_nu * nu + (within - within_dof) / 2,
            "weight": (n_columns - weight * misfit) / 2,
            "sigma": 2 * shares @ posterior.parts,
            "shares": (shares * (totals - shares @ totals))[1 : 1 + len(parameters["shares"])],
            "alpha": posterior.d_alpha,
        }
        for name in ("psi", "nu"):
            if len(parameters[name]) == 1:
                gradient[name] = gradient[name].sum(keepdims=True)
        scaled = {name: self._copies * values for name, values in gradient.items()}
        return self._copies * float(value), scaled

    def _posterior(
        self, parameters: Parameters, means: Array, psi: Array, nu: Array
    ) -> Derivatives:
        shares, sigma = self.shares(parameters), np.exp(parameters["sigma"])
        if not len(parameters["alpha"]):
            weight = np.bincount(self._profiles.condition, np.exp(parameters["weight"]))
            return without_embedding(
                self._groups, means, weight, sigma=sigma, shares=shares, psi=psi, nu=nu
            )
        spectrum, similarities = self._decompose(parameters)
        posterior = Posterior(spectrum, means, psi=psi, nu=nu, centre=False)
        slopes, d_alpha = posterior.gradient(), np.zeros_like(parameters["alpha"])
        parts = np.empty((3, len(sigma)))
        for i, rows in enumerate(self._groups):
            slope = slopes.kernels[i] * sigma[rows] * sigma[rows, None]
            weighted = slope * similarities[i]
            parts[:, rows] = slope.diagonal(), slope.sum(axis=1), weighted.sum(axis=1)
            d_alpha += shares[2] * self._kernels[i].gradient(parameters["alpha"], weighted)
        moments = posterior.mean(), posterior.variance()
        return Derivatives(
            posterior.log_likelihood(), slopes.psi, slopes.nu, d_alpha, parts, *moments
        )

    def fit(self, *, progress: StepProgress = SILENT) -> tuple[Parameters, list[float], bool]:
        """Return the parameters, the log posterior at each iteration, and whether it converged."""
        n_conditions, n_columns = self._profiles.shape[1:]
        per_row = n_columns * self._copies
        total = n_conditions * per_row
        discounted = min(per_row, constants.COLUMN_DISCOUNT * per_row**0.5)
        n_values = len(self._profiles.values) * per_row
        on_kernel = n_conditions * per_row**0.5 / constants.VALUES_PER_KERNEL_TERM
        # Rough Fisher information, which puts all parameters on one scale for the optimiser.
        information = {
            "psi": total / len(self.priors["psi"].mean) / constants.VALUES_PER_PSI,
            "nu": n_values / len(self.priors["nu"].mean) / 2,
            "sigma": discounted / constants.VALUES_PER_SIGMA,
            "weight": per_row / 2,
            "shares": on_kernel,
            "alpha": on_kernel,
        }
        return maximise(
            self.objective,
            {name: prior.mean for name, prior in self.priors.items()},
            {name: (prior.least, _LARGEST_LOG) for name, prior in self.priors.items()},
            iterations=constants.MOST_ITERATIONS,
            least_gain=constants.TOLERANCE * n_conditions * discounted,
            units={n: (information[n] + p.sd**-2.0) ** -0.5 for n, p in self.priors.items()},
            progress=progress,
        )
