"""The steps of the `consensus` rule, on arrays.

1. Each rotation ranks the pairs without the signs of its hidden scores (`ranking`).
2. Those signs then confirm or contradict each pair, and the rotation keeps the largest confirmed
   set whose estimated share of wrong calls is within the target (`selection.error_bounds`).
3. The rotations vote, and the pairs with the fewest votes are dropped (`selection.agreed`).
4. A pair is called if its condition is active (`activity`), and the fit to all replicates gives it
   the same sign.
5. The calls and the active conditions must stand out from the shams (`shams`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from signwise.calling.consensus import activity
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.selection import (
    Confirmed,
    Tally,
    agreed,
    by_chance,
    error_bounds,
)
from signwise.calling.curves import LEFT_OUT, Chosen, Curves, compare, csep_curves
from signwise.calling.partition import Partition, runs

# The points that are kept of each rotation's curve.
_CURVE_POINTS = 1000


@dataclass(frozen=True)
class Outcome:
    """What the rule makes of the conditions of a partition.

    Attributes:
        partition: Those conditions.
        overall: P x G, the fit to all replicates. No call goes against its sign.
        q_value: Each condition's q-value, inside its subset.
        confirmed: Each rotation's confirmed pairs.
        curves: Each rotation's curves, thinned.
        chosen: Rotations x 2 x subsets, the size and the disagreements of each chosen set.
    """

    partition: Partition
    overall: np.ndarray
    q_value: np.ndarray
    confirmed: list[Confirmed]
    curves: list[Curves]
    chosen: np.ndarray

    def calls(self, target: float) -> tuple[np.ndarray, np.ndarray]:
        """The calls at this target, or a smaller one: their rows of the partition, and genes."""
        pair, sign = agreed(self.confirmed, target)
        own, gene = np.divmod(pair, self.overall.shape[1])
        overall = self.overall[self.partition.rows[own], gene]
        called = (self.q_value[own] <= target) & (overall * sign > 0)
        return own[called], gene[called]


class Consensus:
    """The rule, prepared for one screen and one plan of rotations. It serves any estimator.

    Args:
        profiles: All the profiles.
        hidden: For each rotation, a mask of the R replicates that it hides.

    Attributes:
        noise: The profiles of pure noise, from all the replicates.
    """

    def __init__(self, profiles: ArcsinhProfiles, hidden: Sequence[np.ndarray]) -> None:
        self._profiles = profiles
        self.rotations = [Rotation(profiles, own) for own in hidden]
        self.noise = profiles.noise_profiles(profiles.present)
        self._test = activity.ActivityTest(self.noise)

    def p_values(self, estimates: Sequence[np.ndarray]) -> np.ndarray:
        """Test each condition, given each rotation's P x G estimate (0 where it makes no call)."""
        return activity.p_values(
            [
                self._test.evidence(rotation, self._profiles.arcsinh(estimate))
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ]
        )

    def select(
        self,
        estimates: Sequence[np.ndarray],
        overall: np.ndarray,
        p_values: np.ndarray,
        *,
        partition: Partition,
        real: np.ndarray,
        target: float,
    ) -> Outcome:
        """Choose the calls among some conditions.

        Args:
            estimates: Each rotation's P x G estimate, 0 where it makes no call.
            overall: P x G, the fit to all replicates. No call goes against its sign.
            p_values: What `p_values` returned for them.
            partition: The conditions to choose among, in their subsets.
            real: For each of those, False if it is a sham.
            target: The share of wrong signs, and of active conditions without an effect, to stay
                under.
        """
        rows = partition.rows
        sets, curves, chosen = zip(
            *(
                self._confirm(rotation, estimate[rows], partition, real, target)
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ),
            strict=True,
        )
        p = p_values[rows]
        q = np.concatenate([activity.q_values(p[own], real[own]) for own in runs(partition.subset)])
        return Outcome(partition, overall, q, [*sets], [*curves], np.array(chosen))

    def _confirm(
        self,
        rotation: Rotation,
        estimate: np.ndarray,
        partition: Partition,
        real: np.ndarray,
        target: float,
    ) -> tuple[Confirmed, Curves, list[np.ndarray]]:
        """One rotation's confirmed pairs, its curves, and its sets' sizes and disagreements."""
        hidden, subset = rotation.hidden_scores(partition.rows), partition.subset
        estimate = self._profiles.arcsinh(estimate) * (hidden != 0)
        ranker = Ranker(rotation, partition.rows, estimate)
        rank_key, disagrees = compare(estimate, ranker.rank_keys(hidden), hidden, hidden != 0)
        counted = np.where(real[:, None], rank_key, LEFT_OUT)
        curves = csep_curves(counted, disagrees, partition)
        contradicted = disagrees & (counted >= 0)

        def by_skew(least: np.ndarray) -> Tally:
            """The wrong calls that the contradicted pairs stand for, given the noise's skew."""
            row, gene = at = np.nonzero(contradicted & (rank_key >= least[subset, None]))
            return Tally(subset[row], rank_key[at], rotation.odds(gene, hidden[at]))

        by_noise = partial(by_chance, ranker, partition, contradicted, self.noise)
        chosen = Chosen.of(*error_bounds(curves, target, by_skew, by_noise), target)
        pair = np.flatnonzero(~disagrees & (rank_key >= chosen.threshold[subset, None]))
        row, own = pair // estimate.shape[1], rank_key.take(pair)
        sign, least_target = np.sign(estimate.take(pair)), chosen.least_targets(subset[row], own)
        confirmed = Confirmed(pair, subset[row], sign, own, least_target, real[row])
        return confirmed, curves.thinned(_CURVE_POINTS), [chosen.size, chosen.disagreements]
