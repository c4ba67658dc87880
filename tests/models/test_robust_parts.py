"""Each fast step of `robust` against a slow, obvious one."""

import numpy as np
import pytest
from models.planted import assert_gradient_matches_differences, low_rank_screen, numeric_block
from scipy.stats import multivariate_normal, norm

from signwise.models.interface import Controls
from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.spectral import Spectrum
from signwise.models.variants.robust.factors import find_factors
from signwise.models.variants.robust.noise import ResidualPairs, Tails
from signwise.models.variants.robust.offsets import without_offsets
from signwise.models.variants.robust.process import Normal, Process
from signwise.models.variants.robust.programs import separate
from signwise.models.variants.robust.remainder import (
    neighbours_evidence,
    scale_weights,
    shrink_heavy_tailed,
)
from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.variances import moderate

R, P, L = 2, 6, 3


def small_process(groups, *, width=2, n_variances=L, copies=1):
    rng = np.random.default_rng(0)
    present = np.ones((R, P), dtype=bool)
    present[0, 2] = False
    values = rng.standard_normal((R, P, L)) * present[:, :, None]
    blocks = [numeric_block("a", rng.standard_normal((P, width)))] if width else []
    kernels = [SquaredExponential(blocks, rows, lengthscale="block") for rows in groups]
    sizes = {"psi": n_variances, "nu": n_variances, "sigma": P, "weight": present.sum()}
    priors = {name: Normal(np.zeros(size), 0.7) for name, size in sizes.items()}
    process = Process(
        ProfileStack(values[present], present), priors, kernels, groups, copies=copies
    )
    parameters = {n: 0.5 * rng.standard_normal(len(p.mean)) for n, p in process.priors.items()}
    return process, parameters, values, present, blocks


@pytest.mark.parametrize("width", [2, 40])
def test_the_likelihood_matches_a_dense_gaussian(width):
    process, parameters, values, present, blocks = small_process([np.arange(P)], width=width)
    positive = {name: np.exp(logs) for name, logs in parameters.items()}
    points = blocks[0].values
    similar = np.exp(-positive["alpha"] * ((points[:, None] - points) ** 2).sum(axis=2))
    own, common, shared = process.shares(parameters)
    sigma = positive["sigma"]
    kernel = (own * np.eye(P) + common + shared * similar) * np.outer(sigma, sigma)
    condition = np.nonzero(present)[1]
    noise = np.diag(1 / positive["weight"])
    dense = sum(
        multivariate_normal(cov=psi * kernel[np.ix_(condition, condition)] + nu * noise).logpdf(y)
        for psi, nu, y in zip(positive["psi"], positive["nu"], values[present].T, strict=True)
    )
    assert process.log_likelihood(parameters)[0] == pytest.approx(dense)


@pytest.mark.parametrize(
    "options", [{}, {"width": 0}, {"width": 40, "n_variances": 1, "copies": 3}]
)
@pytest.mark.parametrize("groups", [[np.arange(P)], [np.array([0, 3]), np.array([1, 2, 4, 5])]])
def test_gradient(groups, options):
    process, parameters, *_ = small_process(groups, **options)
    assert_gradient_matches_differences(process.objective, parameters)


def test_own_and_neighbours_evidence_add_up_to_the_exact_posterior():
    rng = np.random.default_rng(0)
    root, weight, means = rng.standard_normal((P, P)), rng.uniform(1, 3, P), rng.random((P, 4))
    kernel, psi, nu = root @ root.T, 0.4, 1.5
    spectrum, spread = Spectrum([kernel], [np.arange(P)], weight), psi * kernel.diagonal()
    others, borrowed = neighbours_evidence(spectrum, spread, psi=psi, nu=nu)
    precision = borrowed + weight / nu + 1 / spread
    covariance = np.linalg.inv(np.linalg.inv(psi * kernel) + np.diag(weight / nu))
    own = means * weight[:, None] / nu
    np.testing.assert_allclose(1 / precision, covariance.diagonal())
    np.testing.assert_allclose((others @ means + own) / precision[:, None], covariance @ own, 1e-5)


def test_heavy_tailed_shrinkage_comes_close_to_the_true_prior():
    rng = np.random.default_rng(0)
    sizes, chances = np.array([[1 / 16], [16]]), np.array([[0.95], [0.05]])
    truth = rng.normal(0, rng.choice(sizes.ravel(), 50_000, p=chances.ravel()) ** 0.5)
    observed, ones = truth + rng.standard_normal(truth.size), np.ones(truth.size)
    pairs = observed, ones, ones / 4
    mean, variance = shrink_heavy_tailed(*pairs, scale_weights(*pairs))
    joint = chances * norm.pdf(observed, scale=(1 + sizes) ** 0.5)
    oracle = observed * (joint * sizes / (1 + sizes)).sum(axis=0) / joint.sum(axis=0)
    assert np.mean((mean - truth) ** 2) < 1.1 * np.mean((oracle - truth) ** 2)
    # The weights start far from this sparse truth, and what remains of that errs on the wide side.
    assert 1 < variance.mean() / np.mean((mean - truth) ** 2) < 1.6


