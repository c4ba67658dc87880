"""The steps of the `consensus` rule, on arrays. None of them knows the target.

1. Each condition is tested for any effect (`activity`).
2. Each rotation ranks the pairs without the signs of its hidden scores (`ranking`).
3. Those signs then confirm or contradict each pair. The contradicted ones tell the risk that a
   confirmed pair of any rank is wrong (`selection.risks`).
4. The rotations' risks are averaged, raised by the chance that the condition has no effect, and
   give the q-values (`selection`).
5. A pair that every replicate shows beyond doubt has a q-value of its own (`sure`). No pair's is
   lower than its condition's.
6. The calls and the active conditions must stand out from the shams (`shams`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from signwise.calling.consensus import activity, constants, selection, sure
from signwise.calling.consensus.chance import by_chance, drawn_profiles
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.curves import Curves
from signwise.calling.partition import Partition, runs
from signwise.calling.q_values import adjusted_pairs, rounded_up


class TestedEstimates(NamedTuple):
    """An estimator's estimates, and the tests that do not depend on any subset.

    Attributes:
        estimates: Each rotation's P x G estimate, 0 where it makes no call.
        overall: P x G, the fit to all replicates. No call goes against its sign.
        sure: P x G p-values from `sure`, NaN for a pair that may not be called.
        p_values: Each condition's.
        striking: A mask of the conditions whose replicates agree, or disagree, beyond chance.
    """

    estimates: Sequence[np.ndarray]
    overall: np.ndarray
    sure: np.ndarray
    p_values: np.ndarray
    striking: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """What the rule makes of the conditions of a partition, each inside its subset.

    Attributes:
        partition: Those conditions.
        condition_q: Their q-values, NaN for one that could not be tested.
        pair_q: Conditions x genes of q-values, 1 for a pair that is never called.
        curves: Each rotation's curves.
    """

    partition: Partition
    condition_q: np.ndarray
    pair_q: np.ndarray
    curves: list[Curves]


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
        self._sure = sure.signed_p_values(profiles, self.noise)

    def test(self, estimates: Sequence[np.ndarray], overall: np.ndarray) -> TestedEstimates:
        """Test each condition. `TestedEstimates` explains the arguments."""
        z = np.array(
            [
                self._test.evidence(rotation, self._profiles.arcsinh(estimate))
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ]
        )
        judged = np.any([own != 0 for own in estimates], axis=0)
        p_sure = np.where(self._sure * overall > 0, np.abs(self._sure), np.float32(1))
        p_sure[~judged] = np.nan
        p = activity.p_values(z)
        striking = np.minimum(p, activity.p_values(-z)) <= constants.STRIKING
        p = np.minimum(p, np.fmin.reduce(p_sure, axis=1) * judged.sum(axis=1))
        return TestedEstimates(estimates, overall, p_sure, p, striking)

    def select(self, evidence: TestedEstimates, partition: Partition, real: np.ndarray) -> Outcome:
        """Find the q-values among some conditions.

        Args:
            evidence: What `test` returned.
            partition: The conditions, in their subsets.
            real: For each of those, False if it is a sham.
        """
        rows, curves = partition.rows, []
        risks = np.empty((len(self.rotations), len(rows), evidence.overall.shape[1]), np.float32)
        for f in range(len(self.rotations)):
            risks[f], own = self._risks(f, evidence, partition, real)
            curves.append(own)
        p = evidence.p_values[rows]
        by_subset = [
            activity.q_values_and_risks(p[own], real[own]) for own in runs(partition.subset)
        ]
        q, idle = np.hstack(by_subset)
        risk = selection.combined_risk(risks)
        risk += (1 - risk) * (constants.IDLE_WEIGHT * idle[:, None]).astype(np.float32)
        pair_q = selection.q_values(risk, partition.subset, real)
        pair_q = np.minimum(pair_q, adjusted_pairs(evidence.sure[rows], partition, real))
        q = rounded_up(q)
        return Outcome(partition, q, np.fmax(rounded_up(pair_q), q[:, None]), curves)

    def _risks(
        self, f: int, evidence: TestedEstimates, partition: Partition, real: np.ndarray
    ) -> tuple[np.ndarray, Curves]:
        """Rotation f's risks, NaN for a pair that it cannot check, and its curves."""
        rotation, rows = self.rotations[f], partition.rows
        hidden = rotation.hidden_scores(rows)
        estimate = self._profiles.arcsinh(evidence.estimates[f][rows]) * (hidden != 0)
        ranker = Ranker.of(rotation, rows, estimate, hidden)
        # Calls are made in active conditions, so the idle ones' many errors are counted apart.
        group, n_groups = 2 * partition.subset + evidence.striking[rows], 2 * partition.count
        cell = selection.cells(ranker.rank_keys(hidden, ranker.agreement), group[:, None])
        side = np.sign(estimate) * np.sign(hidden)
        at = np.nonzero((side < 0) & real[:, None])
        confirmed = selection.tally(cell[(side > 0) & real[:, None]], n_groups)
        contradicted = selection.tally(cell[at], n_groups)
        by_skew = selection.tally(cell[at], n_groups, rotation.odds(at[1], hidden[at]))
        draws = drawn_profiles(partition, self.noise, rotation)
        by_luck, by_noise = by_chance(ranker, at, self.noise, draws, group, n_groups)
        if len(self.rotations) > 2:
            by_noise = contradicted + constants.CHANCE_WEIGHT * (by_noise - contradicted)
        n_conditions = partition.total(real & side.any(axis=1)).repeat(2)
        wrong = np.array([contradicted, by_skew, by_luck, by_noise])
        wrong *= 1 + constants.FEW_CONDITIONS / (4 + n_conditions[:, None])
        risk = selection.risks(confirmed, wrong).take(cell)
        risk[(side < 0) | ~(np.sign(estimate) * evidence.overall[rows] > 0)] = 1
        risk[side == 0] = np.nan
        return risk, selection.as_curves(*(n[::2] + n[1::2] for n in (confirmed, contradicted)))
