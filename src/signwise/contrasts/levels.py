"""What contrasts are made of: each profile's change from its controls, and the noise of both."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from signwise.io.stored.scores import (
    CONTROL_LEVELS,
    CONTROL_SET_COLUMN,
    CONTROL_SETS,
    FOLD_CHANGE,
    LEVEL,
    SHARED_BASELINE,
    VARIANCE,
    Scores,
)
from signwise.runtime.blocks.lazy import Large, kept, lazily
from signwise.runtime.messages import InputError, step, warn
from signwise.runtime.summaries import MAD_TO_SD, median_of, members_by_label

SUPPORT, Z = "support", "z"
DEPTHS = ["depth_log2", "depth_z"]
_WELL_METHODS = ("difference", "robust")
# The trend of the noise over the level is a running mean over one in so many genes.
_TREND_WINDOWS = 6
_MOST_PROFILES = 300


@dataclass
class Levels:
    """The N profiles of some scores.

    Attributes:
        rows: Each one's `condition` by position, `replicate`, `controls` by the number of their
            set, `n_treated`, `n_control` and any `DEPTHS` and `SHARED_BASELINE`.
        change: N x genes, its level less that of its controls, on a scale on which effects add up.
        variance: N x genes, that of its own level.
        control_variance: Control sets x genes, that of their level.
        layers: N x genes: its z-scores, effect sizes and any other layer, by name.
    """

    rows: pd.DataFrame
    change: Large
    variance: Large
    control_variance: np.ndarray
    layers: dict[str, Large]

    @classmethod
    def of(cls, scores: Scores) -> "Levels":
        obs, stored = scores.data.obs, scores.data.layers
        single = partial(np.asarray, dtype=np.float32)
        layers = {name: lazily(single, own) for name, own in {**stored, Z: scores.data.X}.items()}
        grid = scores.row_grid(scores.replicates)
        sets = np.empty(len(obs), np.int64)
        sets[grid[grid >= 0]] = scores.control_sets(scores.replicates)[grid >= 0] - 1
        counts = obs.reindex(columns=["n_treated", "n_control"], fill_value=1)
        counts = counts.join(obs.filter([*DEPTHS, SHARED_BASELINE]))
        rows = counts.reset_index(drop=True).assign(
            condition=scores.conditions.index.get_indexer(obs["condition_id"].to_numpy(object)),
            replicate=obs["replicate_id"].astype(str).to_numpy(object),
            controls=sets,
        )
        if scores.method == "precomputed" and not scores.contrast:
            warn(
                "The input was z-scores, so the contrasts assume that a z of 1 is the same change "
                "in every condition and context, and that effects add up on that scale. To avoid "
                f"that, give {step('zscore')} the measurements themselves."
            )
            noise = np.broadcast_to(np.float32(1), layers[Z].shape)
            return cls(rows, layers[Z], noise, np.zeros_like(noise[: sets.max() + 1]), layers)
        if LEVEL not in layers or VARIANCE not in layers:
            raise InputError(
                f"{scores.name} was stored without the levels that contrasts are made of. Run "
                f"{step('zscore')} again."
            )
        control, control_variance = _controls(scores, sets)
        # Fold changes multiply, so they are compared as logarithms.
        is_linear, factor = _is_linear_in_counts(scores), np.ones((len(control), 1), np.float32)
        if is_linear:
            control_variance = _of_logarithm(control_variance, control)
        if scores.method in _WELL_METHODS:
            factor = _towards_trend(control_variance, control)

        def on_one_scale(own: np.ndarray, *matrices: np.ndarray) -> tuple[np.ndarray, ...]:
            level, variance, z, *fold_change = matrices
            change = fold_change[0] if is_linear else level - control[own]
            if is_linear:
                variance = _of_logarithm(variance, np.maximum(level, control[own]))
            # A platform with precomputed scores has no levels.
            change, variance = np.where(np.isnan(change), z, change), variance * factor[own]
            return change, variance, (~(variance > 0) & ~np.isnan(change)).any(axis=1)

        matrices = layers.pop(LEVEL), layers.pop(VARIANCE), layers[Z]
        fold_change = [layers[FOLD_CHANGE]] if is_linear else []
        change, variance, is_unknown = kept(on_one_scale, sets, *matrices, *fold_change)
        if is_unknown.any():
            variance = _filled(variance, change, rows["replicate"])
        return cls(rows, change, variance, np.nan_to_num(control_variance * factor), layers)

    def take(self, rows: np.ndarray) -> "Levels":
        """Some of the profiles, in memory."""
        layers = {name: own[rows] for name, own in self.layers.items() if name != Z}
        return Levels(
            self.rows.iloc[rows],
            self.change[rows],
            self.variance[rows],
            self.control_variance,
            layers,
        )


def _controls(scores: Scores, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Control sets x genes: their levels and variances. Those of contrasts are 0."""
    data, first = scores.data, np.unique(sets, return_index=True)[1]
    if scores.contrast:
        zeros = np.zeros((len(first), len(data.var)), np.float32)
        return zeros, zeros
    if CONTROL_SETS not in data.uns or not set(CONTROL_LEVELS) <= set(data.varm):
        raise InputError(
            f"{scores.name} has lost its controls' levels. Run {step('zscore')} again."
        )
    names = data.obs[CONTROL_SET_COLUMN].to_numpy(object)[first]
    at = data.uns[CONTROL_SETS].index.get_indexer(names)
    level, variance = (data.varm[own].T[at].astype(np.float32) for own in CONTROL_LEVELS)
    level[at < 0] = variance[at < 0] = np.nan
    return level, variance


def _is_linear_in_counts(scores: Scores) -> bool:
    options = scores.header["options"]
    is_logged = options.get("log_cpm") or options.get("log") or scores.contrast
    return scores.method in _WELL_METHODS and not is_logged and FOLD_CHANGE in scores.data.layers


def _of_logarithm(variance: np.ndarray, level: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(level > 0, variance / np.square(level * np.float32(np.log(2))), np.nan)


def _towards_trend(variance: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Control sets x genes: what takes each variance halfway to that of the genes of a like level.

    The noise scale of wells holds some of the response, which cancels in a contrast. The fit learns
    each gene's own noise from the replicates anyway.
    """
    order, known = np.argsort(level, axis=1, kind="stable"), variance > 0
    logs = np.log(np.where(known, variance, np.nan))
    size = max(level.shape[1] // _TREND_WINDOWS, 9)
    ordered, trend = pd.DataFrame(np.take_along_axis(logs, order, 1).T), np.empty_like(logs)
    np.put_along_axis(trend, order, ordered.rolling(size, 1, center=True).mean().to_numpy().T, 1)
    return np.where(known, np.exp((trend - logs) / 2), np.float32(1))


def _filled(variance: Large, change: Large, replicate: pd.Series) -> Large:
    """Where no repeated samples show the noise, the spread of the replicate's changes stands in."""
    number, spreads = pd.factorize(replicate)[0], []
    for rows in members_by_label(number):
        sizes = np.abs(change[rows[:: len(rows) // _MOST_PROFILES + 1]])
        spreads.append(MAD_TO_SD * median_of(np.where(sizes > 0, sizes, np.nan)))
    squares = np.nan_to_num(np.square(spreads), nan=1)
    return lazily(lambda own, at: np.where(own > 0, own, squares[at]), variance, number)
