import numpy as np
import pytest

from signwise.models.numerics.optimise import maximise


def search(fails, value=np.nan, slope=np.nan):
    """Climb from 0 towards 3, on a hill that gives `value` and `slope` wherever it `fails`."""

    def objective(parameters):
        x = parameters["x"]
        if fails(x[0]):
            return value, {"x": np.full(1, slope)}
        return float(-np.hypot(1, x[0] - 3)), {"x": (3 - x) / np.hypot(1, x - 3)}

    start, bounds = {"x": np.zeros(1)}, {"x": (-99, 99)}
    found, trace, converged = maximise(
        objective, start, bounds, iterations=100, least_gain=1e-9, units={"x": 1.0}
    )
    return found["x"][0], trace, converged


FAILURES = [(np.nan, np.nan), (np.nan, 0), (-np.inf, 0), (np.inf, 0), (-1.0, np.nan)]


@pytest.mark.parametrize(("value", "slope"), FAILURES)
def test_an_objective_that_is_never_finite_has_not_converged(value, slope):
    x, _, converged = search(lambda _: True, value, slope)
    assert (x, converged) == (0, False)


@pytest.mark.parametrize(("value", "slope"), FAILURES)
def test_a_search_that_is_blocked_keeps_its_best_point(value, slope):
    x, trace, converged = search(lambda x: x > 2, value, slope)
    assert (0 < x <= 2, converged) == (True, False)
    assert np.isfinite(trace).all()
    assert trace == sorted(trace)


def test_a_step_too_far_is_taken_back():
    overshot = []
    x, _, converged = search(lambda x: x > 3.5 and not overshot.append(x))
    assert (x, converged, bool(overshot)) == (pytest.approx(3, abs=1e-4), True, True)
