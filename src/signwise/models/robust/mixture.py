"""Heavy-tailed priors, as mixtures of normals whose weights are learnt from the data."""

import numpy as np

from signwise.models.estimate import Array

_EM_STEPS = 400  # neighbouring components overlap, so that EM is slow


def mixture_weights(log_likelihood: Array, prior: Array, *, strength: float) -> Array:
    """Fit the weights of M components to M x N log likelihoods, by EM.

    `prior` is where the weights start, and counts for `strength` observations.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    weights = prior
    for _ in range(_EM_STEPS):
        counts = weights * (likelihood @ (1 / (weights @ likelihood)))
        weights = (counts + strength * prior) / (likelihood.shape[1] + strength)
    return weights


def responsibilities(log_likelihood: Array, weights: Array) -> Array:
    """The M x N posterior probabilities of the components."""
    joint = np.exp(log_likelihood - log_likelihood.max(axis=0))
    joint *= weights.astype(joint.dtype)[:, None]
    joint /= joint.sum(axis=0)
    return np.asarray(joint)


def normal_log_likelihood(squares: Array, variance: Array) -> Array:
    return np.asarray(-0.5 * (squares / variance + np.log(variance)))
