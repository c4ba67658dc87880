"""The q-value, the interval and the t statistic of every pair, and `--min-effect`."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from screens import DESIGN, annotated, cli, saved, scores_of

import signwise
from signwise.calling.effects.moderated import Moderated
from signwise.runtime.messages import InputError
from signwise.runtime.profile_stack import ProfileStack

SEEDS = st.integers(0, 10**6)


def plates(seed=0, replicates=3, tails=30):
    """Wells whose first twelve controls repeat a bias, and the true effects of 60 drugs."""
    random = np.random.default_rng(seed)
    truth = random.normal(0, 2.5, (60, 80)) * (random.random((60, 80)) < 0.3)
    truth[30:] = 0
    bias = random.normal(0, 2, (24, 80)) * (random.random((24, 80)) < 0.05)
    bias[12:] = 0
    noise = random.standard_t(tails, (replicates, 84, 80)) * random.lognormal(0, 0.3, 80)
    wells = annotated(
        np.vstack(np.vstack([truth, bias]) + noise).astype(np.float32),
        drug=[*(f"t{i}" for i in range(60)), *["ctrl"] * 24] * replicates,
        rep=np.repeat([f"r{i}" for i in range(replicates)], 84),
        place=[f"p{i}" for i in range(84)] * replicates,
    )
    return wells, truth


def scored(wells, **options):
    return signwise.zscore(wells, **DESIGN, method="difference", **options)


@pytest.mark.parametrize(
    ("shams", "holdout", "options"),
    [
        (None, (), {}),
        ("place", (), {}),
        ("place", (), {"min_effect": 1}),
        ("place", "r0", {}),
        (None, "r0", {"rule": "csep"}),
        (None, "r0", {"min_effect": 1}),
    ],
)
def test_the_calls_at_any_target_are_the_pairs_at_or_under_it(shams, holdout, options):
    scores = scored(plates()[0], sham_column=shams)
    fit = signwise.fit(scores, model="raw", holdout=holdout)
    q = signwise.evaluate(scores, fit, **options).results.layers["q_value"]
    counts = []
    for target in (0.013, 0.05, 0.1, 0.27, 0.5):
        result = signwise.evaluate(scores, fit, target=target, **options)
        layers = result.results.layers
        np.testing.assert_array_equal(layers["q_value"], q)
        np.testing.assert_array_equal(layers["min_target"], q)
        np.testing.assert_array_equal(layers["call"] != 0, q.astype(float) <= target)
        calls = result.discoveries
        np.testing.assert_array_equal(np.sort(calls["q_value"]), np.sort(q[q <= target]))
        assert calls["q_value"].equals(calls["min_target"])
        counts.append(len(calls))
    assert counts[-1] > counts[2] > 30


def test_every_output_holds_the_same_numbers(tmp_path):
    wells = plates()[0]
    wells.obs["t"] = "24h"
    scores = saved(scored(wells, context="t"), tmp_path / "s.h5ad")
    fit = saved(signwise.fit(scores, model="raw"), tmp_path / "f.h5ad")
    cli("evaluate", scores, fit, "-o", tmp_path, "--all-pairs", "--min-effect", 0.5)
    results = ad.read_h5ad(tmp_path / "results.h5ad")
    calls = pd.read_csv(tmp_path / "discoveries.tsv", sep="\t")
    pairs = pd.read_parquet(tmp_path / "all_pairs.parquet")
    assert len(calls) == (pairs["q_value"] <= 0.1).sum() > 100
    for table in (calls, pairs):
        assert set(table["t"]) == {"24h"}
        at = (
            results.obs_names.get_indexer(table["condition_id"]),
            results.var_names.get_indexer(table["gene"]),
        )
        for name in ("q_value", "min_target", "ci_low", "ci_high", "signwise_t"):
            layer = results.layers[name.removeprefix("signwise_")]
            np.testing.assert_allclose(table[name], layer[at], rtol=1e-6)
    assert "exceeds 0.5" in (tmp_path / "methods.txt").read_text()


@pytest.mark.parametrize(("replicates", "tails"), [(2, 30), (3, 3), (6, 5)])
def test_the_intervals_cover_the_truth(replicates, tails):
    covered = []
    for seed in range(4):
        wells, truth = plates(seed, replicates, tails)
        scores = scored(wells)
        layers = signwise.evaluate(scores, signwise.fit(scores, model="raw")).results.layers
        covered.append((layers["ci_low"] <= truth) & (truth <= layers["ci_high"]))
    assert 0.935 < np.mean(covered) < 0.97


@given(SEEDS)
@settings(max_examples=10)
def test_with_many_replicates_t_and_its_interval_are_students(seed):
    random = np.random.default_rng(seed)
    values = random.normal(1, random.lognormal(0, 1, (4, 30)), (300, 4, 30)).astype(np.float32)
    found = Moderated.of(ProfileStack.of(values), np.arange(1200).reshape(300, 4)).layers()
    plain = stats.ttest_1samp(values, 0)
    np.testing.assert_allclose(found["t"], plain.statistic, rtol=0.1)
    low, high = plain.confidence_interval()
    assert np.median((found["ci_high"] - found["ci_low"]) / (high - low)) == pytest.approx(1, 0.01)


def test_t_borrows_no_effect():
    z = np.random.default_rng(0).normal(size=(3, 30, 60))
    moved = z + 5 * (np.arange(60) < 20) * (np.arange(30) < 10)[:, None]
    before, after = (
        signwise.evaluate(own, signwise.fit(own)).results.layers["t"]
        for own in map(scores_of, (z, moved))
    )
    np.testing.assert_allclose(after[10:], before[10:], rtol=1e-3, atol=1e-4)
    assert np.median(after[:10, :20]) > 6


def test_min_effect_holds_the_target_where_a_filter_by_size_does_not():
    random = np.random.default_rng(0)
    truth = random.choice([0, -2.8, 2.8, 7], (40, 200), p=[0.6, 0.18, 0.18, 0.04])
    scores = scores_of(truth + random.normal(size=(3, 40, 200)))
    fit = signwise.fit(scores, model="raw")
    plain, sized = (signwise.evaluate(scores, fit, min_effect=own).results for own in (0, 3))
    filtered = (plain.layers["call"] != 0) & (np.abs(plain.X) > 3)
    called = sized.layers["call"] != 0
    assert (truth[called] < 3).mean() <= 0.1 < 0.5 < (truth[filtered] < 3).mean()
    assert called[truth == 7].mean() > 0.95
    assert "over 50" in signwise.evaluate(scores, fit, min_effect=50).summary["why_empty"]


@pytest.mark.parametrize("size", [-1, np.nan, np.inf])
def test_a_senseless_min_effect_is_refused(size):
    scores = scored(plates()[0])
    with pytest.raises(InputError, match="min_effect"):
        signwise.evaluate(scores, signwise.fit(scores, model="raw"), min_effect=size)


@pytest.mark.parametrize("model", ["raw", "robust"])
@pytest.mark.parametrize(("replicates", "conditions"), [(2, 1), (2, 100), (3, 5), (4, 100)])
def test_three_sure_genes_are_called_and_an_outlier_is_not(model, replicates, conditions):
    z = np.random.default_rng(1).normal(size=(replicates, conditions, 1000))
    z[:, 0, :3] += [8, -8, 8]
    z[0, 0, 3], z[1:, 0, 3] = 40, 0.5
    scores = scores_of(z)
    calls = signwise.evaluate(scores, signwise.fit(scores, model=model)).to_anndata().X
    assert calls[0, :4].tolist() == [1, -1, 1, 0]
    assert np.count_nonzero(calls) <= 4
