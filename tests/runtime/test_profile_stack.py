"""The profiles that exist, against the full array of replicates x conditions x genes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from screens import scores_of

from signwise.io.stored.scores import Scores
from signwise.runtime.profile_stack import ProfileStack

SEEDS = st.integers(0, 10**6)


def with_gaps(random, filled):
    z = random.normal(size=(5, 7, 4)).astype(np.float32)
    z[random.random(z.shape) < 0.2] = np.nan
    z[random.random(z.shape[:2]) >= filled] = np.nan
    return z


@given(SEEDS, st.sampled_from([0, 0.3, 1]))
def test_a_stack_answers_as_the_full_array_does(seed, filled):
    random = np.random.default_rng(seed)
    z = with_gaps(random, filled)
    stack, same = ProfileStack.of(z), np.testing.assert_array_equal
    same(stack.full(), z)
    replicates, conditions = random.random(5) < 0.5, random.permutation(7)[:4]
    same(stack.take(replicates, conditions).full(), z[np.ix_(replicates, conditions)])
    same(stack.sum_and_count(), (np.nansum(z, axis=0), (~np.isnan(z)).sum(axis=0)))
    weight = random.random((5, 7))
    total = stack.holding(np.nan_to_num(stack.values)).total(weight[stack.present])
    same(total, np.nansum(z * weight[:, :, None], axis=0))
    padded = ProfileStack(z.reshape(-1, 4), np.ones((5, 7), bool))
    same(padded.without_empty().present, stack.present)
    same(padded.without_empty().values, stack.values)


def test_scores_give_their_profiles_in_any_row_order():
    random = np.random.default_rng(0)
    z, kept = random.normal(size=(5, 7, 4)).astype(np.float32), random.permutation(35)[:25]
    scores = Scores.open(scores_of(z)[kept].copy())
    z[~np.isin(np.arange(35), kept).reshape(5, 7)] = np.nan
    np.testing.assert_array_equal(
        scores.profiles(["r4", "r2"]).values, ProfileStack.of(z[[3, 1]]).values
    )
