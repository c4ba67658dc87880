"""Each step of the consensus rule against a slow, obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from signwise.calling.consensus import activity, constants, selection
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.ranking import Ranker
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.rule import Consensus
from signwise.calling.q_values import adjusted, rounded_up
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
    y = rotation.hidden_scores(rows)
    ranker = Ranker.of(rotation, rows, rotation.training_scores(rows), y)
    return ranker.rank_keys(y, ranker.agreement)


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


@given(SEEDS)
def test_risks_are_the_least_rising_shares_that_cover_the_wrong_calls(seed):
    random = np.random.default_rng(seed)
    confirmed, wrong = np.zeros((1, selection.N_BINS)), np.zeros((2, 1, selection.N_BINS))
    confirmed[0, :12], wrong[:, 0, :12] = random.integers(1, 40, 12), random.poisson(3, (2, 12))
    calls = np.append(0, confirmed[0, :12].cumsum())
    errors = np.append(0, 1 + wrong[:, 0, :12].cumsum(axis=1).max(axis=0))
    slow = [
        max(
            min(
                (errors[last] - errors[first]) / (calls[last] - calls[first])
                for last in range(i + 1, 13)
            )
            for first in range(i + 1)
        )
        for i in range(12)
    ]
    found = selection.risks(confirmed, wrong)[0, :12]
    np.testing.assert_allclose(found, np.minimum(slow, 1), rtol=1e-5)


@given(SEEDS, st.integers(1, 7))
def test_a_pairs_risk_is_the_mean_of_its_lowest(seed, rotations):
    random = np.random.default_rng(seed)
    risks = random.choice([np.nan, 1, *random.random(4)], (rotations, 30)).astype(np.float32)
    slow = []
    for own in risks.T:
        # Three copies of each make the ignored third a whole number of them.
        known = np.sort(own[~np.isnan(own)]).repeat(3)
        kept = round(len(known) * (1 - constants.IGNORED_SHARE))
        slow.append(known[:kept].mean() if kept else 1)
    np.testing.assert_allclose(selection.combined_risk(risks), slow, rtol=1e-5)


@given(SEEDS)
def test_a_pairs_q_value_is_the_mean_risk_of_the_safer_real_pairs_of_its_subset(seed):
    risk = np.random.default_rng(seed).choice(2.0 ** -np.arange(8), (5, 40)).astype(np.float32)
    subset, real = np.array([0, 0, 0, 1, 1]), np.array([True, True, False, True, True])
    found = selection.q_values(risk, subset, real)
    for (row, gene), own in np.ndenumerate(risk):
        others = risk[real & (subset == subset[row])]
        safer = others[others <= own]
        slow = safer.mean() if own < 1 and len(safer) else own
        assert found[row, gene] == pytest.approx(max(slow, own**2), rel=1e-5)


@given(st.integers(1, 999), st.integers(0, 6))
def test_a_q_value_at_the_target_passes_it_in_any_precision(digits, power):
    target = digits / 10 ** (3 + power)
    at, over = rounded_up(np.array([target, target * 1.00001], np.float32))
    assert float(at) <= target < float(over) <= 1.002 * target
    assert at <= np.float32(target) < over


@given(SEEDS, st.integers(1, 40))
def test_q_values_are_scipy_s_and_shams_move_none(seed, size):
    random = np.random.default_rng(seed)
    p = random.random(size) ** 3
    counted = np.arange(size + 3) < size + 1
    q = adjusted(np.append(p, [np.nan, p[0], 1]), counted, size)
    np.testing.assert_allclose(q[:size], stats.false_discovery_control(p))
    np.testing.assert_allclose(q[size:], [np.nan, q[0], 1])


def test_a_conditions_risk_is_the_share_of_idle_ones_near_its_p_value():
    random = np.random.default_rng(0)
    idle = random.random(40_000) < 0.6
    p = np.where(idle, random.random(len(idle)), random.exponential(0.01, len(idle)))
    q, risk = activity.q_values_and_risks(p, np.ones(len(p), bool))
    assert idle[q <= 0.1].mean() == pytest.approx(0.1, abs=0.01)
    for low, high in [(0, 0.1), (0.1, 0.5), (0.5, 1)]:
        near = (low < risk) & (risk <= high)
        assert idle[near].mean() == pytest.approx(risk[near].mean(), abs=0.02)


@pytest.mark.parametrize("noise", ["shared", "heavy", "skewed"])
def test_p_values_of_pure_noise_are_not_too_small(noise):
    random, shape = np.random.default_rng(0), (2, 1500, 100)
    z = {
        "shared": random.normal(size=shape)
        + random.normal(size=(2, 1500, 3)) @ random.normal(size=(3, 100)),
        "heavy": random.standard_t(3, shape) * random.lognormal(0, 0.4, (2, 1500, 1)),
        "skewed": random.exponential(size=shape) - np.log(2),
    }[noise].astype(np.float32)
    rule = Consensus(profiles_of(z, size=1500), list(np.eye(2, dtype=bool)))
    p = rule.test(z[::-1], z.mean(axis=0)).p_values
    assert 0.005 < (p < 0.05).mean() <= 0.06
    assert (p < 0.005).mean() <= 0.008


@given(SEEDS, st.integers(2, 48), st.floats(0.1, 1))
def test_rotations_differ_and_each_checks_something(seed, replicates, density):
    profiles = np.random.default_rng(seed).random((replicates, 10)) < density
    profiles[:2, 0] = True
    planned = hidden_replicates(profiles, np.random.default_rng(seed).permutation(replicates))
    assert 2 <= len({hidden.tobytes() for hidden in planned}) == len(planned) <= 12
    for hidden in planned:
        assert (profiles[hidden].any(axis=0) & profiles[~hidden].any(axis=0)).any()
