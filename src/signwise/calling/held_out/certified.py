"""The `certified` rule: twice an upper confidence limit on the expected CSEP.

Only the few sets on the grid of `Ranking.limits` have such a limit, so only they can be chosen.
"""

import numpy as np

from signwise.calling.bundled_curves import BundledCurves, for_each
from signwise.calling.catalogue import RuleName
from signwise.calling.held_out.limits import chernoff_limits
from signwise.calling.held_out.ranking import Ranking, grid_sizes
from signwise.calling.summary import RuleCounts
from signwise.runtime.errors import counted


def bounds(ranking: Ranking) -> np.ndarray:
    grid, limits = ranking.limits
    found = np.full(len(ranking.curve.size), np.inf)
    found[grid] = 2 * limits
    return found


def bundled_bounds(curves: BundledCurves, ranking: Ranking) -> np.ndarray:
    """B x M, finite for the sets on each subset's grid."""
    n_subsets = len(curves.pairs)
    on_grid = curves.reaching(for_each(grid_sizes, curves.pairs))
    subset, place = np.nonzero(on_grid)
    priority = ranking.priority.reshape(n_subsets, -1, ranking.priority.shape[1])
    inside = np.count_nonzero(priority[subset] >= curves.threshold[subset, place, None, None], 2)
    # A module's calls are counted at the first of its conditions in the subset.
    width = inside.shape[1]
    keys = ranking.module * n_subsets + np.arange(n_subsets).repeat(width)
    _, first, module = np.unique(keys, return_index=True, return_inverse=True)
    column = (first[module] % width).reshape(n_subsets, width)
    sizes = np.zeros(inside.shape)
    np.add.at(sizes, (np.arange(len(subset))[:, None], column[subset]), inside)
    alpha = (1 - ranking.confidence) / on_grid.sum(axis=1)[subset]
    found = np.full(on_grid.shape, np.inf)
    found[on_grid] = 2 * chernoff_limits(sizes, curves.disagreements[on_grid], alpha=alpha)
    return found


def why_empty(ranking: Ranking, target: float, counts: dict[RuleName, RuleCounts]) -> str | None:
    """If the signs reproduce well enough for `confirmed`, it is the limit that is too wide."""
    if not (calls := counts["confirmed"]["calls"]):
        return None
    return (
        f"The calls fall in too few of the {len(np.unique(ranking.module)):,} modules, or too "
        "unevenly, for a confidence limit this tight; the confirmed rule makes "
        f"{counted(calls, 'call')}."
    )
