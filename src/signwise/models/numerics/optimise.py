"""Bounded maximisation over named parameter vectors."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from signwise.models.numerics.arrays import Array
from signwise.models.numerics.step_progress import SILENT, StepProgress

Parameters = dict[str, Array]
Objective = Callable[[Parameters], tuple[float, Parameters]]

# These were chosen by judgement, not tuned. The gain is judged over this many iterations.
_PATIENCE = 3
# L-BFGS-B's own tolerances are so tight that the gain decides when to stop.
_LBFGS_OPTIONS = {"ftol": 1e-13, "gtol": 1e-9, "maxcor": 20}
# The number of iterations is not known in advance, and most searches take about thirty. So each
# one leaves this share of what the progress display still had to go.
_PROGRESS_LEFT = 0.93


def maximise(
    objective: Objective,
    start: Parameters,
    bounds: Mapping[str, tuple[float, float]],
    *,
    iterations: int,
    least_gain: float,
    units: Mapping[str, Array | float],
    progress: StepProgress = SILENT,
) -> tuple[Parameters, list[float], bool]:
    """Maximise a function by L-BFGS-B.

    Args:
        objective: Returns its value, and its gradient under the names of the parameters.
        start: The first value of each vector of parameters.
        bounds: The least and the greatest value of each vector's entries.
        iterations: The most iterations to run.
        least_gain: The search stops once three iterations in a row gain less, on average.
        units: The natural step of each parameter. L-BFGS is slow when curvatures differ widely.
        progress: Is told of each iteration.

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
        progress(1 - _PROGRESS_LEFT ** len(trace))
        if len(trace) > _PATIENCE and trace[-1] - trace[-1 - _PATIENCE] < _PATIENCE * least_gain:
            raise StopIteration

    result = minimize(
        loss,
        np.clip(np.concatenate(list(start.values())) / unit, *limits.T),
        jac=True,
        method="L-BFGS-B",
        bounds=limits,
        callback=record,
        options={"maxiter": iterations, **_LBFGS_OPTIONS},
    )
    stuck = bool(failed_at) and failed_at[-1] >= len(trace) - _PATIENCE
    return unpack(result.x), trace, result.status != 1 and not stuck
