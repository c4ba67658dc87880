"""Upper confidence limits on the expected CSEP of a set of calls.

They assume that modules of conditions err independently. Inside a module, any dependence is
allowed.
"""

from collections.abc import Callable

import numpy as np

_SCAN_POINTS = 16
# They narrow a step of the scan to under 1e-4 in ln t.
_GOLDEN_STEPS = 22


def chernoff_limits(
    sizes: np.ndarray, of_set: np.ndarray, disagreements: np.ndarray, *, alpha: np.ndarray
) -> np.ndarray:
    """The tight Chernoff limit of Loper and Regier (arXiv 2208.01745), for each of some sets.

    Let module m have a_m calls and w_m expected disagreements. For any t > 0,

        ln P(D or fewer disagreements) <= t D + sum ln(1 - w_m / c_m),
        c_m = a_m / (1 - e^(-a_m t)).

    The largest sum of w that keeps this above ln(alpha) is a limit. Every t gives a valid one, so
    an imprecise search for the best can only widen it.

    Args:
        sizes: The number of calls in each module of each set, a_m. No set is empty.
        of_set: The number of the set that each of those belongs to.
        disagreements: For each set, how many of its calls the held-out data contradict, D.
        alpha: For each set, the probability with which its limit may be too low.
    """
    if not len(alpha):
        return np.zeros(0)
    # Modules of one size count as one entry. A set's entries are in rising order of size.
    entries, modules = np.unique((of_set + 1j * sizes)[sizes > 0], return_counts=True)
    size, of_set = entries.imag, entries.real.astype(np.int64)
    total, first = np.bincount(of_set, size * modules), np.searchsorted(of_set, range(len(alpha)))
    # The best w fills all modules to one level: w = clip(c - e^level, 0, a). Each then costs
    # clip(ln c - level, 0, a t), which is piecewise linear, so the level is interpolated. Whatever
    # t is, the knots ln c rise with a, and the knots ln c - a t lie below them all and fall with a.
    order = np.lexsort((np.append(-size, size), np.tile(of_set, 2)))
    slopes = np.cumsum(np.append(modules, -modules)[order])
    knot_set, first_knot = np.tile(of_set, 2)[order], 2 * first
    last_knot = np.append(first_knot[1:], len(order)) - 1

    def limit(log_t: np.ndarray) -> np.ndarray:
        t = np.exp(log_t)
        log_c = np.log(size) - np.log(-np.expm1(-size * t[of_set]))
        knots, allowed = np.append(log_c, log_c - size * t[of_set])[order], t * disagreements
        allowed -= np.log(alpha)
        # The sets' costs are added up end to end. Capping them keeps that sum precise.
        steps = np.clip(slopes[:-1] * -np.diff(knots), 0, 2 * allowed[knot_set[:-1]])
        costs = np.append(0, np.cumsum(steps))
        wanted = costs[first_knot] + allowed
        knot = np.minimum(np.searchsorted(costs, wanted, side="right") - 1, last_knot)
        level = knots[knot] - (wanted - costs[knot]) / np.maximum(slopes[knot], 1)
        filled = np.clip(np.exp(log_c) - np.exp(level)[of_set], 0, size)
        return np.asarray(np.bincount(of_set, filled * modules) / total)

    # The limit is flat far from its minimum, so a coarse scan comes first.
    scan = np.linspace(np.log(0.5 / total), np.log(40 / size[first]), _SCAN_POINTS)
    values, each = np.array([limit(log_t) for log_t in scan]), np.arange(len(total))
    best = values.argmin(axis=0)
    low, high = (scan[np.clip(best + step, 0, _SCAN_POINTS - 1), each] for step in (-1, 1))
    return np.asarray(np.minimum(values.min(axis=0), _golden_minimum(limit, low, high)).clip(0, 1))


def _golden_minimum(
    function: Callable[[np.ndarray], np.ndarray], start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The least values that a golden-section search of each interval meets."""
    ratio = (5**0.5 - 1) / 2
    best = end + ratio * (start - end)
    least = function(best)
    for _ in range(_GOLDEN_STEPS):
        # `best` is nearer to `start`. An interval turns round where that would cease to hold.
        tried = start + ratio * (end - start)
        value = function(tried)
        better = value < least
        start, end = np.where(better, best, tried), np.where(better, end, start)
        best, least = np.where(better, tried, best), np.minimum(value, least)
    return least
