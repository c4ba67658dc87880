"""Upper confidence limits on the expected CSEP of a set of calls.

They assume that modules of conditions err independently. Inside a module, any dependence is
allowed.
"""

from collections.abc import Callable

import numpy as np

_SCAN_POINTS = 16
# They narrow a step of the scan to under 1e-4 in ln t, as the search for one limit does.
_GOLDEN_STEPS = 22


def chernoff_limit(sizes: np.ndarray, disagreements: float, *, alpha: float) -> float:
    """The tight Chernoff limit of Loper and Regier (arXiv 2208.01745), at level 1 - alpha.

    Let module m have a_m calls and w_m expected disagreements. For any t > 0,

        ln P(D or fewer disagreements) <= t D + sum ln(1 - w_m / c_m),
        c_m = a_m / (1 - e^(-a_m t)).

    The largest sum of w that keeps this above ln(alpha) is a limit. Every t gives a valid one, so
    an imprecise search for the best can only widen it.

    Args:
        sizes: The number of calls in each module, a_m.
        disagreements: How many of all the calls the held-out data contradict, D.
        alpha: The probability with which the limit may be too low.
    """
    from scipy.optimize import minimize_scalar

    size, modules = np.unique(sizes[sizes > 0].astype(np.float64), return_counts=True)
    total = float(size @ modules)

    def limit(log_t: float) -> float:
        t = np.exp(log_t)
        # The best w fills all modules to one level: w = clip(c - e^level, 0, a). Each then costs
        # clip(ln c - level, 0, a t), which is piecewise linear, so the level is interpolated.
        log_c, allowed = (
            np.log(size) - np.log(-np.expm1(-size * t)),
            t * disagreements - np.log(alpha),
        )
        knots = np.concatenate([log_c, log_c - size * t])
        order = np.argsort(-knots, kind="stable")
        slopes = np.cumsum(np.concatenate([modules, -modules])[order])[:-1]
        costs = np.concatenate([[0], np.cumsum(slopes * -np.diff(knots[order]))])
        level = np.interp(allowed, costs, knots[order])
        return float(np.clip(np.exp(log_c) - np.exp(level), 0, size) @ modules / total)

    # The limit is flat far from its minimum, so a coarse scan comes first.
    scan = _scan(total, size[0])
    values = [limit(log_t) for log_t in scan]
    best = int(np.argmin(values))
    bounds = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    refined = minimize_scalar(limit, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    return min(values[best], float(refined.fun), 1.0)


def chernoff_limits(
    sizes: np.ndarray, disagreements: np.ndarray, *, alpha: np.ndarray
) -> np.ndarray:
    """`chernoff_limit` for many small sets at once.

    Args:
        sizes: Sets x modules, the number of calls. No set is empty.
        disagreements: For each set, how many of its calls are contradicted.
        alpha: For each set, the probability with which its limit may be too low.
    """
    if not len(sizes):
        return np.zeros(0)
    cases = np.column_stack([disagreements, np.log(alpha), np.sort(sizes, axis=1)])
    cases, case = np.unique(cases, axis=0, return_inverse=True)
    wrong, log_alpha, size = cases[:, 0], cases[:, 1], cases[:, 2:]
    # An empty module stands in as a copy of the largest, and has no weight.
    counted, total = size > 0, size.sum(axis=1)
    size = np.where(counted, size, size[:, -1:])
    log_size, turns, each = np.log(size), np.hstack([counted, -1 * counted]), np.arange(len(size))

    def limit(log_t: np.ndarray) -> np.ndarray:
        t = np.exp(log_t)
        log_c, allowed = log_size - np.log(-np.expm1(-size * t[:, None])), t * wrong - log_alpha
        knots = np.hstack([log_c, log_c - size * t[:, None]])
        order = np.argsort(-knots, axis=1, kind="stable") + knots.shape[1] * each[:, None]
        knots, slopes = knots.take(order), np.cumsum(turns.take(order), axis=1)
        costs = np.zeros(knots.shape)
        np.cumsum(slopes[:, :-1] * (knots[:, :-1] - knots[:, 1:]), axis=1, out=costs[:, 1:])
        last = each, (costs <= allowed[:, None]).sum(axis=1) - 1
        level = knots[last] - (allowed - costs[last]) / np.maximum(slopes[last], 1)
        filled = np.clip(np.exp(log_c) - np.exp(level)[:, None], 0, size)
        return np.asarray(np.einsum("sm,sm->s", filled, counted) / total)

    scan = _scan(total, size.min(axis=1))
    values = np.array([limit(log_t) for log_t in scan])
    best = values.argmin(axis=0)
    low, high = (scan[np.clip(best + step, 0, _SCAN_POINTS - 1), each] for step in (-1, 1))
    limits = np.minimum(values.min(axis=0), _golden_minimum(limit, low, high))
    return np.asarray(np.minimum(limits, 1)[case.ravel()])


def _scan(total: float | np.ndarray, smallest: float | np.ndarray) -> np.ndarray:
    """The values of ln t to try first, given all the calls and those of the smallest module."""
    return np.linspace(np.log(0.5 / total), np.log(40 / smallest), _SCAN_POINTS)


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
