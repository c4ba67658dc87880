"""The part of the wells' values that the covariates explain.

The slopes are fitted without a term for the treatment. Swapping a treated well with its control
then changes no other score, so a hidden sign stays away from the estimate that it checks, even
where the slopes are learnt across replicates. Only effects too large to be noise are taken out
first, since they would else bend the slopes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from signwise.scoring.design.covariates import group_means, varying_part
from signwise.scoring.summaries import MAD_TO_SD, median_of

# A condition's mean is an effect, and no noise, beyond this many standard errors.
_EVIDENT = 3.5
_ROUNDS = 5
_LEAST_DOF = 5


@dataclass
class Regression:
    """The covariates of wells that share their slopes.

    Its matrices are sparse, since such products do not depend on the width of a strip.
    """

    wells: np.ndarray
    basis: Any
    stratum: np.ndarray
    condition: np.ndarray

    @classmethod
    def of(
        cls, wells: np.ndarray, columns: np.ndarray, stratum: np.ndarray, condition: np.ndarray
    ) -> "Regression":
        """For these `wells`. The other arguments have a row for every well of the screen."""
        from scipy.sparse import csr_array

        stratum, condition = (
            np.unique(a[wells], return_inverse=True)[1] for a in (stratum, condition)
        )
        return cls(wells, csr_array(varying_part(columns[wells], stratum)), stratum, condition)

    @property
    def wells_per_slope(self) -> float:
        """The degrees of freedom that the strata leave, for each slope and one more."""
        slopes = self.basis.shape[1]
        return (len(self.wells) - self.stratum.max() - 1) / (slopes + 1) if slopes else np.inf

    def explained(self, values: np.ndarray) -> np.ndarray:
        """From its wells x genes, with NaN where not measured."""
        missing, size = np.isnan(values), np.bincount(self.condition)[:, None]
        by_stratum, by_condition = group_means(self.stratum), group_means(self.condition)

        def mean(average: Any, own: np.ndarray) -> np.ndarray:
            measured = np.maximum(average @ ~missing, 1e-12) if missing.any() else 1
            return np.asarray(average @ np.where(missing, 0, own) / measured)

        fitted, effect = np.zeros_like(values), np.zeros_like(values)
        for turn in range(_ROUNDS):
            left = values - fitted
            left -= mean(by_stratum, left - effect)[self.stratum]
            if turn:
                level = mean(by_condition, left)
                evident = np.abs(level) * np.sqrt(size) > _EVIDENT * self._noise(left, level)
                effect = (level * evident)[self.condition]
            left = np.where(missing, 0, left - effect)
            fitted += self.basis @ (self.basis.T @ left)
        return fitted

    def _noise(self, left: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each gene's, from all the wells or, if that is less, from those of one condition."""
        noise = median_of(np.abs(left))
        size = np.bincount(self.condition)[self.condition]
        repeated = size > 1
        dof = (1 - 1 / size).sum() - self.stratum.max() - self.basis.shape[1]
        if dof >= _LEAST_DOF:
            scatter = median_of(np.abs(left - level[self.condition])[repeated])
            noise = np.fmin(noise, scatter * np.sqrt(repeated.sum() / dof))
        return np.asarray(MAD_TO_SD * noise)
