"""The likelihood of the process where there is no embedding.

Inside a group, column k of the means has the covariance diag(d) + c s s', where s holds the signal
sizes, d = psi_k own s^2 + nu_k / weight and c = psi_k common. The formula of Sherman and Morrison
inverts that with no decomposition, and so in a tenth of the time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from signwise.models.numerics.arrays import Array


class Derivatives(NamedTuple):
    """The likelihood of L columns of means, its derivatives, and the posterior of their signal.

    Attributes:
        log_likelihood: The log density of the means, each scaled by the root of its weight.
        d_psi: Its derivatives by each column's signal variance.
        d_nu: Those by its noise variance.
        d_alpha: Those by the logarithm of each term of the embedding's kernel.
        parts: 3 x P, the row sums of its derivative by the kernel, times each part of the kernel.
        mean: P x L, the posterior mean.
        variance: P x L, the posterior variance.
    """

    log_likelihood: float
    d_psi: Array
    d_nu: Array
    d_alpha: Array
    parts: Array
    mean: Array
    variance: Array


def without_embedding(
    groups: Sequence[Array],
    means: Array,
    weight: Array,
    *,
    sigma: Array,
    shares: Array,
    psi: Array,
    nu: Array,
) -> Derivatives:
    """For P x L `means`, of which each row has a `weight`. `process` explains the other names."""
    group = np.empty(len(means), int)
    group[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    along = csr_array((sigma, (group, np.arange(len(means)))))
    noise = nu / weight[:, None]
    precision = 1 / (np.outer(shares[0] * sigma**2, psi) + noise)
    scaled = precision * sigma[:, None]
    inflation = 1 + shares[1] * psi * (along @ scaled)
    # The inverse covariance times s, and the product of s with the solved means.
    solved_sigma = scaled / inflation[group]
    overlap = (along @ (precision * means) / inflation)[group]
    solved = precision * means - shares[1] * psi * scaled * overlap
    inverse = precision - shares[1] * psi * scaled * solved_sigma
    terms = np.log(precision / (2 * np.pi * weight[:, None])) - means * solved
    excess, common = (solved**2 - inverse) / 2, (solved * overlap - solved_sigma) / 2
    return Derivatives(
        log_likelihood=float(terms.sum() - np.log(inflation).sum()) / 2,
        d_psi=shares[0] * sigma**2 @ excess + shares[1] * sigma @ common,
        d_nu=(1 / weight) @ excess,
        d_alpha=np.zeros(0),
        parts=np.stack([sigma**2 * (excess @ psi), sigma * (common @ psi), np.zeros(len(means))]),
        mean=means - noise * solved,
        variance=noise * (1 - noise * inverse),
    )
