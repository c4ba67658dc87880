import numpy as np
import pytest
from models.planted import (
    as_task,
    assert_gradient_matches_differences,
    low_rank_screen,
    numeric_block,
)
from scipy.stats import multivariate_normal

from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.replicate_means import fill_gaps
from signwise.models.numerics.subspace import choose_rank, leading_directions
from signwise.models.variants.lowrank import LowRankModel, fit_model
from signwise.runtime.profile_stack import ProfileStack

P, G, L = 6, 5, 2
ONE_GROUP, TWO_GROUPS = [np.arange(P)], [np.array([0, 2, 5]), np.array([1, 3, 4])]


def small_model(groups, lengthscale="block"):
    rng = np.random.default_rng(1)
    scores = rng.standard_normal((3, P, G)) + 0.5
    scores[0, 1] = scores[1:, 4] = np.nan
    points = rng.standard_normal((P, 3))
    points[2] = points[0]
    points[3, 2] = np.nan
    blocks = [numeric_block("a", points[:, :2]), numeric_block("b", points[:, 2:])]
    stack = ProfileStack.of(scores)
    profiles, condition = fill_gaps(stack), stack.condition
    kernels = [SquaredExponential(blocks, rows, lengthscale=lengthscale) for rows in groups]
    directions = np.linalg.qr(rng.standard_normal((G, L)))[0]
    model = LowRankModel(profiles, condition, directions, kernels, groups)
    start = model.start(free_scale=True)[0]
    parameters = {name: 0.5 * rng.standard_normal(len(values)) for name, values in start.items()}
    return model, parameters, profiles, condition, blocks


@pytest.mark.parametrize("groups", [ONE_GROUP, TWO_GROUPS])
def test_likelihood_and_posteriors_match_a_dense_gaussian(groups):
    model, parameters, profiles, condition, blocks = small_model(groups)
    alpha, psi, noise = (np.exp(parameters[name]) for name in ("alpha", "psi", "lambda"))
    kernel = np.eye(P)
    for rows in groups:
        for p in rows:
            for q in rows[rows != p]:
                squares = [((block.values[p] - block.values[q]) ** 2).sum() for block in blocks]
                kernel[p, q] = np.nan_to_num(np.exp(-alpha @ squares))
    kernel *= np.outer(model.scale(parameters), model.scale(parameters))
    spectrum = model.spectrum(parameters)
    posterior = model.posterior(parameters, spectrum)

    n = len(profiles)
    to_profiles, to_genes = (
        np.kron(np.eye(P)[condition], np.eye(L)),
        np.kron(np.eye(n), model.directions),
    )
    shared = np.kron(kernel, np.diag(psi))
    own = to_profiles @ shared @ to_profiles.T + np.kron(np.eye(n), np.diag(noise))
    total = to_genes @ own @ to_genes.T + model.tau2 * np.eye(n * G)
    residual = (profiles - posterior.mu @ model.directions.T).ravel()
    dense = multivariate_normal(cov=total).logpdf(residual)
    assert model.objective(parameters)[0] == pytest.approx(dense)

    def conditional(prior, link):
        gain = prior @ link.T @ np.linalg.inv(total)
        return posterior.mu + (gain @ residual).reshape(-1, L), prior - gain @ link @ prior

    mean, covariance = conditional(shared, to_genes @ to_profiles)
    np.testing.assert_allclose(posterior.mean(), mean, atol=1e-9)
    np.testing.assert_allclose(posterior.variance().ravel(), covariance.diagonal(), atol=1e-9)
    mean, covariance = conditional(own, to_genes)
    loadings, spread = model.profile_loadings(parameters, spectrum)
    np.testing.assert_allclose(loadings, mean, atol=1e-9)
    assert spread == pytest.approx(covariance.trace())


@pytest.mark.parametrize("lengthscale", ["single", "block", "ard"])
@pytest.mark.parametrize("groups", [ONE_GROUP, TWO_GROUPS])
def test_gradient(groups, lengthscale):
    model, parameters, *_ = small_model(groups, lengthscale)
    assert_gradient_matches_differences(model.objective, parameters)


def test_each_em_step_raises_the_likelihood():
    model, parameters, *_ = small_model(ONE_GROUP)
    values = []
    for _ in range(20):
        values.append(model.objective(parameters)[0])
        model.em_step(parameters, model.spectrum(parameters))
    assert (np.diff(values) > 0).all()


@pytest.mark.parametrize("free_scale", [False, True])
@pytest.mark.parametrize("n_replicates", [1, 2])
@pytest.mark.slow
def test_the_likelihood_never_falls(n_replicates, free_scale):
    scores, _, loadings = low_rank_screen(n_replicates)
    blocks = [numeric_block("a", loadings)]
    estimate = fit_model(as_task(scores, blocks, rank=5, free_scale=free_scale))
    trace = estimate.log_likelihood
    assert estimate.converged
    assert len(trace) > 2
    assert (np.diff(trace) >= -1e-8).all()


@pytest.mark.parametrize("rank", [1, 4, 17])
def test_cross_validation_finds_the_planted_rank(rank):
    profiles = low_rank_screen(1, 200, 150, rank=rank, size=1.5)[0][0]
    assert choose_rank(profiles, np.random.default_rng(0))[0] == rank


def test_the_warm_started_rank_path_matches_fits_from_scratch():
    profiles = low_rank_screen(1, 80, 60, rank=4, size=1)[0][0]
    losses = choose_rank(profiles, np.random.default_rng(0))[1]
    masked = np.random.default_rng(0).random(profiles.shape, dtype=np.float32) < 0.1
    for rank in range(1, 5):
        filled = np.where(masked, 0, profiles)
        for _ in range(100):
            left, values, right = np.linalg.svd(filled, full_matrices=False)
            filled[masked] = (left[:, :rank] * values[:rank] @ right[:rank])[masked]
        assert losses[rank - 1] == pytest.approx(
            np.mean((filled - profiles)[masked] ** 2), rel=0.03
        )


@pytest.mark.parametrize("shape", [(30, 80), (80, 30), (1250, 1300)])
def test_leading_directions_match_a_full_svd(shape):
    profiles = low_rank_screen(1, *shape, rank=4, size=1)[0][0]
    values, vectors = leading_directions(profiles, 4, np.random.default_rng(0))
    _, expected, right = np.linalg.svd(profiles, full_matrices=False)
    np.testing.assert_allclose(values, expected[:4], rtol=1e-6)
    np.testing.assert_allclose(np.abs(right[:4] @ vectors), np.eye(4), atol=1e-5)


def test_a_fit_whose_gradient_is_not_finite_has_not_converged(monkeypatch):
    scores = np.random.default_rng(0).normal(size=(2, P, G))
    assert fit_model(as_task(scores, rank=L)).converged
    objective = LowRankModel.objective

    def spoilt(model, parameters):
        value, gradient = objective(model, parameters)
        return value, gradient | {"psi": gradient["psi"] * np.nan}

    monkeypatch.setattr(LowRankModel, "objective", spoilt)
    assert not fit_model(as_task(scores, rank=L)).converged
