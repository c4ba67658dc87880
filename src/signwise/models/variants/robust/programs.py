"""The part of the response that lies in the leading directions, which many genes share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.optimise import Parameters
from signwise.models.numerics.replicate_means import weighted_mean
from signwise.models.numerics.spectral import Posterior, Spectrum
from signwise.models.numerics.step_progress import StepProgress
from signwise.models.variants.robust import constants
from signwise.models.variants.robust.factors import Factors
from signwise.models.variants.robust.mixture import (
    mixture_weights,
    normal_log_likelihood,
    responsibilities,
)
from signwise.models.variants.robust.process import Normal, Process
from signwise.runtime.profile_stack import ProfileStack


@dataclass(frozen=True)
class Programs:
    """Loadings on L programs, each of unit noise variance in a profile of unit weight.

    Attributes:
        mean: P x L, the posterior mean of the loadings.
        variance: P x L, their posterior variance.
        genes: G x L float32, what each program does to each gene.
        signal: L, each program's signal variance.
        weight: R x P, the precision of each profile; 0 for an absent one.
        shares: The three shares of the kernel, from `Process.shares`.
        parameters: The mode that `Process.fit` found.
        trace: The log posterior at each of its iterations.
        converged: Whether it converged.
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
    progress: StepProgress,
) -> Programs:
    """Estimate each condition's loadings on the programs.

    Args:
        loadings: Each profile's coordinates in the L directions of `factors`.
        weight: R x P, the precision that is expected of each profile.
        factors: The directions, and how far each stands out of the noise.
        kernels: The kernel of the embedding inside each group.
        groups: The positions of each group's conditions.
        free_scale: Whether each condition has a signal size of its own.
        progress: Is told of each iteration.
    """
    priors = _priors(loadings, weight[loadings.present], factors.reliability, free_scale=free_scale)
    process = Process(loadings, priors, kernels, groups)
    parameters, trace, converged = process.fit(progress=progress)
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
        genes.astype(np.float32),
        signal,
        process.weights(parameters),
        process.shares(parameters),
        parameters,
        trace,
        converged,
    )


def _priors(
    loadings: ProfileStack, weight: Array, reliability: Array, *, free_scale: bool
) -> dict[str, Normal]:
    """The priors of the process, given the expected `weight` of each of the N profiles."""
    replicated = loadings.present.sum(axis=0) > 1
    total = np.einsum("n,nk->k", weight, loadings.values**2) / len(weight)
    total = np.maximum(total, constants.TINY)
    share = constants.REPLICATING_SHARE * np.maximum(reliability, constants.LEAST_SHARE)
    if replicated.any():
        # Replicates measure the split into signal and noise, so its priors can be wide.
        slack = 1 + constants.SLACK_WITH_REPLICATES * replicated.mean()
    else:
        # The split rests on these priors, on the embedding, and on whether a component is largest
        # in the noisy profiles. A component that is mostly white noise has no such split to learn.
        slack = np.maximum(reliability, constants.LEAST_SHARE)
    weight_sd = np.where(replicated, constants.WEIGHT_SD, constants.LONE_WEIGHT_SD)[
        loadings.condition
    ]
    return {
        "psi": Normal(np.log(total * share / np.median(weight)), constants.PSI_SD * slack),
        "nu": Normal(np.log(total * (1 - share)), constants.NU_SD * slack),
        "sigma": Normal(
            np.zeros(len(replicated)), constants.SIGMA_SD if free_scale else constants.FIXED
        ),
        "weight": Normal(np.log(weight), weight_sd),
    }


def separate(
    loadings: ProfileStack, weight: Array, spectrum: Spectrum, *, psi: Array, nu: Array
) -> tuple[Array, Array]:
    """Learn full L x L signal and noise covariances by EM, and diagonalise both at once.

    Singular vectors mix responses with artefacts of similar size; this basis takes them apart.

    Args:
        loadings: L values for each profile.
        weight: The precision of each of the N profiles.
        spectrum: The kernel of the fitted process.
        psi: The L signal variances of that fit, which are the start and a weak prior.
        nu: Its L noise variances, likewise.

    Returns:
        The signal variances, largest first, and the L x L map to the basis in which the noise
        covariance is the identity.
    """
    means = weighted_mean(loadings, weight)
    deviations = (loadings.values - means[loadings.condition]) * np.sqrt(weight)[:, None]
    within, rotated = deviations.T @ deviations, spectrum.rotate(means)
    strength = constants.DIAGONAL_STRENGTH + constants.STRENGTH_PER_PROGRAM * len(psi)
    e = spectrum.values[:, None]  # The eigenvalues of the kernel.
    signal, noise = np.diag(psi), np.diag(nu)
    for _ in range(constants.COVARIANCE_STEPS):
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
    error = 1 / np.maximum(factors.values**2, constants.TINY)
    spread = np.maximum(1 / len(directions) - error, constants.LEAST_SHARE / len(directions))
    prior = constants.GENE_SCALES[:, None] * spread
    log_likelihood = np.array(
        [normal_log_likelihood(directions**2, row + error).sum(axis=1) for row in prior]
    )
    even = np.full(len(prior), 1 / len(prior))
    weights = mixture_weights(log_likelihood, even, strength=constants.EVEN_STRENGTH)
    chance = responsibilities(log_likelihood, weights)
    # The loadings' own shrinkage already allows for the error of an average gene.
    return np.asarray(directions * (chance.T @ (prior / (prior + error))) * (1 + error / spread))
