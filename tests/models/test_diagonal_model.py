import itertools

import numpy as np
import pytest
from models.planted import (
    as_embedding,
    as_scores,
    assert_gradient_matches_differences,
    numeric_block,
)
from scipy.stats import multivariate_normal

from signwise.models.api import fit
from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.variants.diagonal import DiagonalModel
from signwise.runtime.profile_stack import ProfileStack

P, G = 5, 7


def small_model(groups, n_scales=P):
    rng = np.random.default_rng(2)
    scores = rng.standard_normal((3, P, G))
    scores[0, 1] = scores[:, 2, :3] = scores[1, 4, 5] = np.nan
    block = numeric_block("a", rng.standard_normal((P, 2)))
    kernels = [SquaredExponential([block], rows, lengthscale="ard") for rows in groups]
    sizes = {"alpha": 2, "sigma": n_scales, "lambda": P}
    parameters = {name: 0.5 * rng.standard_normal(size) for name, size in sizes.items()}
    return DiagonalModel(ProfileStack.of(scores), kernels, groups), parameters, scores, block.values


def test_likelihood_and_posterior_match_a_dense_gaussian():
    model, parameters, scores, points = small_model([np.arange(P)])
    alpha, sigma, noise = (np.exp(values) for values in parameters.values())
    kernel = np.outer(sigma, sigma) * np.exp(-((points[:, None] - points) ** 2) @ alpha)
    mean, sd = model.posterior(parameters)
    dense = 0
    for gene in range(G):
        replicate, condition = np.nonzero(~np.isnan(scores[:, :, gene]))
        values = scores[replicate, condition, gene]
        total = kernel[np.ix_(condition, condition)] + np.diag(noise[condition])
        dense += multivariate_normal(cov=total).logpdf(values)
        gain = kernel[:, condition] @ np.linalg.inv(total)
        np.testing.assert_allclose(mean[:, gene], gain @ values)
        np.testing.assert_allclose(sd[:, gene] ** 2, np.diag(kernel - gain @ kernel[condition]))
    assert model.objective(parameters)[0] == pytest.approx(dense)


@pytest.mark.parametrize("n_scales", [1, P])
@pytest.mark.parametrize("groups", [[np.arange(P)], [np.array([0, 3]), np.array([1, 2, 4])]])
def test_gradient(groups, n_scales):
    model, parameters, *_ = small_model(groups, n_scales)
    assert_gradient_matches_differences(model.objective, parameters)


def test_planted_lengthscales_are_recovered_by_name():
    rng = np.random.default_rng(0)
    design = np.array(list(itertools.product([0, 1], repeat=3)))
    planted = {"guide": 0.3, "stimulation": 0.7, "cell": 0.1}
    kernel = np.exp(-((design[:, None] - design) ** 2) @ list(planted.values()))
    truth = np.linalg.cholesky(kernel) @ rng.standard_normal((8, 20_000))
    scores = as_scores(truth + rng.standard_normal((2, *truth.shape)))
    embedding = as_embedding(**dict(zip(planted, design.T, strict=True)))
    details = fit(scores, embedding=embedding, model="diagonal").uns["signwise"]
    learnt = details["lengthscales"].set_index("name")["alpha"].to_dict()
    assert learnt == pytest.approx(planted, rel=0.1)
    assert details["converged"]
    assert len(details["log_likelihood"]) > 2
    assert (np.diff(details["log_likelihood"]) >= 0).all()
