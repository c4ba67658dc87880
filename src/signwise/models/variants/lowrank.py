"""The `lowrank` model, which is the paper's Algorithm 1.

    Ztilde[:, k] ~ N(mu_k, psi_k K),  Z_r[:, k] ~ N(Ztilde[:, k], lambda_k I),
    X_r ~ N(Z_r V', tau^2 I),         V' V = I,   K = S SE S.

X_r holds the scores of replicate r, and V the G x L directions. Ztilde holds the conditions' true
loadings on them, and Z_r those in one replicate. SE is the kernel of the embedding, and the
diagonal matrix S holds each condition's signal size sigma.

Projected on V, the profiles have noise nu_k = lambda_k + tau^2 about Ztilde; outside V they are
white noise of variance tau^2. The estimate is E[Ztilde | X] V'.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from signwise.models.interface import Estimate, Task
from signwise.models.kernel.squared_exponential import LOG_ALPHA_BOUNDS, SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.optimise import Parameters, maximise
from signwise.models.numerics.replicate_means import fill_gaps
from signwise.models.numerics.spectral import Posterior, Spectrum
from signwise.models.numerics.subspace import principal_subspace

MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # gain in log likelihood for each score, in one iteration
# The prior is first fitted with V fixed. Then each iteration takes some EM steps on V and tau, and
# some steps on the prior, which cost far more.
_FIRST_PRIOR_STEPS, _EM_STEPS, _PRIOR_STEPS = 60, 5, 5
# The share of the progress display that finding the first V takes.
_START_SHARE = 0.3
_SMALLEST_VARIANCE = 1e-6  # as a share of the scores' mean square


class LowRankModel:
    """The model's likelihood and EM steps; holds V and tau^2, and takes the prior's parameters.

    The parameters are logarithms: `alpha`, `psi`, `lambda` and, if the scale is free, `sigma`,
    which is centred because only its product with psi is identified.

    Args:
        profiles: N x G scores without gaps.
        condition: The condition of each profile.
        directions: G x L, the first V.
        kernels: The kernel of the embedding inside each group.
        groups: The positions of each group's conditions.
    """

    def __init__(
        self,
        profiles: Array,
        condition: Array,
        directions: Array,
        kernels: Sequence[SquaredExponential],
        groups: Sequence[Array],
    ) -> None:
        self._profiles, self._condition = profiles, condition
        self._kernels, self._groups = kernels, groups
        self._count = np.bincount(condition).astype(float)
        self._average = csr_array(
            (1 / self._count[condition], (condition, np.arange(len(profiles))))
        )
        self._total = float(np.einsum("ng,ng->", profiles, profiles))
        self._floor = _SMALLEST_VARIANCE * (self._total / profiles.size or 1)
        self._project(directions)
        outside = profiles.size - self._projected.size
        self.tau2 = max(self._outside_sum / outside if outside else 0, self._floor)

    def _project(self, directions: Array) -> None:
        self.directions = directions
        self._projected = self._profiles @ directions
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
        """Each condition's sigma. Their geometric mean is 1."""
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
        within_dof = len(self._profiles) - len(self._count)
        outside = self._profiles.size - self._projected.size
        value = (
            posterior.log_likelihood()
            - (within_dof * np.log(2 * np.pi * nu) + self._within / nu).sum() / 2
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
            "lambda": (slope.nu + (self._within / nu - within_dof) / (2 * nu)) * noise,
            "sigma": d_sigma - d_sigma.mean(),
        }

    def profile_loadings(self, parameters: Parameters, spectrum: Spectrum) -> tuple[Array, float]:
        """Return E[Z | X], N x L, and the trace of its covariance."""
        posterior = self.posterior(parameters, spectrum)
        nu = np.exp(parameters["lambda"]) + self.tau2
        residual = self._projected - posterior.mean()[self._condition]
        within_dof = len(self._profiles) - len(self._count)
        inverse_trace = posterior.precision.sum() + (within_dof / nu).sum()
        spread = self.tau2 * residual.size - self.tau2**2 * inverse_trace
        return self._projected - self.tau2 / nu * residual, float(spread)

    def em_step(self, parameters: Parameters, spectrum: Spectrum) -> None:
        """Update V by orthogonal Procrustes, then tau^2."""
        loadings, spread = self.profile_loadings(parameters, spectrum)
        left, values, right = np.linalg.svd(self._profiles.T @ loadings, full_matrices=False)
        self._project(left @ right)
        error = self._total - 2 * values.sum() + (loadings**2).sum()
        self.tau2 = max(float(error + spread) / self._profiles.size, self._floor)


def fit_model(task: Task) -> Estimate:
    profiles = fill_gaps(task.scores)
    directions, losses = principal_subspace(
        profiles, task.rank, seed=task.seed, progress=task.progress.part(_START_SHARE)
    )
    model = LowRankModel(
        profiles.astype(np.float64), task.scores.condition, directions, task.kernels(), task.groups
    )
    parameters, trace, converged = _alternate(model, task)
    posterior = model.posterior(parameters, model.spectrum(parameters))
    loadings = posterior.mean()
    return Estimate(
        loadings @ model.directions.T,
        sd=np.sqrt(posterior.variance() @ model.directions.T**2),
        converged=converged,
        rank=directions.shape[1],
        log_likelihood=trace,
        alpha=np.exp(parameters["alpha"]),
        hyperparameters={
            "rank_loss": losses,
            "mu": posterior.mu,
            "psi": np.exp(parameters["psi"]),
            "lambda": np.exp(parameters["lambda"]),
            "tau": model.tau2**0.5,
        },
        per_condition={"loadings": loadings, "sigma": model.scale(parameters)[:, None]},
        per_gene={"loadings": model.directions},
    )


def _alternate(model: LowRankModel, task: Task) -> tuple[Parameters, list[float], bool]:
    """Improve the prior and the V and tau of `model` in turn, until the likelihood settles.

    Returns:
        The prior's parameters, the log likelihood at each iteration, and whether it converged.
    """
    start, bounds = model.start(free_scale=task.free_scale)
    # Alpha is shared by every loading, a variance by one column and a scale by one row.
    n, rank = task.scores.shape[1], model.directions.shape[1]
    units = {"alpha": (n * rank) ** -0.5, "psi": n**-0.5, "lambda": n**-0.5, "sigma": rank**-0.5}
    least_gain = _TOLERANCE * task.scores.values.size

    def improve_prior(prior: Parameters, iterations: int) -> tuple[Parameters, list[float], bool]:
        with task.kernel_threads():
            return maximise(
                model.objective,
                prior,
                bounds,
                iterations=iterations,
                least_gain=least_gain / 10,
                units=units,
            )

    parameters, steps, _ = improve_prior(start, _FIRST_PRIOR_STEPS)
    trace, settled, stuck = [steps[-1]], False, False
    while not settled and len(trace) <= MAX_ITERATIONS:
        spectrum = model.spectrum(parameters)
        for _ in range(_EM_STEPS):
            model.em_step(parameters, spectrum)
        parameters, steps, finished = improve_prior(parameters, _PRIOR_STEPS)
        settled = steps[-1] - trace[-1] < least_gain
        # A search that gives up with iterations to spare has met values that are not finite.
        stuck = not finished and len(steps) <= _PRIOR_STEPS
        trace.append(steps[-1])
        task.progress(1 - (1 - _START_SHARE) * 0.9 ** len(trace))
    return parameters, trace, settled and not stuck
