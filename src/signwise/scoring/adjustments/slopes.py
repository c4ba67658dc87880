"""The part of the wells' values that the covariates explain.

The slopes are fitted without a term for the treatment. Swapping a treated well with its control
then changes no other score, so a hidden sign stays away from the estimate that it checks, even
where the slopes are learnt across replicates. Only effects too large to be noise are taken out
first, since they would else bend the slopes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from signwise.runtime.summaries import MAD_TO_SD, mean_by_row, median_of, sum_by_row, total_of
from signwise.scoring.design.covariates import varying_part, within_conditions

# A condition's mean is an effect, and no noise, beyond this many standard errors.
_EVIDENT = 3.0
# Where replicates share their slopes, noise that passes for an effect would show in all of them as
# a sure one. So there the limit is one that noise passes only with this chance.
_SHARED_LEVEL = 1e-5
_ROUNDS = 3
_LEAST_DOF = 5


@dataclass
class Regression:
    """The covariates of wells that share their slopes.

    Its matrices are sparse, since such products do not depend on the width of a strip.

    Attributes:
        wells: Their positions among all.
        weight: What each is multiplied by. It is the same inside a stratum.
        basis: Wells x slopes: the weighted covariates, orthonormal and centred in each stratum.
        first_fit: Slopes x wells: gives the slopes by which effects are first looked for.
        stratum: Each well's, from 0 on.
        condition: Each well's, from 0 on.
        limit: The size beyond which each condition's mean is an effect, for a noise of 1.
        dof: The degrees of freedom inside the conditions.
    """

    wells: np.ndarray
    weight: np.ndarray
    basis: Any
    first_fit: Any
    stratum: np.ndarray
    condition: np.ndarray
    limit: np.ndarray
    dof: int

    @classmethod
    def of(
        cls,
        wells: np.ndarray,
        columns: np.ndarray,
        stratum: np.ndarray,
        condition: np.ndarray,
        weight: np.ndarray,
        *,
        is_shared: bool = False,
    ) -> "Regression":
        """For these `wells`, of several replicates if `is_shared`. Other arrays cover all wells."""
        from scipy.sparse import csr_array
        from scipy.special import stdtrit

        stratum, condition = (
            np.unique(a[wells], return_inverse=True)[1] for a in (stratum, condition)
        )
        weight = weight[wells, None]
        basis = varying_part(columns[wells] * weight, stratum)
        variance = 1 / np.bincount(condition, weight[:, 0] ** 2)[:, None]
        dof = int(len(wells) - condition.max() - stratum.max() - 1 - basis.shape[1])
        first_fit = basis.T
        if dof >= _LEAST_DOF and basis.size:  # A term for each condition leaves enough.
            inside = within_conditions(basis, stratum, condition, weight[:, 0])
            inverse = np.linalg.inv(inside.T @ inside + 1e-9 * np.eye(basis.shape[1]))
            means = sum_by_row(basis * weight, condition, len(variance)) * variance
            first_fit = inverse @ inside.T
            variance = variance + ((means @ inverse) * means).sum(axis=1, keepdims=True)
        matrices = csr_array(basis), csr_array(first_fit)
        errors = -stdtrit(max(dof, _LEAST_DOF), _SHARED_LEVEL / 2) if is_shared else _EVIDENT
        return cls(wells, weight, *matrices, stratum, condition, errors * np.sqrt(variance), dof)

    @property
    def wells_per_slope(self) -> float:
        """The degrees of freedom that the strata leave, for each slope and one more."""
        slopes = self.basis.shape[1]
        return (len(self.wells) - self.stratum.max() - 1) / (slopes + 1) if slopes else np.inf

    def explained(self, values: np.ndarray) -> np.ndarray:
        """From its wells x genes, with NaN where not measured."""
        strata, conditions, weight = int(self.stratum.max()) + 1, len(self.limit), self.weight
        values = weight * (values - mean_by_row(values, self.stratum, strata)[self.stratum])
        fitted, limit = self.basis @ (self.first_fit @ np.nan_to_num(values)), None
        precision = mean_by_row(weight**2, self.condition, conditions)
        for _ in range(_ROUNDS):
            left = values - fitted
            level = mean_by_row(left * weight, self.condition, conditions) / precision
            limit = self.limit * self._noise(left, level) if limit is None else limit
            left -= weight * np.where(np.abs(level) > limit, level, 0)[self.condition]
            fitted += self.basis @ (self.basis.T @ np.nan_to_num(left, copy=False))
        return np.asarray(fitted / weight)

    def _noise(self, left: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each gene's: from the wells of one condition or, if those are few, from all."""
        if self.dof < _LEAST_DOF:
            return MAD_TO_SD * median_of(np.abs(left))
        scattered = np.nan_to_num(left - self.weight * level[self.condition])
        return np.asarray(np.sqrt(total_of(scattered**2) / self.dof))
