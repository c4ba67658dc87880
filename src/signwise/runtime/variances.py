"""Variances that were each estimated from few values, made steadier by one another."""

import numpy as np
from scipy.special import polygamma

# No variance counts as less than this share of the median. Chosen by judgement, not tuned.
_SMALLEST_VARIANCE = 0.1


def moderate(variance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Shrink estimated variances towards their median, by as much as sampling explains.

    Args:
        variance: The estimates, such as one for each gene.
        dof: The degrees of freedom of each estimate.
    """
    if not (variance > 0).any():
        return np.ones(len(variance))
    typical = np.median(variance[variance > 0])
    # An exact zero is a constant row, not a precise one.
    logs = np.log(np.maximum(np.where(variance > 0, variance / typical, 1), _SMALLEST_VARIANCE))
    levels, level = np.unique(np.maximum(np.round(dof), 1), return_inverse=True)
    # The logarithm of a chi-squared variable has the variance trigamma(dof / 2).
    sampling = polygamma(1, levels / 2)[level]
    spread = max(logs.var() - sampling.mean(), 0)
    return np.asarray(typical * np.exp(logs * spread / (spread + sampling)))
