"""Benchmark doses: where a gene's curve first lies one standard deviation from the controls.

As in the NTP's approach (Research Report 5, 2018), each model is fitted with a constant variance,
the lowest AIC decides, and the limits are those of a profile likelihood. The profile runs over all
the models, so the limits allow for the choice. All genes meet one grid of curves at once.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtrit

from signwise.calling.doses.shapes import N_PARAMETERS, TURNING, candidates, shape
from signwise.runtime.summaries import members_by_label

# Each limit is one-sided, at this level.
_LEVEL = 0.95
# Doses are searched from this share of the lowest up to the highest, in so many steps.
_LOWEST_SEARCHED, _SEARCH_STEPS = 0.01, 200
# A curve has turned if it has at most this share of its peak left at the highest dose.
_LEFT_AFTER_TURN = 2 / 3


@dataclass(frozen=True)
class Series:
    """The N profiles of one treatment.

    Attributes:
        dose: Each one's dose.
        change: N x genes, its change from its controls. NaN where not measured.
        controls: A number that is equal for the profiles that share their controls.
        size: Its number of samples.
        control_size: That of its controls.
    """

    dose: np.ndarray
    change: np.ndarray
    controls: np.ndarray
    size: np.ndarray
    control_size: np.ndarray


class CurveFits:
    """Every candidate curve, fitted to every gene of a series, which has two or more doses.

    Each set of controls is one more point, at dose 0, and has an intercept of its own. So the error
    that its doses share is not taken for a response.
    """

    def __init__(self, series: Series) -> None:
        _, first, controls = np.unique(series.controls, return_index=True, return_inverse=True)
        dose = np.append(series.dose, np.zeros(len(first)))
        y = np.vstack([series.change, np.zeros((len(first), series.change.shape[1]))])
        size = np.append(series.size, series.control_size[first]) / np.median(series.size)
        weight, y = size[:, None] * ~np.isnan(y), np.nan_to_num(y)
        sets = members_by_label(np.append(controls, np.arange(len(first))))
        self.doses = np.unique(dose[dose > 0])
        self.curves = candidates(self.doses)
        f = shape(self.curves, dose)
        self._spread = np.square(f) @ weight
        for own in sets:
            total = weight[own].sum(axis=0)
            y[own] -= (weight[own] * y[own]).sum(axis=0) / total
            self._spread -= np.square(f[:, own] @ weight[own]) / total
        product, squares = f @ (weight * y), (weight * y**2).sum(axis=0)
        self._spread = np.maximum(self._spread, 1e-12)
        self.height = product / self._spread
        self.error = np.maximum(squares - product * self.height, 1e-9 * squares + 1e-30)
        self._points = (weight > 0).sum(axis=0) - len(sets) + 1
        self._parameters = self.curves["model"].map(N_PARAMETERS).to_numpy()
        self._pure_error = _pure_error(dose, y, weight, sets)

        self._searched = np.geomspace(
            self.doses[0] * _LOWEST_SEARCHED, self.doses[-1], _SEARCH_STEPS
        )
        path = shape(self.curves, self._searched)
        self._reached = np.maximum.accumulate(path, axis=1)
        self._is_turning = (self.curves["model"] == TURNING).to_numpy()
        peak = shape(self.curves, self.doses).max(axis=1)
        # It must also rise before it falls, or it is only a falling curve in disguise.
        turns = (path[:, -1] <= _LEFT_AFTER_TURN * peak) & (peak > -path[:, -1] / 4)
        self.error[self._is_turning & ~turns] = np.inf

    def p_turns(self) -> np.ndarray:
        """For each gene, the p-value of a curve that turns against the best that does not."""
        turning, monotone = (
            self.error[own].min(axis=0, initial=np.inf)
            for own in (self._is_turning, ~self._is_turning)
        )
        dof = self._points - min(N_PARAMETERS[TURNING], len(self.doses) + 1)
        with np.errstate(invalid="ignore"):
            ratio = np.nan_to_num((monotone / turning - 1) * dof).clip(0)
        return np.where(dof > 0, fdtrc(1, np.maximum(dof, 1), ratio), 1)

    def best(self, turns: np.ndarray) -> pd.DataFrame:
        """For each gene: its curve, its benchmark dose with the limits, and how well it fits.

        A dose is infinite if the curve never gets that far, and 0 if it does so far below the
        lowest dose.

        Args:
            turns: A mask of the genes whose curve turns.
        """
        error = np.where(self._is_turning[:, None] == turns, self.error, np.inf)
        genes = np.arange(error.shape[1])
        chosen = (self._points * np.log(error) + 2 * self._parameters[:, None]).argmin(axis=0)
        fitted = np.minimum(self._parameters[chosen], len(self.doses) + 1)
        dof = np.where(self._points > fitted, self._points - fitted, np.nan)
        variance, height = error[chosen, genes] / dof, self.height[chosen, genes]
        dose = self._first_dose(chosen, np.sqrt(variance) / np.abs(height))

        # The curves that fit nearly as well, each with the heights, in SDs, that still do.
        room = stdtrit(dof, _LEVEL) ** 2 - (error - error[chosen, genes]) / variance
        curve, gene = at = np.nonzero((room > 0) & (self.height * height > 0))
        size = np.abs(self.height[at]) / np.sqrt(variance[gene])
        half = np.sqrt(room[at] * (1 / self._spread[at] + size**2 / (2 * dof[gene])))
        low, high = dose.copy(), dose.copy()
        np.minimum.at(low, gene, self._first_dose(curve, 1 / (size + half)))
        np.maximum.at(high, gene, self._first_dose(curve, 1 / np.maximum(size - half, 1e-30)))

        pure, pure_dof = self._pure_error
        with np.errstate(invalid="ignore", divide="ignore"):
            lack = (error[chosen, genes] - pure).clip(0) / (dof - pure_dof) / (pure / pure_dof)
            p_fit = np.where(dof > pure_dof, fdtrc(dof - pure_dof, pure_dof, lack), np.nan)
        found = {"bmd": dose, "bmd_low": low, "bmd_high": high, "fit_p_value": p_fit}
        found |= {"residual_sd": np.sqrt(variance), "height": height}
        return pd.DataFrame(found).join(self.curves.iloc[chosen].reset_index(drop=True))

    def _first_dose(self, curve: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The lowest dose at which each of these curves, by position, reaches its value."""
        found = np.empty(len(curve))
        for own in filter(len, members_by_label(curve)):
            reached = self._reached[curve[own[0]]]
            last = reached.argmax() + 1
            found[own] = np.interp(value[own], reached[:last], self._searched[:last], 0, np.inf)
        return found


def _pure_error(
    dose: np.ndarray, y: np.ndarray, weight: np.ndarray, sets: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's sum of squares, and its degrees of freedom, if every dose has a free mean."""
    design = np.column_stack([dose[:, None] == np.unique(dose)[1:], np.zeros((len(y), len(sets)))])
    for i, own in enumerate(sets, 1):
        design[own, -i] = 1
    squares, dof = np.empty((2, y.shape[1]))
    pattern = np.unique(weight > 0, axis=1, return_inverse=True)[1].ravel()
    for genes in filter(len, members_by_label(pattern)):
        root = np.sqrt(weight[:, genes[:1]])
        solution, _, rank, _ = np.linalg.lstsq(design * root, y[:, genes] * root)
        squares[genes] = np.square((y[:, genes] - design @ solution) * root).sum(axis=0)
        dof[genes] = np.count_nonzero(root) - rank
    return squares, dof
