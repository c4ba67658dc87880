"""The part of the response that lies in the leading directions, which many genes share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from signwise.models.estimate import Array, Report
from signwise.models.kernel import SquaredExponential
from signwise.models.optimise import Parameters
from signwise.models.robust.factors import Factors
from signwise.models.robust.mixture import mixture_weights, normal_log_likelihood, responsibilities
from signwise.models.robust.process import FIXED, Normal, Process, weighted_mean
from signwise.models.spectral import Posterior, Spectrum
from signwise.profile_stack import ProfileStack

# The prior guess at how much of a component that stands out of the white noise would replicate.
REPLICATING_SHARE = 0.8
# Prior standard deviations of the logarithms.
_PSI_SD, _NU_SD, _SIGMA_SD = 0.7, 0.5, 0.4
_WEIGHT_SD, _LONE_WEIGHT_SD = 0.7, 0.05
_GENE_SCALES = np.exp(np.linspace(-4, 4, 9))
_EM_STEPS = 30


@dataclass(frozen=True)
class Programs:
    """Loadings on L programs, each of unit noise variance in a well of unit weight.

    Attributes:
        mean, variance: P x L, the loadings' posterior.
        genes: G x L, what each program does to each gene.
        signal: L, each program's signal variance.
        weight: R x P, the wells' precisions.
        shares, parameters, trace, converged: those of the `Process`.
    """

    mean: Array
    variance: Array
    genes: Array
    signal: Array
    weight: Array
    shares: Array
    parameters: Parameters
    trace: list[float]
    converged: bool


def fit_programs(
    loadings: ProfileStack,
    weight: Array,
    factors: Factors,
    kernels: Sequence[SquaredExponential],
    groups: Sequence[Array],
    *,
    free_scale: bool,
    report: Report,
) -> Programs:
    """Fit L `loadings` for each well. `weight` is the wells' expected precision, as R x P."""
    weight, replicated = weight[loadings.present], loadings.present.sum(axis=0) > 1
    total = np.maximum(np.einsum("n,nk->k", weight, loadings.values**2) / len(weight), 1e-6)
    share = REPLICATING_SHARE * np.maximum(factors.reliability, 0.1)
    # Replicates measure the split into signal and noise. Without them it rests on these priors, on
    # the embedding, and on whether a component is largest in the noisy wells.
    # A component that is mostly white noise has no such split to learn.
    slack = 1 + 2 * replicated.mean() if replicated.any() else np.maximum(factors.reliability, 0.02)
    priors = {
        "psi": Normal(np.log(total * share / np.median(weight)), _PSI_SD * slack),
        "nu": Normal(np.log(total * (1 - share)), _NU_SD * slack),
        "sigma": Normal(np.zeros(len(replicated)), _SIGMA_SD if free_scale else FIXED),
        "weight": Normal(
            np.log(weight), np.where(replicated, _WEIGHT_SD, _LONE_WEIGHT_SD)[loadings.condition]
        ),
    }
    process = Process(loadings, priors, kernels, groups)
    parameters, trace, converged = process.fit(report=report)
    weight, spectrum = np.exp(parameters["weight"]), process.spectrum(parameters)
    signal, to_programs = separate(
        loadings, weight, spectrum, psi=np.exp(parameters["psi"]), nu=np.exp(parameters["nu"])
    )
    means = weighted_mean(loadings, weight) @ to_programs
    posterior = Posterior(spectrum, means, psi=signal, nu=np.ones(len(signal)), centre=False)
    genes = _shrunk_directions(factors) @ np.linalg.inv(to_programs).T
    return Programs(
        posterior.mean(),
        posterior.variance(),
        genes,
        signal,
        process.weights(parameters),
        process.shares(parameters),
        parameters,
        trace,
        converged,
    )


def separate(
    loadings: ProfileStack, weight: Array, spectrum: Spectrum, *, psi: Array, nu: Array
) -> tuple[Array, Array]:
    """Learn full L x L signal and noise covariances by EM, and diagonalise both at once.

    Singular vectors mix responses with artefacts of similar size; this basis takes them apart. The
    diagonal fit, `psi` and `nu`, is the start and a weak prior. `weight` has one for each well.

    Returns:
        The signal variances, largest first, and the L x L map to the basis in which the noise
        covariance is the identity.
    """
    means = weighted_mean(loadings, weight)
    deviations = (loadings.values - means[loadings.condition]) * np.sqrt(weight)[:, None]
    within, rotated = deviations.T @ deviations, spectrum.rotate(means)
    strength, e = 5 + len(psi) / 4, spectrum.values[:, None]
    signal, noise = np.diag(psi), np.diag(nu)
    for _ in range(_EM_STEPS):
        ratio, basis = eigh(signal, noise)
        back, precision = noise @ basis, 1 / (1 + e * ratio)
        solved = rotated @ basis * precision
        signal_sum = (solved * ratio * e).T @ (solved * ratio) + np.diag(ratio * precision.sum(0))
        noise_sum = solved.T @ solved + np.diag((1 - precision).sum(axis=0))
        signal = (back @ signal_sum @ back.T + strength * np.diag(psi)) / (len(e) + strength)
        noise = back @ noise_sum @ back.T + within + strength * np.diag(nu)
        noise /= len(weight) + strength
    ratio, basis = eigh(signal, noise)
    return np.maximum(ratio[::-1], 0), basis[:, ::-1]


def _shrunk_directions(factors: Factors) -> Array:
    """Give each gene its own prior scale, so that those outside every program are shrunk to 0."""
    directions = factors.directions
    error = 1 / np.maximum(factors.values**2, 1e-6)
    spread = np.maximum(1 / len(directions) - error, 0.1 / len(directions))
    prior = _GENE_SCALES[:, None] * spread
    log_likelihood = np.array(
        [normal_log_likelihood(directions**2, row + error).sum(axis=1) for row in prior]
    )
    even = np.full(len(prior), 1 / len(prior))
    chance = responsibilities(log_likelihood, mixture_weights(log_likelihood, even, strength=1))
    # The loadings' own shrinkage already allows for the error of an average gene.
    return np.asarray(directions * (chance.T @ (prior / (prior + error))) * (1 + error / spread))
