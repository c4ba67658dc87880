"""Each step of the consensus rule against a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from signwise.calling.consensus import activity
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.rule import Consensus
from signwise.calling.consensus.selection import (
    Confirmed,
    Tally,
    agreed,
    error_bounds,
)
from signwise.calling.curves import csep_curves
from signwise.calling.partition import Partition
from signwise.models.fitting.cross_fitting import hidden_replicates
from signwise.runtime.profile_stack import ProfileStack

SEEDS = st.integers(0, 10**6)


def profiles_of(z, size=4, balanced=False):
    """Runs of `size` conditions share their controls."""
    replicates, conditions, _ = z.shape
    sets = 1 + np.arange(conditions) // size + conditions * np.arange(replicates)[:, None]
    return ArcsinhProfiles(ProfileStack.of(z.astype(np.float32)), sets, balanced=balanced)


def priorities(z, hidden):
    rotation, rows = Rotation(profiles_of(z), hidden), np.arange(z.shape[1])
    ranker = Ranker(rotation, rows, rotation.training_scores(rows))
    return ranker.rank_keys(rotation.hidden_scores(rows))


@given(SEEDS, st.integers(2, 4), st.integers(1, 120))
def test_a_hidden_sign_never_reaches_its_priority(seed, replicates, conditions):
    random = np.random.default_rng(seed)
    z = random.normal(size=(conditions, 30)) + 2 * random.exponential(
        size=(replicates, conditions, 30)
    )
    z -= 1.4
    hidden, row = np.arange(replicates) < replicates // 2, random.integers(conditions)
    before = priorities(z, hidden)
    profile, score = z.copy(), z.copy()
    profile[hidden, row] *= -1
    score[hidden, row, 7] *= -1
    assert before[row].any()
    np.testing.assert_array_equal(priorities(profile, hidden)[row], before[row])
    np.testing.assert_allclose(priorities(score, hidden)[row, 7], before[row, 7], rtol=1e-4)


def test_noise_profiles_hold_neither_the_effects_nor_the_controls_errors():
    random = np.random.default_rng(0)
    effect, controls = random.normal(size=(40, 500)), random.normal(size=(2, 1, 500))
    profiles = profiles_of(effect + controls + random.normal(size=(2, 40, 500)), size=40)
    found = profiles.noise_profiles(profiles.present).values
    for other in (effect, np.broadcast_to(controls[0] - controls[1], effect.shape)):
        assert abs(np.corrcoef(found.ravel(), other.ravel())[0, 1]) < 0.05
    # The controls' error still counts towards their size.
    assert found.std() == pytest.approx(
        np.subtract(*profiles.stack.full()).std() / 2**0.5, rel=0.05
    )


@given(SEEDS, st.floats(0.05, 0.5))
def test_error_bounds_match_a_loop(seed, target):
    random = np.random.default_rng(seed)
    rank_key = random.integers(-1, 40, (5, 60)).astype(np.float32)
    disagrees = random.random(rank_key.shape) < 0.5 * (1 - rank_key / 40) ** 3
    members = np.split(np.arange(5), [1, 4])
    curves = csep_curves(rank_key, disagrees, Partition.of(members))
    tally = Tally(
        random.integers(0, 3, 30), random.integers(0, 40, 30).astype("f4"), random.random(30)
    )
    slow = {}
    for subset, rows in enumerate(members):
        for threshold in np.unique(rank_key[rows][rank_key[rows] >= 0]):
            inside, against = rank_key[rows] >= threshold, disagrees[rows]
            other = tally.weight[(tally.rank_key >= threshold) & (tally.subset == subset)].sum()
            wrong = max((inside & against).sum(), other)
            slow[subset, threshold] = (1 + wrong) / max(1, (inside & ~against).sum())

    def count(least):
        return Tally(*(own[tally.rank_key >= least[tally.subset]] for own in tally))

    sets, bounds = error_bounds(curves, target, count)
    hopeful = zip(sets.subset, sets.threshold, strict=True)
    np.testing.assert_allclose(bounds, [slow.pop(own) for own in hopeful])
    assert all(bound > target for bound in slow.values())


@given(SEEDS, st.integers(1, 6), st.floats(0.01, 0.5))
def test_the_pairs_with_the_fewest_votes_are_dropped(seed, rotations, target):
    random = np.random.default_rng(seed)
    sets, votes, strength = [], np.zeros(50), np.zeros(50)
    for _ in range(rotations):
        pair = np.flatnonzero(random.random(50) < random.random())
        sign, rank_key = random.choice([1, 1, 1, -1], len(pair)), random.random(len(pair))
        least = random.choice([0, 0, 1], len(pair))
        sets.append(Confirmed(pair, 0 * pair, sign, rank_key, least, np.ones(len(pair), bool)))
        for i in np.flatnonzero(least == 0):
            votes[pair[i]] += sign[i] / (least == 0).sum() / rotations
            strength[pair[i]] += rank_key[i]
    dropped, expected = 0, {}
    for pair in sorted(range(50), key=lambda i: (round(abs(votes[i]), 9), strength[i])):
        dropped += abs(votes[pair])
        if abs(dropped - target) < 1e-9:
            return  # Rounding decides a pair exactly at the cut-off.
        if dropped > target:
            expected[pair] = np.sign(votes[pair])
    assert dict(zip(*agreed(sets, target), strict=True)) == expected


@given(SEEDS, st.integers(1, 40))
def test_q_values_are_scipy_s_and_shams_move_none(seed, size):
    random = np.random.default_rng(seed)
    p = random.random(size) ** 3
    counted = np.arange(size + 3) < size + 1
    q = activity.q_values(np.append(p, [np.nan, p[0], 1]), counted)
    np.testing.assert_allclose(q[:size], stats.false_discovery_control(p))
    np.testing.assert_allclose(q[size:], [np.nan, q[0], 1])


@pytest.mark.parametrize("noise", ["shared", "heavy", "skewed"])
def test_p_values_of_pure_noise_are_not_too_small(noise):
    random, shape = np.random.default_rng(0), (2, 1500, 100)
    z = {
        "shared": random.normal(size=shape)
        + random.normal(size=(2, 1500, 3)) @ random.normal(size=(3, 100)),
        "heavy": random.standard_t(3, shape) * random.lognormal(0, 0.4, (2, 1500, 1)),
        "skewed": random.exponential(size=shape) - np.log(2),
    }[noise].astype(np.float32)
    p = Consensus(profiles_of(z, size=1500), list(np.eye(2, dtype=bool))).p_values(z[::-1])
    assert 0.005 < (p < 0.05).mean() <= 0.06
    assert (p < 0.005).mean() <= 0.008


@given(SEEDS, st.integers(2, 48), st.floats(0.1, 1))
def test_rotations_differ_and_each_checks_something(seed, replicates, density):
    profiles = np.random.default_rng(seed).random((replicates, 10)) < density
    profiles[:2, 0] = True
    planned = hidden_replicates(profiles, seed)
    assert 2 <= len({hidden.tobytes() for hidden in planned}) == len(planned) <= 6
    for hidden in planned:
        assert (profiles[hidden].any(axis=0) & profiles[~hidden].any(axis=0)).any()
