"""The steps of the `consensus` rule, on arrays.

1. Each rotation ranks the pairs without the signs of its hidden scores (`priorities`).
2. Those signs then confirm or contradict each pair, and the rotation keeps the largest confirmed
   set whose estimated share of wrong calls is within the target (`selection.error_bounds`).
3. The rotations vote, and the pairs with the fewest votes are dropped (`selection.agreed`).
4. A pair is called if its condition is active (`activity`), and the fit to all replicates gives it
   the same sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.calling.consensus import activity
from signwise.calling.consensus.priorities import Ranker
from signwise.calling.consensus.profiles import TamedProfiles
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.selection import (
    Confirmed,
    Tally,
    agreed,
    by_chance,
    error_bounds,
)
from signwise.calling.curves import Curve, compare, csep_curve

# Neither of these changes a call, and both were chosen by judgement. Each call is tried again at
# these shares of the target, to find its `min_target`.
TARGET_STEPS = (0.75, 0.5, 0.25, 0.1, 0.05, 0.01)
# The points that are kept of each rotation's curve.
CURVE_POINTS = 1000


@dataclass(frozen=True)
class Outcome:
    """What the rule makes of some conditions.

    Attributes:
        pair: The calls' positions among those conditions x genes, the most confident first.
        min_target: The smallest of the tried targets down to which each would still be made.
        q_value: Each condition's q-value.
        curves: Each rotation's curve, thinned.
        chosen: The size and the disagreements of each rotation's set.
    """

    pair: np.ndarray
    min_target: np.ndarray
    q_value: np.ndarray
    curves: list[Curve]
    chosen: np.ndarray


class Consensus:
    """The rule, prepared for one screen and one plan of rotations. It serves any estimator.

    Args:
        profiles: All the profiles.
        hidden: For each rotation, a mask of the R replicates that it hides.

    Attributes:
        noise: The contrasts among all the profiles, which serve as profiles of pure noise.
    """

    def __init__(self, profiles: TamedProfiles, hidden: Sequence[np.ndarray]) -> None:
        self._profiles = profiles
        self.rotations = [Rotation(profiles, own) for own in hidden]
        self.noise = profiles.contrasts(profiles.present)
        self._test = activity.ActivityTest(self.noise)

    def p_values(self, estimates: Sequence[np.ndarray]) -> np.ndarray:
        """Test each condition, given each rotation's P x G estimate (0 where it makes no call)."""
        return activity.p_values(
            [
                self._test.evidence(rotation, self._profiles.tame(estimate))
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ]
        )

    def select(
        self,
        estimates: Sequence[np.ndarray],
        overall: np.ndarray,
        p_values: np.ndarray,
        *,
        rows: np.ndarray,
        real: np.ndarray,
        target: float,
    ) -> Outcome:
        """Choose the calls among some conditions.

        Args:
            estimates: Each rotation's P x G estimate, 0 where it makes no call.
            overall: P x G, the fit to all replicates. No call goes against its sign.
            p_values: What `p_values` returned for them.
            rows: The positions of the conditions to choose among.
            real: For each of those, False if it is a sham.
            target: The share of wrong signs, and of active conditions without an effect, to stay
                under.
        """
        sets, curves, chosen = zip(
            *(
                self._confirm(rotation, estimate[rows], rows, real, target)
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ),
            strict=True,
        )
        q = activity.q_values(p_values[rows], real)
        pair, sign = agreed(sets, target)
        row, gene = np.divmod(pair, overall.shape[1])
        called = (q[row] <= target) & (overall[rows[row], gene] * sign > 0)
        pair, row = pair[called], row[called]
        min_target = np.full(len(pair), target)
        still = np.ones(len(pair), bool)
        for smaller in target * np.array(TARGET_STEPS):
            still &= np.isin(pair, agreed(sets, smaller)[0]) & (q[row] <= smaller)
            min_target[still] = smaller
        order = np.argsort(min_target, kind="stable")
        return Outcome(pair[order], min_target[order], q, [*curves], np.array(chosen))

    def _confirm(
        self,
        rotation: Rotation,
        estimate: np.ndarray,
        rows: np.ndarray,
        real: np.ndarray,
        target: float,
    ) -> tuple[Confirmed, Curve, tuple[int, int]]:
        """One rotation's confirmed pairs, its curve, and the size and disagreements of its set."""
        hidden = rotation.hidden_scores(rows)
        estimate = self._profiles.tame(estimate) * (hidden != 0)
        ranker = Ranker(rotation, rows, estimate)
        priority, disagrees = compare(estimate, ranker.priority(hidden), hidden, hidden != 0)
        curve = csep_curve(priority[real], disagrees[real])
        contradicted = disagrees & (priority >= 0) & real[:, None]
        bounds = error_bounds(
            curve,
            target,
            lambda least: _contradictions(
                rotation, priority, hidden, contradicted & (priority >= least)
            ),
            lambda least: by_chance(ranker, contradicted, self.noise, least),
        )
        passing = np.flatnonzero(bounds <= target)
        sets = int(passing[-1]) + 1 if len(passing) else 0
        thresholds = curve.threshold[:sets][::-1]
        pair = np.flatnonzero(~disagrees & (priority >= thresholds[:1].min(initial=np.inf)))
        own = priority.ravel()[pair]
        lowest = np.minimum.accumulate(bounds[:sets][::-1])
        confirmed = Confirmed(
            pair,
            np.sign(estimate.ravel()[pair]),
            own,
            lowest[np.searchsorted(thresholds, own, side="right") - 1],
            real[pair // estimate.shape[1]],
        )
        last = (int(curve.size[sets - 1]), int(curve.disagreements[sets - 1])) if sets else (0, 0)
        return confirmed, curve.thinned(CURVE_POINTS), last


def _contradictions(
    rotation: Rotation, priority: np.ndarray, hidden: np.ndarray, chosen: np.ndarray
) -> Tally:
    """The wrong calls that the `chosen` contradicted pairs stand for, given the noise's skew."""
    return Tally(priority[chosen], rotation.odds(np.nonzero(chosen)[1], hidden[chosen]))
