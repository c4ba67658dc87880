"""Upper confidence limits on the expected CSEP, for independent modules of any inner dependence."""

import numpy as np


def chernoff_limit(sizes: np.ndarray, disagreements: float, *, alpha: float) -> float:
    """The tight Chernoff limit of Loper and Regier (arXiv 2208.01745), at level 1 - alpha.

    Let module m have a_m calls and w_m expected disagreements. For any t > 0,

        ln P(D or fewer disagreements) <= t D + sum ln(1 - w_m / c_m),
        c_m = a_m / (1 - e^(-a_m t)).

    The largest sum of w that keeps this above ln(alpha) is a limit. Every t gives a valid one, so
    an imprecise search for the best can only widen it.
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
    scan = np.linspace(np.log(0.5 / total), np.log(40 / size[0]), 16)
    values = [limit(log_t) for log_t in scan]
    best = int(np.argmin(values))
    bounds = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    refined = minimize_scalar(limit, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    return min(values[best], float(refined.fun), 1.0)