def test_a_response_is_separated_from_an_artefact_of_the_same_size():
    rng = np.random.default_rng(0)
    response, artefact = np.array([1.0, 1.0]), np.array([1.0, -0.5])
    loadings = rng.normal(0, 3, (400, 1)) * response + rng.normal(0, 3, (2, 400, 1)) * artefact
    loadings += 0.3 * rng.standard_normal(loadings.shape)
    spectrum = Spectrum([np.eye(400)], [np.arange(400)], np.full(400, 2.0))
    ratio, basis = separate(
        ProfileStack.of(loadings), np.ones(800), spectrum, psi=np.ones(2), nu=np.ones(2)
    )
    assert ratio[0] > 100 * ratio[1]
    assert abs(artefact @ basis[:, 0]) < 0.05 * abs(response @ basis[:, 0])


def test_noise_levels_and_rank_are_recovered():
    rng = np.random.default_rng(1)
    truth = low_rank_screen(1, 200, 300, rank=4, size=1)[1]
    profile, gene = rng.lognormal(0, 0.6, 200), rng.lognormal(0, 0.6, 300)
    profiles = truth + np.sqrt(np.outer(profile, gene)) * rng.standard_normal(truth.shape)
    factors = find_factors(profiles.astype(np.float32), rng, most=50)[0]
    assert len(factors.values) in (4, 5)
    ratio = np.outer(factors.profile_variance, factors.gene_variance) / np.outer(profile, gene)
    # The quietest profiles are not believed: see `_QUIETEST_PROFILE`.
    assert factors.profile_variance.min() == pytest.approx(
        0.7 * np.median(factors.profile_variance)
    )
    ratio = ratio[profile > 0.7 * np.median(profile)]
    assert np.abs(np.log(ratio)).mean() < 0.15


def test_moderation_removes_the_spread_that_sampling_explains():
    variances = np.random.default_rng(0).chisquare(6, 2000)
    assert np.log(moderate(variances, np.full(2000, 6))).std() < 0.2 * np.log(variances).std()


def control_offsets(scores, size=None, share=np.nan):
    """Of each profile, where runs of `size` conditions share their controls."""
    n_replicates, n_conditions, _ = scores.shape
    sets = np.tile(np.arange(n_conditions) // (size or n_conditions), (n_replicates, 1))
    cleared = without_offsets(ProfileStack.of(scores), Controls(sets, np.full(sets.shape, share)))
    return scores - cleared.full()


@pytest.mark.parametrize("n_replicates", [1, 2, 3])
def test_the_error_of_a_batch_s_single_control_is_found_in_its_quiet_conditions(n_replicates):
    rng = np.random.default_rng(0)
    offsets = rng.standard_normal((n_replicates, 10, 300)).repeat(6, axis=1)
    scores = offsets + rng.standard_normal(offsets.shape)
    scores[:, ::6] += 5 * rng.standard_normal((10, 300))
    found = control_offsets(scores, size=6, share=0.5)
    assert np.mean((found - offsets) ** 2) < 0.25


def test_one_wild_profile_counts_as_noise_only_where_noise_is_heavy_tailed():
    rng = np.random.default_rng(0)
    ones = np.ones((200, 100), np.int16)
    for noise, low, high in (
        (rng.standard_t(3, ones.shape), 8, 40),
        (rng.normal(size=ones.shape), 1, 2),
    ):
        within = noise**2 / np.mean(noise**2)
        within[0, 0] = 36
        tails = Tails.of(ResidualPairs(None, None, within, ones), np.ones(100))
        assert low < tails.discord(within, ones)[0, 0] < high


def test_offsets_are_found_and_a_shared_response_is_left():
    rng = np.random.default_rng(0)
    offsets, noise = 0.5 * rng.standard_normal((3, 500)), rng.standard_normal((3, 80, 500))
    found = control_offsets(offsets[:, None] + noise)
    assert np.mean((found - offsets[:, None]) ** 2) < 0.1 * np.mean(offsets**2)
    assert np.mean(control_offsets(offsets[0] + noise) ** 2) < 0.02 * np.mean(offsets**2)
