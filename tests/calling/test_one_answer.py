"""No label, order or seed may change the calls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import LAYOUTS, annotated, scores_of

import signwise
from signwise.runtime.messages import InputError

SEEDS = st.integers(0, 10**6)


def weak_screen(replicates):
    random = np.random.default_rng(replicates)
    truth = random.normal(0, 4 / replicates**0.5, (40, 120)) * (random.random((40, 120)) < 0.2)
    truth[20:] = 0
    return truth + random.gamma(2, 0.7, (replicates, 40, 120)) - 1.4


def calls_of(z, **options):
    scores = scores_of(z)
    return signwise.evaluate(scores, signwise.fit(scores, **options)).to_anndata().X


@given(SEEDS, st.sampled_from([2, 3, 4, 5, 12]))
@settings(max_examples=10)
def test_no_name_or_order_matters(seed, replicates):
    z, random = weak_screen(replicates), np.random.default_rng(seed)
    order = [random.permutation(size) for size in z.shape]
    calls = calls_of(z, model="raw")
    assert np.count_nonzero(calls) > 50
    np.testing.assert_array_equal(
        calls_of(z[np.ix_(*order)], model="raw"), calls[np.ix_(*order[1:])]
    )


@pytest.mark.slow
def test_the_seed_barely_matters_with_many_replicates():
    first, second = (calls_of(weak_screen(12), seed=seed) for seed in (0, 1))
    assert (first != second).sum() <= 0.02 * np.count_nonzero(first)


def animals():
    """Four in each group but the last, and eight controls."""
    values = np.random.default_rng(0).poisson(20, (31, 40)).astype(np.float32)
    return annotated(values, drug=[*["ctrl"] * 8, *np.repeat(list("abcdef"), 4)[:-1]])


def unpaired(wells, **options):
    design = {"treatment": "drug", "control": "ctrl", "method": "difference", "log_cpm": True}
    return signwise.zscore(wells, **design, unpaired=True, **options)


@given(SEEDS, st.sampled_from(list(LAYOUTS)))
@settings(max_examples=10)
def test_unpaired_samples_are_dealt_alike_whatever_their_names_and_order(seed, layout):
    wells, random = animals(), np.random.default_rng(seed)
    other = wells[random.permutation(31)][:, random.permutation(40)].copy()
    other.obs_names, other.X = wells.obs_names, LAYOUTS[layout](other.X)
    first, second = (unpaired(own).to_df() for own in (wells, other))
    assert first.shape == (23, 40)
    np.testing.assert_allclose(second.loc[first.index, first.columns], first, atol=1e-4)


def test_unpaired_samples_have_no_replicate_column():
    with pytest.raises(InputError, match="numbers them itself"):
        unpaired(animals(), replicate="@id")


@pytest.mark.parametrize("prefix", ["", "plate"])
def test_a_replicate_that_may_be_a_running_number_gets_a_note(prefix, caplog):
    wells = animals()
    wells.obs["rep"] = [f"{prefix}{i % 4}" for i in range(31)]
    with caplog.at_level("INFO", "signwise"):
        signwise.zscore(
            wells, treatment="drug", control="ctrl", replicate="rep", method="difference"
        )
    assert ("put `unpaired=True` in its place" in caplog.text) == (not prefix)
