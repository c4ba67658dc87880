"""Heavy-tailed priors, as mixtures of normals whose weights are learnt from the data."""

import numpy as np

from signwise.models.numerics.arrays import Array
from signwise.models.variants.robust import constants


def mixture_weights(log_likelihood: Array, prior: Array, *, strength: float) -> Array:
    """Fit the weights of M components to their log likelihoods, one row each, by EM.

    `prior` is where the weights start, and counts for `strength` observations.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    weights = prior
    for _ in range(constants.MIXTURE_STEPS):
        counts = weights * (likelihood @ (1 / (weights @ likelihood)))
        weights = (counts + strength * prior) / (likelihood.shape[1] + strength)
    return weights


def responsibilities(log_likelihood: Array, weights: Array) -> Array:
    """Each component's posterior probability for each observation, shaped as `log_likelihood`."""
    joint = np.exp(log_likelihood - log_likelihood.max(axis=0))
    joint *= weights.astype(joint.dtype)[:, None]
    joint /= joint.sum(axis=0)
    return np.asarray(joint)


def normal_log_likelihood(squares: Array, variance: Array) -> Array:
    """The log density of zero-mean normal values, given their `squares`, up to a constant."""
    return np.asarray(-0.5 * (squares / variance + np.log(variance)))
