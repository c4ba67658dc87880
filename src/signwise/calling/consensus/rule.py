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
from functools import partial
from typing import NamedTuple

import numpy as np

from signwise.calling.consensus import activity, constants, selection, sure
from signwise.calling.consensus.chance import by_chance, drawn_profiles
from signwise.calling.consensus.profiles import ArcsinhProfiles, NoiseProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.curves import Curves
from signwise.calling.partition import Partition, runs
from signwise.calling.q_values import adjusted_pairs, rounded_up
from signwise.runtime.blocks.lazy import Large, each_block, kept, new_matrix, picked

# Past the bins, the codes of a pair that a rotation contradicts, and of one that it cannot check.
_CONTRADICTED, _UNCHECKED = selection.N_BINS, selection.N_BINS + 1


class TestedEstimates(NamedTuple):
    """An estimator's estimates, and the tests that do not depend on any subset.

    Attributes:
        estimates: Each rotation's P x G estimate, 0 where it makes no call.
        overall: P x G, the fit to all replicates. No call goes against its sign.
        sure: P x G p-values from `sure`, NaN for a pair that may not be called.
        p_values: Each condition's.
        striking: A mask of the conditions whose replicates agree, or disagree, beyond chance.
    """

    estimates: Sequence[Large]
    overall: Large
    sure: Large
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
    pair_q: Large
    curves: list[Curves]


class Consensus:
    """The rule, prepared for one screen and one plan of rotations. Estimators can share it.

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

    def test(self, estimates: Sequence[Large], overall: Large) -> TestedEstimates:
        """Test each condition. `TestedEstimates` explains the arguments."""
        z = np.array(
            [
                self._test.evidence(rotation, estimate)
                for rotation, estimate in zip(self.rotations, estimates, strict=True)
            ]
        )
        p_sure, least_sure = kept(_sure_of_estimate, self._sure, overall, *estimates)
        p = activity.p_values(z)
        striking = np.minimum(p, activity.p_values(-z)) <= constants.STRIKING
        p = np.minimum(p, least_sure)
        return TestedEstimates(estimates, overall, p_sure, p, striking)

    def select(self, evidence: TestedEstimates, partition: Partition, real: np.ndarray) -> Outcome:
        """Find the q-values among some conditions.

        Args:
            evidence: What `test` returned.
            partition: The conditions, in their subsets.
            real: For each of those, False if it is a sham.
        """
        rows, subset = partition.rows, partition.subset
        # Calls are made in active conditions, so the idle ones' many errors are counted apart.
        group = 2 * subset + evidence.striking[rows]
        codes, tables, curves = zip(
            *(self._risks(f, evidence, partition, group, real) for f in range(len(self.rotations))),
            strict=True,
        )
        p = evidence.p_values[rows]
        q, idle = np.hstack(
            [activity.q_values_and_risks(p[own], real[own]) for own in runs(subset)]
        )
        idle, q = (constants.IDLE_WEIGHT * idle[:, None]).astype(np.float32), rounded_up(q)

        def combined(group: np.ndarray, idle: np.ndarray, *codes: np.ndarray) -> np.ndarray:
            start = group[:, None] * tables[0].shape[1]
            risks = [table.take(start + own) for table, own in zip(tables, codes, strict=True)]
            risk = selection.combined_risk(np.stack(risks))
            return np.asarray(risk + (1 - risk) * idle)

        by_risk = selection.q_values(kept(combined, group, idle, *codes), subset, real)
        by_sureness = adjusted_pairs(picked(evidence.sure, rows), partition, real)
        pair_q = kept(
            lambda a, b, q: np.fmax(rounded_up(np.minimum(a, b)), q),
            by_risk,
            by_sureness,
            q[:, None],
        )
        return Outcome(partition, q, pair_q, list(curves))

    def _risks(
        self,
        f: int,
        evidence: TestedEstimates,
        partition: Partition,
        group: np.ndarray,
        real: np.ndarray,
    ) -> tuple[Large, np.ndarray, Curves]:
        """Rotation f's code for each pair, groups x codes of their risks, and its curves."""
        rotation, rows = self.rotations[f], partition.rows
        matrices = picked(evidence.estimates[f], rows), picked(evidence.overall, rows)
        draws = (own.T for own in drawn_profiles(partition, self.noise, rotation))
        codes = new_matrix(matrices[0].shape, np.dtype(np.int16))
        counts, checked = np.zeros((5, 2 * partition.count, selection.N_BINS)), real.copy()
        count = partial(_count, rotation, self.noise)
        for block, (own, is_checked, tallies) in each_block(
            count, *matrices, rows, group, real, *draws
        ):
            codes[block] = own
            checked[block] &= is_checked
            counts[:, group[block].min() :][:, : tallies.shape[1]] += tallies
        confirmed, contradicted = counts[:2].astype(np.int64)
        wrong = counts[1:]
        if len(self.rotations) > 2:
            wrong[-1] = contradicted + constants.CHANCE_WEIGHT * (wrong[-1] - contradicted)
        wrong *= 1 + constants.FEW_CONDITIONS / (4 + partition.total(checked).repeat(2)[:, None])
        others = np.tile(np.array([1, np.nan], np.float32), (len(confirmed), 1))
        curves = selection.as_curves(*(n[::2] + n[1::2] for n in (confirmed, contradicted)))
        return codes, np.hstack([selection.risks(confirmed, wrong), others]), curves


def _sure_of_estimate(
    signed_p: np.ndarray, overall: np.ndarray, *estimates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`TestedEstimates.sure` of some conditions, and each one's least after Bonferroni."""
    judged = np.any([own != 0 for own in estimates], axis=0)
    p = np.where(signed_p * overall > 0, np.abs(signed_p), np.float32(1))
    p[~judged] = np.nan
    return p, np.fmin.reduce(p, axis=1) * judged.sum(axis=1)


def _count(
    rotation: Rotation,
    noise: NoiseProfiles,
    estimate: np.ndarray,
    overall: np.ndarray,
    *by_row: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank the pairs of some conditions in one rotation.

    Returns:
        Each pair's code, which is its bin if it is confirmed. Whether each condition was checked.
        And tallies from the lowest group on: of the confirmed pairs, and of the contradicted ones
        as they are, by their odds under skew, and in the two ways of `by_chance`.
    """
    rows, group, real, drawn, weight = by_row
    group, hidden = group - group.min(), rotation.hidden_scores(rows)
    n_groups, estimate = int(group.max()) + 1, rotation.profiles.arcsinh(estimate) * (hidden != 0)
    ranker = Ranker.of(rotation, rows, estimate, hidden)
    code = selection.cells(ranker.rank_keys(hidden, ranker.agreement), np.zeros(1, np.int32))
    cell, side = (
        code + (group * selection.N_BINS).astype(np.int32)[:, None],
        np.sign(estimate) * np.sign(hidden),
    )
    at = np.flatnonzero((side < 0) & real[:, None])
    tallies = [
        selection.tally(cell.take(np.flatnonzero((side > 0) & real[:, None])), n_groups),
        selection.tally(cell.take(at), n_groups),
        selection.tally(
            cell.take(at), n_groups, rotation.odds(at % hidden.shape[1], hidden.take(at))
        ),
        *by_chance(ranker, at, noise, (drawn.T, weight.T), group, n_groups),
    ]
    code = np.where((side > 0) & (np.sign(estimate) * overall > 0), code, _CONTRADICTED)
    return (
        np.where(side == 0, _UNCHECKED, code).astype(np.int16),
        side.any(axis=1),
        np.array(tallies),
    )
