"""The `diagonal` model: the paper's model with independent genes, from its CRISPRa case study.

    theta[:, g] ~ N(0, S SE S),    X_r[p, g] ~ N(theta[p, g], lambda_p).

Here theta is the effect, and X_r the scores of replicate r. SE is the kernel of the embedding, the
diagonal matrix S holds each condition's signal size sigma, and lambda is its noise variance.

The scores enter the likelihood only through a P x P scatter matrix of the replicate means and each
condition's sum of squares between replicates, so the cost of a step does not depend on G.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.models.interface import Estimate, Task
from signwise.models.kernel.squared_exponential import LOG_ALPHA_BOUNDS, SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.optimise import Parameters, maximise
from signwise.models.numerics.replicate_means import mean_and_count
from signwise.runtime.profile_stack import ProfileStack

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-8  # gain in log likelihood for each score, in one iteration
# Each pattern of missing scores costs one more factorisation in every step.
_MAX_PATTERNS = 16


@dataclass(frozen=True)
class _Patch:
    """The conditions of one group, by a set of genes that have the same pattern of gaps.

    Attributes:
        group: The number of the group.
        members: The conditions that measured these genes, by their positions in the group.
        rows: The same conditions, by their positions among all P.
        genes: The positions of the genes.
        count: Each condition's number of replicates in these genes.
        scatter: The inner products of the conditions' means over these genes.
    """

    group: int
    members: Array
    rows: Array
    genes: Array
    count: Array
    scatter: Array


def _patterns(count: Array) -> list[tuple[Array, Array]]:
    """Group the genes by their column of counts; return (genes, counts) for each group.

    Scattered gaps would give each gene a pattern of its own. The rarest patterns are then pooled
    and treated as fully measured, a gap standing at the mean of the other replicates or at 0.
    """
    if (count == count[:, :1]).all():
        return [(np.arange(count.shape[1]), count[:, 0])]
    columns = np.ascontiguousarray(count.T).view(f"V{count.itemsize * len(count)}").ravel()
    _, label, sizes = np.unique(columns, return_inverse=True, return_counts=True)
    common = np.argsort(-sizes, kind="stable")[:_MAX_PATTERNS]
    pools = [label == i for i in common] + [~np.isin(label, common)]
    return [(np.flatnonzero(pool), count[:, pool].max(axis=1)) for pool in pools if pool.any()]


class DiagonalModel:
    """The likelihood and posterior, in the logarithms `alpha`, `sigma` and `lambda`."""

    def __init__(
        self, scores: ProfileStack, kernels: Sequence[SquaredExponential], groups: Sequence[Array]
    ) -> None:
        self._kernels, self._groups = kernels, groups
        self._means, count = mean_and_count(scores)
        self._within = np.zeros(len(count))
        for conditions, profiles in scores.replicates():
            squares = (scores.values[profiles] - self._means[conditions]) ** 2
            self._within[conditions] += np.nansum(squares, axis=1, dtype=np.float64)
        self._within_dof = np.maximum(count - 1, 0).sum(axis=1)
        self._log_jacobian = 0.0
        self._patches = []
        for genes, counts in _patterns(count):
            self._log_jacobian -= len(genes) * np.log(np.maximum(counts, 1.0)).sum() / 2
            for group, rows in enumerate(groups):
                members = np.flatnonzero(counts[rows])
                seen = rows[members]
                means = self._means[seen].take(genes, axis=1).astype(np.float64)
                self._patches.append(
                    _Patch(group, members, seen, genes, counts[seen], means @ means.T)
                )

    def _scale(self, parameters: Parameters) -> Array:
        return np.broadcast_to(np.exp(parameters["sigma"]), len(self._means))

    def _covariances(self, parameters: Parameters) -> list[Array]:
        scale = self._scale(parameters)
        return [
            kernel.matrix(parameters["alpha"]) * scale[rows] * scale[rows, None]
            for kernel, rows in zip(self._kernels, self._groups, strict=True)
        ]

    def objective(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return the marginal log likelihood of all the scores, and its gradient."""
        covariances, noise = self._covariances(parameters), np.exp(parameters["lambda"])
        value = -(self._within_dof * np.log(2 * np.pi * noise) + self._within / noise).sum() / 2
        d_noise = (self._within / noise - self._within_dof) / 2
        slopes = [np.zeros_like(covariance) for covariance in covariances]
        for patch in self._patches:
            inside, error = np.ix_(patch.members, patch.members), noise[patch.rows] / patch.count
            total = covariances[patch.group][inside] + np.diag(error)
            inverse = np.linalg.inv(total)
            log_det = np.linalg.slogdet(2 * np.pi * total)[1]
            value -= (len(patch.genes) * log_det + (inverse * patch.scatter).sum()) / 2
            slope = (inverse @ patch.scatter @ inverse - len(patch.genes) * inverse) / 2
            slopes[patch.group][inside] += slope
            d_noise[patch.rows] += slope.diagonal() * error
        d_alpha, d_sigma = np.zeros_like(parameters["alpha"]), np.zeros(len(noise))
        for i, rows in enumerate(self._groups):
            weighted = slopes[i] * covariances[i]
            d_alpha += self._kernels[i].gradient(parameters["alpha"], weighted)
            d_sigma[rows] = 2 * weighted.sum(axis=1)
        if len(parameters["sigma"]) == 1:
            d_sigma = d_sigma.sum(keepdims=True)
        gradient = {"alpha": d_alpha, "sigma": d_sigma, "lambda": d_noise}
        return float(value + self._log_jacobian), gradient

    def posterior(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the P x G posterior mean and standard deviation."""
        covariances, noise = self._covariances(parameters), np.exp(parameters["lambda"])
        mean, sd = np.zeros_like(self._means), np.zeros_like(self._means)
        for patch in self._patches:
            prior, rows = covariances[patch.group], self._groups[patch.group]
            cross = prior[patch.members]
            total = cross[:, patch.members] + np.diag(noise[patch.rows] / patch.count)
            gain = np.linalg.solve(total, cross).T
            pairs = np.ix_(rows, patch.genes)
            mean[pairs] = gain.astype(mean.dtype) @ self._means[patch.rows].take(
                patch.genes, axis=1
            )
            variance = prior.diagonal() - (gain * cross.T).sum(axis=1)
            sd[pairs] = np.sqrt(np.maximum(variance, 0))[:, None]
        return mean, sd


def fit_model(task: Task) -> Estimate:
    scores, groups, free_scale = task.scores, task.groups, task.free_scale
    kernels = task.kernels()
    model = DiagonalModel(scores, kernels, groups)
    n_conditions, n_genes = scores.shape[1:]
    # The search starts with half of the scores' variance as signal, and half as noise.
    half = float(np.log(np.nanmean(scores.values**2) / 2 or 1))
    start = {
        "alpha": np.full(kernels[0].n_terms, -0.5),
        "sigma": np.full(n_conditions if free_scale else 1, half / 2),
        "lambda": np.full(n_conditions, half),
    }
    bounds = {
        "alpha": LOG_ALPHA_BOUNDS,
        "sigma": (half / 2 - 6, half / 2 + 6),
        "lambda": (half - 10, half + 10),
    }
    # The more scores a parameter bears on, the smaller is its natural step.
    own, shared = n_genes**-0.5, (n_genes * n_conditions) ** -0.5
    units = {"alpha": 3 * shared, "sigma": own if free_scale else shared, "lambda": own}
    with task.kernel_threads():
        parameters, trace, converged = maximise(
            model.objective,
            start,
            bounds,
            iterations=_MAX_ITERATIONS,
            least_gain=_TOLERANCE * scores.full_size,
            units=units,
            progress=task.progress,
        )
    mean, sd = model.posterior(parameters)
    return Estimate(
        mean,
        sd=sd,
        converged=converged,
        alpha=np.exp(parameters["alpha"]),
        log_likelihood=trace,
        per_condition={
            "sigma": np.exp(parameters["sigma"])[:, None] * np.ones((n_conditions, 1)),
            "lambda": np.exp(parameters["lambda"])[:, None],
        },
    )
