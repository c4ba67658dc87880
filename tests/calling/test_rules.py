import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import optimize, special

from signwise.calling.catalogue import rules_for
from signwise.calling.curves import compare
from signwise.calling.held_out.limits import chernoff_limits
from signwise.calling.held_out.ranking import Ranking
from signwise.calling.held_out.selection import select
from signwise.calling.partition import Partition

SHAPE = (6, 8)


def chernoff_limit(sizes, disagreements, *, alpha):
    one_set = np.zeros(len(sizes), int)
    return chernoff_limits(sizes, one_set, np.array([disagreements]), alpha=np.array([alpha]))[0]


def calls(ranking, rule, target):
    return select(ranking, rule, target).counts(ranking)[0]["calls"]


def hoeffding_limit(sizes, disagreements, *, alpha):
    effective_modules = sizes.sum() ** 2 / (sizes**2).sum()
    return disagreements / sizes.sum() + np.sqrt(np.log(1 / alpha) / (2 * effective_modules))


def slow_calls(estimate, held_out, rule, target):
    usable = (estimate != 0) & ~np.isnan(estimate * held_out)
    disagrees = np.sign(estimate) != np.sign(held_out)
    for threshold in np.unique(np.abs(estimate[usable])):
        chosen = usable & (np.abs(estimate) >= threshold)
        k, d = chosen.sum(), (chosen & disagrees).sum()
        if rule == "csep" and d / k <= target / 2:
            return chosen
        if rule == "confirmed" and (1 + d) / max(1, k - d) <= target:
            return chosen & ~disagrees
    return np.zeros(SHAPE, bool)


def ranking_of(estimate, held_out):
    compared = compare(estimate, np.abs(estimate), held_out, np.ones(estimate.shape, bool))
    rows = np.arange(len(estimate))
    return Ranking(Partition.of([rows]), *compared, rows, 0.95)


@given(
    arrays.arrays(
        np.float32, SHAPE, elements=st.sampled_from([*range(-9, 10), np.nan]), fill=st.nothing()
    ),
    arrays.arrays(
        np.float32, SHAPE, elements=st.sampled_from([1] * 9 + [-1, 0, np.nan]), fill=st.nothing()
    ),
    st.sampled_from(["csep", "confirmed"]),
    st.sampled_from([0.05, 0.1, 0.25, 0.5]),
)
def test_selection_equals_trying_every_threshold(estimate, agreement, rule, target):
    ranking = ranking_of(estimate, estimate * agreement)
    selection = select(ranking, rule, target)
    expected = slow_calls(estimate, estimate * agreement, rule, target)
    np.testing.assert_array_equal(selection.q_values(ranking).astype(float) <= target, expected)
    assert calls(ranking, rule, target) == expected.sum()


@pytest.mark.parametrize("rule", rules_for(holds_out=True))
def test_each_call_appears_exactly_at_its_smallest_target(rule):
    random = np.random.default_rng(0)
    effect = 3 * random.normal(size=(300, 10))
    ranking = ranking_of(*(effect + random.normal(size=(2, 300, 10))).astype(np.float32))
    selection = select(ranking, rule, 0.3)
    targets = selection.calls(ranking)[2]
    assert len(np.unique(targets)) > 2
    assert targets.min() == selection.counts(ranking)[0]["first_target"]
    for target in np.unique(targets)[::2]:
        assert calls(ranking, rule, target) == (targets <= target).sum()


@given(st.integers(1, 500), st.integers(1, 1000), st.floats(0, 0.5), st.sampled_from([0.05, 0.001]))
def test_equal_modules_give_the_binomial_limit(modules, size, csep, alpha):
    def excess(p):
        return modules * (special.rel_entr(csep, p) + special.rel_entr(1 - csep, 1 - p)) + np.log(
            alpha
        )

    expected = optimize.brentq(excess, max(csep, 1e-12), 1 - 1e-14)
    limit = chernoff_limit(np.full(modules, size), csep * modules * size, alpha=alpha)
    assert limit == pytest.approx(expected, abs=1e-6)


@given(st.lists(st.integers(1, 10_000), min_size=1, max_size=200), st.floats(0, 1))
def test_chernoff_is_never_wider_than_hoeffding(sizes, csep):
    sizes = np.array(sizes)
    tight, loose = (
        f(sizes, csep * sizes.sum(), alpha=0.05) for f in (chernoff_limit, hoeffding_limit)
    )
    assert csep - 1e-9 <= tight <= loose + 1e-9


def test_unequal_modules_against_a_general_optimiser():
    sizes, wrong = np.array([1.0, 2, 3, 5, 8] * 3), 4

    def log_tail(mean):
        def bound(t):
            worst = optimize.minimize(
                lambda u: -np.log1p(u * np.expm1(sizes * t) / sizes).sum(),
                sizes * mean / sizes.sum(),
                bounds=[(0, size) for size in sizes],
                constraints={"type": "eq", "fun": lambda u: u.sum() - mean},
                tol=1e-10,
            )
            return -worst.fun - t * (sizes.sum() - wrong)

        return optimize.minimize_scalar(bound, bounds=(0, 2), method="bounded").fun

    limit = chernoff_limit(sizes, wrong, alpha=0.05)
    assert log_tail((1 - limit) * sizes.sum()) == pytest.approx(np.log(0.05), abs=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_a_limit_does_not_depend_on_the_other_sets(seed, modules):
    random = np.random.default_rng(seed)
    sizes = random.integers(0, random.choice([3, 30_000], (40, 1)), (40, modules))
    sizes[:, 0] += 1
    wrong = (sizes.sum(axis=1) * random.random(40) ** 3 / 2).round()
    alpha = random.uniform(0.001, 0.5, 40)
    together = chernoff_limits(sizes.ravel(), np.arange(40).repeat(modules), wrong, alpha=alpha)
    for i in (0, 17, 39):
        assert together[i] == pytest.approx(chernoff_limit(sizes[i], wrong[i], alpha=alpha[i]))


def test_known_limits():
    sizes = np.full(188, 50)
    assert round(chernoff_limit(sizes, 0.02 * sizes.sum(), alpha=0.05), 3) == 0.056
    assert round(hoeffding_limit(sizes, 0.02 * sizes.sum(), alpha=0.05), 3) == 0.109
    for modules, certified in ((58, 0), (59, 59)):
        agreeing = np.ones((modules, 1), np.float32)
        assert calls(ranking_of(agreeing, agreeing), "certified", 0.1) == certified
