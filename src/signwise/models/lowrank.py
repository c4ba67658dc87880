"""The paper's low-rank model (its Algorithm 1).

    Ztilde[:, k] ~ N(mu_k, psi_k K),  Z_r[:, k] ~ N(Ztilde[:, k], lambda_k I),
    X_r ~ N(Z_r V', tau^2 I),         V' V = I,   K = S SE S.

Projected on V, the wells have noise nu_k = lambda_k + tau^2 about Ztilde; outside V they are
white noise of variance tau^2. The estimate is E[Ztilde | X] V'.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from signwise.models.estimate import SILENT, Array, Estimate, Report
from signwise.models.kernel import LOG_ALPHA_BOUNDS, Block, SquaredExponential
from signwise.models.optimise import Parameters, maximise
from signwise.models.replicates import stack_wells
from signwise.models.spectral import Posterior, Spectrum, threads_for
from signwise.models.subspace import starting_subspace
from signwise.profile_stack import ProfileStack

MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # gain in log likelihood for each score, in one iteration
_PRIOR_STEPS = 5
_EM_STEPS = 5  # V and tau steps for each prior step, which costs far more
_SMALLEST_VARIANCE = 1e-6  # as a share of the scores' mean square


class LowRankModel:
    """The model's likelihood and EM steps; holds V and tau^2, and takes the prior's parameters.

    The parameters are logarithms: `alpha`, `psi`, `lambda` and, if the scale is free, `sigma`,
    which is centred because only its product with psi is identified.
    """

    def __init__(
        self,
        wells: Array,
        condition: Array,
        directions: Array,
        kernels: Sequence[SquaredExponential],
        groups: Sequence[Array],
    ) -> None:
        self._wells, self._condition = wells, condition
        self._kernels, self._groups = kernels, groups
        self._count = np.bincount(condition).astype(float)
        self._average = csr_array((1 / self._count[condition], (condition, np.arange(len(wells)))))
        self._total = float(np.einsum("ng,ng->", wells, wells))
        self._floor = _SMALLEST_VARIANCE * (self._total / wells.size or 1)
        self._project(directions)
        outside = wells.size - self._projected.size
        self.tau2 = max(self._outside_sum / outside if outside else 0, self._floor)

    def _project(self, directions: Array) -> None:
        self.directions = directions
        self._projected = self._wells @ directions
        self._means = self._average @ self._projected
        self._within = ((self._projected - self._means[self._condition]) ** 2).sum(axis=0)
        self._outside_sum = max(self._total - float((self._projected**2).sum()), 0)

    def start(self, *, free_scale: bool) -> tuple[Parameters, dict[str, tuple[float, float]]]:
        """Return starting parameters, which split each component's variance evenly, and bounds."""
        half = np.log(np.maximum((self._projected**2).mean(axis=0) / 2, self._floor))
        start = {"alpha": np.zeros(self._kernels[0].n_terms), "psi": half, "lambda": half}
        if free_scale:
            start["sigma"] = np.zeros(len(self._count))
        variance = (float(np.log(self._floor)), float(half.max()) + 10)
        bounds = {"alpha": LOG_ALPHA_BOUNDS, "psi": variance, "lambda": variance, "sigma": (-4, 4)}
        return start, bounds

    def scale(self, parameters: Parameters) -> Array:
        log_sigma = parameters.get("sigma", np.zeros(len(self._count)))
        return np.asarray(np.exp(log_sigma - log_sigma.mean()))

    def covariances(self, parameters: Parameters) -> list[Array]:
        scale = self.scale(parameters)
        return [
            kernel.matrix(parameters["alpha"]) * np.outer(scale[rows], scale[rows])
            for kernel, rows in zip(self._kernels, self._groups, strict=True)
        ]

    def spectrum(self, parameters: Parameters) -> Spectrum:
        return Spectrum(self.covariances(parameters), self._groups, self._count)

    def posterior(self, parameters: Parameters, spectrum: Spectrum) -> Posterior:
        nu = np.exp(parameters["lambda"]) + self.tau2
        return Posterior(spectrum, self._means, psi=np.exp(parameters["psi"]), nu=nu)

    def objective(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return the marginal log likelihood of all the scores, and its gradient."""
        covariances = self.covariances(parameters)
        posterior = self.posterior(parameters, Spectrum(covariances, self._groups, self._count))
        noise = np.exp(parameters["lambda"])
        nu = noise + self.tau2
        contrasts = len(self._wells) - len(self._count)
        outside = self._wells.size - self._projected.size
        value = (
            posterior.log_likelihood()
            - (contrasts * np.log(2 * np.pi * nu) + self._within / nu).sum() / 2
            - (outside * np.log(2 * np.pi * self.tau2) + self._outside_sum / self.tau2) / 2
        )
        slope = posterior.gradient()
        d_alpha, d_sigma = np.zeros_like(parameters["alpha"]), np.zeros(len(self._count))
        for i, rows in enumerate(self._groups):
            weighted = slope.kernels[i] * covariances[i]
            d_alpha += self._kernels[i].gradient(parameters["alpha"], weighted)
            d_sigma[rows] = 2 * weighted.sum(axis=1)
        return float(value), {
            "alpha": d_alpha,
            "psi": slope.psi * np.exp(parameters["psi"]),
            "lambda": (slope.nu + (self._within / nu - contrasts) / (2 * nu)) * noise,
            "sigma": d_sigma - d_sigma.mean(),
        }

    def well_loadings(self, parameters: Parameters, spectrum: Spectrum) -> tuple[Array, float]:
        """Return E[Z | X], N x L, and the trace of its covariance."""
        posterior = self.posterior(parameters, spectrum)
        nu = np.exp(parameters["lambda"]) + self.tau2
        residual = self._projected - posterior.mean()[self._condition]
        contrasts = len(self._wells) - len(self._count)
        inverse_trace = posterior.precision.sum() + (contrasts / nu).sum()
        spread = self.tau2 * residual.size - self.tau2**2 * inverse_trace
        return self._projected - self.tau2 / nu * residual, float(spread)

    def em_step(self, parameters: Parameters, spectrum: Spectrum) -> None:
        """Update V by orthogonal Procrustes, then tau^2."""
        loadings, spread = self.well_loadings(parameters, spectrum)
        left, values, right = np.linalg.svd(self._wells.T @ loadings, full_matrices=False)
        self._project(left @ right)
        error = self._total - 2 * values.sum() + (loadings**2).sum()
        self.tau2 = max(float(error + spread) / self._wells.size, self._floor)


def fit_lowrank(
    scores: ProfileStack,
    blocks: Sequence[Block],
    groups: Sequence[Array],
    *,
    rank: int | None = None,
    lengthscale: str = "block",
    free_scale: bool = False,
    seed: int = 0,
    report: Report = SILENT,
) -> Estimate:
    """Fit R x P x G scores in which every condition has at least one well."""
    wells, condition = stack_wells(scores)
    directions, losses = starting_subspace(wells, rank, seed=seed, report=report.part(0.3))
    rank = directions.shape[1]
    kernels = [SquaredExponential(blocks, rows, lengthscale=lengthscale) for rows in groups]
    model = LowRankModel(wells.astype(np.float64), condition, directions, kernels, groups)
    start, bounds = model.start(free_scale=free_scale)
    # Alpha is shared by every loading, a variance by one column and a scale by one row.
    n = scores.shape[1]
    units = {"alpha": (n * rank) ** -0.5, "psi": n**-0.5, "lambda": n**-0.5, "sigma": rank**-0.5}
    least_gain = _TOLERANCE * wells.size
    with threads_for(groups):
        parameters, steps, _ = maximise(
            model.objective, start, bounds, iterations=60, least_gain=least_gain / 10, units=units
        )
    trace, settled, blocked = [steps[-1]], False, False
    while not settled and len(trace) <= MAX_ITERATIONS:
        spectrum = model.spectrum(parameters)
        for _ in range(_EM_STEPS):
            model.em_step(parameters, spectrum)
        with threads_for(groups):
            parameters, steps, finished = maximise(
                model.objective,
                parameters,
                bounds,
                iterations=_PRIOR_STEPS,
                least_gain=least_gain / 10,
                units=units,
            )
        settled = steps[-1] - trace[-1] < least_gain
        # A search that gives up with iterations to spare has met values that are not finite.
        blocked = not finished and len(steps) <= _PRIOR_STEPS
        trace.append(steps[-1])
        report(1 - 0.7 * 0.9 ** len(trace))
    posterior = model.posterior(parameters, model.spectrum(parameters))
    loadings = posterior.mean()
    return Estimate(
        loadings @ model.directions.T,
        sd=np.sqrt(posterior.variance() @ model.directions.T**2),
        converged=settled and not blocked,
        alpha=np.exp(parameters["alpha"]),
        details={
            "rank": rank,
            "rank_loss": losses,
            "log_likelihood": np.array(trace),
            "mu": posterior.mu,
            "psi": np.exp(parameters["psi"]),
            "lambda": np.exp(parameters["lambda"]),
            "tau": model.tau2**0.5,
        },
        per_condition={"loadings": loadings, "sigma": model.scale(parameters)[:, None]},
        per_gene={"loadings": model.directions},
    )
