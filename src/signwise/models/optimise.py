"""Bounded maximisation over named parameter vectors."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from signwise.models.estimate import SILENT, Array, Report

Parameters = dict[str, Array]
Objective = Callable[[Parameters], tuple[float, Parameters]]

_PATIENCE = 3


def maximise(
    objective: Objective,
    start: Parameters,
    bounds: Mapping[str, tuple[float, float]],
    *,
    iterations: int,
    least_gain: float,
    units: Mapping[str, Array | float],
    report: Report = SILENT,
) -> tuple[Parameters, list[float], bool]:
    """Run L-BFGS-B on an objective that returns its value and its gradient.

    It stops once three iterations in a row gain less than `least_gain` each, on average.
    `units` gives the natural step of a parameter: L-BFGS is slow when curvatures differ widely.

    Returns:
        The best parameters, the value at the start and after each iteration (it never falls), and
        whether the search converged: it stopped before `iterations` ran out, and not because the
        objective or its gradient ceased to be finite.
    """
    sizes = [len(values) for values in start.values()]
    unit = np.concatenate([np.broadcast_to(units[name], len(start[name])) for name in start])
    limits = np.repeat([bounds[name] for name in start], sizes, axis=0) / unit[:, None]
    trace: list[float] = []
    failed_at: list[int] = []

    def unpack(vector: Array) -> Parameters:
        return dict(zip(start, np.split(vector * unit, np.cumsum(sizes)[:-1]), strict=True))

    def loss(vector: Array) -> tuple[float, Array]:
        value, gradient = objective(unpack(vector))
        if not trace:
            trace.append(value)
        slope = -unit * np.concatenate([gradient[name] for name in start])
        if np.isfinite(value) and np.isfinite(slope).all():
            return -value, slope
        # L-BFGS-B takes NaN and infinity for convergence. From a worse value it steps back.
        failed_at.append(len(trace))
        worse = 1 + abs(trace[0]) - trace[0] if np.isfinite(trace[0]) else 0.0
        return worse, np.zeros_like(slope)

    def record(intermediate_result: OptimizeResult) -> None:
        trace.append(-float(intermediate_result.fun))
        # The number of iterations is not known in advance; most searches take about thirty.
        report(1 - 0.93 ** len(trace))
        if len(trace) > _PATIENCE and trace[-1] - trace[-1 - _PATIENCE] < _PATIENCE * least_gain:
            raise StopIteration

    result = minimize(
        loss,
        np.clip(np.concatenate(list(start.values())) / unit, *limits.T),
        jac=True,
        method="L-BFGS-B",
        bounds=limits,
        callback=record,
        options={"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-9, "maxcor": 20},
    )
    blocked = bool(failed_at) and failed_at[-1] >= len(trace) - _PATIENCE
    return unpack(result.x), trace, result.status != 1 and not blocked
