"""`by`: all the subsets judged at once, against each one judged alone."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from screens import scores_of

import signwise
from signwise.calling import api
from signwise.calling.catalogue import rules_for
from signwise.io.stored.scores import Scores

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


def assert_same_subsets(scores, fit, rtol, **options):
    def judged():
        return signwise.evaluate(scores, fit, by="label", **options).subsets

    together, alone = judged(), []
    for label, rows in api.conditions_by_label(Scores.open(scores), "label").items():
        with patch.object(api, "conditions_by_label", return_value={label: rows}):
            alone.append(judged())
    for name in ("counts", "curves", "discoveries"):
        found, *parts = (getattr(own, name).to_dict("records") for own in (together, *alone))
        expected = pd.DataFrame([row for part in parts for row in part])
        pd.testing.assert_frame_equal(pd.DataFrame(found), expected, rtol=rtol, atol=0)
    # A screen without calls is compared too, but does not count among the examples.
    assume(len(together.discoveries))


@pytest.mark.parametrize("rule", rules_for(holds_out=True))
@settings(max_examples=3)
@given(SEEDS, st.sampled_from([None, "family"]))
def test_each_subset_has_its_own_held_out_calls(rule, seed, modules):
    scores = awkward_scores(seed, 2)
    fit = signwise.fit(scores, model="raw", holdout="r2")
    # The few conditions of a subset are certified only at a lax level.
    lax = {"target": 0.9, "confidence": 0.01} if rule == "certified" else {"target": 0.2}
    rtol = 1e-6 if rule == "certified" else 0
    assert_same_subsets(scores, fit, rtol, rule=rule, modules=modules, **lax)


@settings(max_examples=6)
@given(SEEDS, st.integers(2, 4), st.sampled_from([0.1, 0.3]))
@pytest.mark.slow
def test_each_subset_has_its_own_consensus(seed, replicates, target):
    scores = awkward_scores(seed, replicates)
    fit = signwise.fit(scores, model="pca", rank=8)
    # A matrix product rounds by its number of rows, which reaches the thresholds' last digits.
    assert_same_subsets(scores, fit, 1e-5, target=target)


def test_labels_that_take_turns_keep_their_own_conditions():
    z = np.random.default_rng(0).normal(size=(2, 4, 50)) + np.c_[[9, 0, 9, 0]]
    scores = scores_of(z, label=["a", "b", "a", "b"])
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"), by="label")
    calls = result.subsets.discoveries.groupby("subset")["condition_id"].agg(set)
    assert calls.to_dict() == {"a": {"t0", "t2"}}
