"""`by`: small subsets that are judged in bundles, against each one judged alone."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from screens import scores_of

import signwise
from signwise.calling import subsets
from signwise.calling.catalogue import rules_for
from signwise.calling.consensus.priorities import Ranker
from signwise.calling.held_out.limits import chernoff_limit, chernoff_limits

SEEDS = st.integers(0, 10**6)


def awkward_scores(seed, replicates):
    """Labels of several sizes in no order, with skewed noise, ties, gaps and missing profiles."""
    random = np.random.default_rng(seed)
    effect = random.normal(size=(20, 70)) * random.choice([0, 2, 6], (20, 1))
    z = effect + 2 * random.exponential(size=(replicates, 20, 70)) - 1.4
    z = z.round(random.choice([0, 5]))
    z[random.random(z.shape) < 0.05] = np.nan
    z[random.random(z.shape[:2]) < 0.1] = np.nan
    z[1:, 0] = np.nan
    labels = [f"s{own}" for own in (99, *random.integers(0, 9, 19))]
    return scores_of(z, label=labels, family=[f"f{own}" for own in random.integers(0, 3, 20)])


def both_ways(scores, fit, **options):
    with patch.object(subsets, "_MOST_SUBSETS", 3):
        together = signwise.evaluate(scores, fit, by="label", **options)
    with patch.object(subsets, "MOST_BUNDLED_PAIRS", 0):
        return together, signwise.evaluate(scores, fit, by="label", **options)


def assert_same_subsets(together, alone, rtol):
    for name in ("counts", "curves", "discoveries"):
        tables = (getattr(own.subsets, name) for own in (together, alone))
        pd.testing.assert_frame_equal(*tables, rtol=rtol, atol=0)
    # A screen without calls is compared too, but does not count among the examples.
    assume(len(alone.subsets.discoveries))


@pytest.mark.parametrize("rule", rules_for(holds_out=True))
@settings(max_examples=3)
@given(SEEDS, st.sampled_from([None, "family"]))
def test_a_bundle_gives_each_subset_its_own_held_out_calls(rule, seed, modules):
    scores = awkward_scores(seed, 2)
    fit = signwise.fit(scores, model="raw", holdout="r2")
    # The few conditions of a subset are certified only at a lax level.
    lax = {"target": 0.9, "confidence": 0.01} if rule == "certified" else {"target": 0.2}
    found = both_ways(scores, fit, rule=rule, modules=modules, **lax)
    assert_same_subsets(*found, rtol=1e-6 if rule == "certified" else 0)


@settings(max_examples=6)
@given(SEEDS, st.integers(2, 4), st.sampled_from([0.1, 0.3]))
def test_a_bundle_gives_each_subset_its_own_consensus(seed, replicates, target):
    scores = awkward_scores(seed, replicates)
    fit = signwise.fit(scores, model="pca", rank=8)
    # A matrix product rounds by its number of rows, which reaches the thresholds' last digits.
    assert_same_subsets(*both_ways(scores, fit, target=target), rtol=1e-5)


def test_labels_that_take_turns_keep_their_own_conditions():
    z = np.random.default_rng(0).normal(size=(2, 4, 50)) + np.c_[[9, 0, 9, 0]]
    scores = scores_of(z, label=["a", "b", "a", "b"])
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"), by="label")
    calls = result.subsets.discoveries.groupby("subset")["condition_id"].agg(set)
    assert calls.to_dict() == {"a": {"t0", "t2"}}


def test_chance_priorities_of_some_pairs_are_those_of_all():
    scores, fast = awkward_scores(0, 3), Ranker.priorities_at

    def checked(ranker, pair, profiles, drawn):
        found = fast(ranker, pair, profiles, drawn)
        np.testing.assert_array_equal(
            found, [ranker.priority(profiles[d]).take(pair) for d in drawn]
        )
        return found

    with patch.object(Ranker, "priorities_at", autospec=True, side_effect=checked) as spy:
        signwise.evaluate(scores, signwise.fit(scores, model="raw"), by="label")
    assert spy.called


@given(SEEDS, st.integers(1, 30))
def test_many_limits_at_once_are_each_one_s(seed, modules):
    random = np.random.default_rng(seed)
    sizes = random.integers(0, random.choice([3, 300]), (4, modules))
    sizes[:, 0] += 1
    wrong = (sizes.sum(axis=1) * random.random(4) ** 3 / 2).round()
    alpha = random.uniform(0.001, 0.5, 4)
    slow = [chernoff_limit(*own, alpha=a) for *own, a in zip(sizes, wrong, alpha, strict=True)]
    np.testing.assert_allclose(chernoff_limits(sizes, wrong, alpha=alpha), slow, rtol=1e-6)
