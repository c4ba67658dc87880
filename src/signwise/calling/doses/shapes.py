"""The curves of the NTP's genomic dose-response modelling, and one that rises and falls.

Each is a + b f(dose), where f(0) = 0. So for given parameters of f, a fit is linear.
"""

from itertools import product

import numpy as np
import pandas as pd

TURNING = "gain-loss"
PARAMETERS = ("model", "k", "power", "turn", "loss")
# How many each model has, with a and b.
N_PARAMETERS = {"linear": 2, "power": 3, "exponential 3": 4, "exponential 4": 3}
N_PARAMETERS |= {"exponential 5": 4, "Hill": 4, TURNING: 5}
_POWERS = (1, 1.5, 2, 3, 5)
_STEPS_PER_DECADE = 6
# The NTP distrusts a Hill curve whose midpoint lies under this share of the lowest dose.
_LOWEST_MIDPOINT = 1 / 3


def candidates(doses: np.ndarray) -> pd.DataFrame:
    """A grid of the `PARAMETERS` that these sorted doses, all above zero, can tell."""
    lowest, top = doses[0], doses[-1]
    steps = int(np.log10(top / lowest / _LOWEST_MIDPOINT) * _STEPS_PER_DECADE) + 2
    middle = np.geomspace(lowest * _LOWEST_MIDPOINT, top, steps)
    rows: list[tuple[str, float, float, float, float]] = [("linear", top, 1, 0, 0)]
    rows += [("power", top, power, 0, 0) for power in (1.25, 1.5, 2, 3, 4, 6, 10)]
    rows += [("exponential 3", top / k, power, 0, 0) for k, power in product((1, 1.5), (1, 2))]
    rows += [("exponential 4", k, 1, 0, 0) for k in (*middle, 2 * top)]
    for model, powers in (("exponential 5", _POWERS[1:-1]), ("Hill", _POWERS)):
        rows += [(model, k, power, 0, 0) for k, power in product(middle, powers)]
    rises, turns = middle[::2], middle[:0:-2]
    rows += [
        (TURNING, k, power, turn, loss)
        for k, turn, power, loss in product(rises, turns, (2, 4), (0.6, 1, 1.6))
        if turn > max(k, lowest)
    ]
    table = pd.DataFrame(rows, columns=PARAMETERS)
    # The few values on the grid of a curve that turns cost less than a parameter each.
    most = len(doses) + 1 + (table["model"] == TURNING)
    return table[table["model"].map(N_PARAMETERS) <= most].reset_index(drop=True)


def shape(parameters: pd.DataFrame, doses: np.ndarray) -> np.ndarray:
    """Curves x doses: f for each row of `PARAMETERS`."""
    model, k, power, turn, loss = (parameters[own].to_numpy()[:, None] for own in PARAMETERS)
    x = (doses / k.astype(float)) ** power.astype(float)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        late = 1 / (1 + (turn.astype(float) / doses) ** power.astype(float))
        cases = [
            (np.isin(model, ["linear", "power"]), x),
            (model == "exponential 3", np.expm1(x)),
            (model == "Hill", x / (1 + x)),
            (model == TURNING, x / (1 + x) * (1 - loss.astype(float) * late)),
        ]
    return np.select([own for own, _ in cases], [own for _, own in cases], -np.expm1(-x))
