"""Applies the weights inside each replicate.

With d the change of an arm from its controls, a contrast is sum(w d). Its variance is that of the
arms' levels times w^2, plus that of each set of controls times the square of its arms' summed w. So
the controls cancel in A - B, count once in a synergy, and twice in an interaction.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from signwise.contrasts.levels import SUPPORT, Levels, Z
from signwise.contrasts.plan import Weighting
from signwise.contrasts.weighting import Entries, completed, over_runs, resistant, run_starts
from signwise.io.labels import natural_order
from signwise.io.stored.scores import EFFECTS, LEVEL, VARIANCE
from signwise.io.stored.suspects import SHIFTED_BY
from signwise.runtime.blocks import lazy
from signwise.runtime.blocks.lazy import Large, each_block, new_matrix

_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Profiles:
    """The contrasts, in each replicate that holds enough of their arms.

    Attributes:
        contrast: Each profile's contrast, by position.
        replicate: Its replicate.
        entries: Their arms. Here a contrast is one of these profiles, and an arm one of the levels.
        weight: The weight of each entry, if it lacks no gene.
    """

    contrast: np.ndarray
    replicate: np.ndarray
    entries: Entries
    weight: np.ndarray

    @classmethod
    def of(cls, entries: Entries, weighting: Weighting, rows: pd.DataFrame) -> "Profiles":
        """Find each arm of `entries`, which is a condition, among the `rows` of some `Levels`."""
        members = rows.groupby("replicate").indices
        names, parts = sorted(members, key=natural_order), []
        contrasts, sides = entries.contrast[-1] + 1, entries.side[-1] + 1
        for number, name in enumerate(names):
            row = np.full(max(entries.arm.max(), rows["condition"].max()) + 1, -1)
            row[rows["condition"].to_numpy()[members[name]]] = members[name]
            row = row[entries.arm]
            weight = completed(entries, weighting, row[:, None] >= 0)[:, 0]
            kept = (row >= 0) & ~np.isnan(over_runs(weight, entries.contrast))
            numbered = entries.contrast + number * contrasts, entries.side + number * sides
            parts.append([own[kept] for own in (*numbered, row, entries.weight, weight)])
        *fields, weight = map(np.concatenate, zip(*parts, strict=True))
        found, profile = np.unique(fields[0], return_inverse=True)
        replicate = np.array(names, object)[found // contrasts]
        return cls(
            found % contrasts, replicate, replace(Entries(*fields), contrast=profile), weight
        )


def combine(profiles: Profiles, weighting: Weighting, levels: Levels) -> dict[str, Large]:
    """Profiles x genes: the z-scores, and each layer of the contrasts."""
    entries, genes = profiles.entries, levels.change.shape[1]
    starts = np.append(run_starts(entries.contrast), len(entries.arm))
    edges = np.append(run_starts(starts[:-1] * genes // lazy.BLOCK_VALUES), len(starts) - 1)

    def of_some(start: np.ndarray, stop: np.ndarray) -> dict[str, np.ndarray]:
        own, weight = entries.take(at := slice(start[0], stop[-1])), profiles.weight[at, None]
        rows, arm = np.unique(own.arm, return_inverse=True)
        own, arms = replace(own, arm=arm), levels.take(rows)
        if weighting == "resistant":
            noise = arms.variance[arm] + arms.control_variance[_controls(own, arms)]
            weight = resistant(own.contrast, arms.change[arm], noise)
        elif (gaps := np.isnan(arms.change)).any():
            weight = completed(own, weighting, ~gaps[arm])
        return _combined(own, weight, arms)

    result: dict[str, Any] = {}
    cut = list(map(slice, edges, edges[1:]))
    for block, layers in each_block(of_some, starts[:-1], starts[1:], cut=cut):
        for name, values in layers.items():
            if name not in result:
                result[name] = new_matrix((len(starts) - 1, genes), np.dtype(np.float32))
            result[name][block] = values
    return result


def _combined(entries: Entries, weight: np.ndarray, levels: Levels) -> dict[str, np.ndarray]:
    """`combine` for a few profiles, given entries x genes of weights, or one column for all."""
    profile, squares = entries.contrast - entries.contrast[0], np.square(weight)

    def total(weights: np.ndarray, values: Any, rows: np.ndarray | None = None) -> np.ndarray:
        return _weighted_sums(weights, values, entries.arm if rows is None else rows, profile)

    # The first entry of each set of controls in a contrast takes the summed weight of them all.
    controls = _controls(entries, levels)
    key = profile * len(levels.control_variance) + controls
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    on_controls = _adding(first[group], len(group)) @ weight
    variance = total(squares, levels.variance)
    variance += total(np.square(on_controls), levels.control_variance, controls)
    found = {LEVEL: total(weight, levels.change), VARIANCE: variance}
    found[Z] = found[LEVEL] / np.sqrt(np.maximum(variance, _TINY))
    for name, values in levels.layers.items():
        if name in EFFECTS:
            found[name] = total(weight, values)
        elif name == SUPPORT:  # A gene that only one arm switches on must still be judged.
            found[name] = total(squares, values) / np.maximum(_adding(profile) @ squares, _TINY)
        elif name.startswith(SHIFTED_BY):
            found[name] = total(squares, values) > 0
    # Fold changes on one platform cannot be set against differences on another.
    if len(effects := [found[name] for name in EFFECTS if name in found]) > 1:
        found[Z][np.isnan(effects).all(axis=0)] = np.nan
    return found


def _controls(entries: Entries, levels: Levels) -> np.ndarray:
    return np.asarray(levels.rows["controls"].to_numpy()[entries.arm])


def _weighted_sums(
    weights: np.ndarray, values: np.ndarray, rows: np.ndarray, profile: np.ndarray
) -> np.ndarray:
    """For each profile, the sum of its entries' weights times their `rows` of the values."""
    if weights.shape[1] == 1:
        matrix = csr_array((weights[:, 0], (profile, rows)), (profile[-1] + 1, len(values)))
        return np.asarray(matrix @ values)
    # An arm without weight may lack the gene.
    return np.asarray(_adding(profile) @ np.where(weights == 0, 0, weights * values[rows]))


def _adding(row: np.ndarray, rows: int = 0) -> csr_array:
    """A matrix that adds each entry to its row of a result, which has at least so many `rows`."""
    ones, shape = np.ones(len(row), np.float32), (max(rows, row.max() + 1), len(row))
    return csr_array((ones, (row, np.arange(len(row)))), shape)
