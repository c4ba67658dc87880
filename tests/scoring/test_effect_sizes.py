import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from screens import DESIGN, LAYOUTS, annotated, cells

import signwise
from signwise.runtime.blocks.plan import Plan
from signwise.scoring.reading import starting

BULK = {"method": "difference", "log_cpm": True}
ANALYSES = {
    "ranks": {"batch": "plate"},
    "ranks unscaled": {"library_size": "none", "sham": 1},
    "each": {"separator": "|", "multiple": "each", "batch": "plate"},
    "combine": {"separator": "|", "multiple": "combine", "top_genes": 5},
    "robust": {"method": "robust"},
    "robust counts": {"method": "robust", "log_cpm": True, "reference": "plate"},
    "difference": {"method": "difference", "context": "line"},
    "median ratio": BULK | {"library_size": "median-ratio", "genes": ["g1", "g2", "g5"]},
    "pseudobulk": BULK | {"pseudobulk": True, "batch": "plate", "sham": 1, "min_cells": 5},
    "pseudobulk ratio": BULK | {"pseudobulk": True, "library_size": "median-ratio"},
    "pseudobulk unscaled": {"method": "difference", "pseudobulk": True},
    "covariates": BULK | {"covariate": ["plate", "line"], "size_genes": ["g0", "g3"]},
    "ranks matched": {"covariate": "line", "genes": ["g1", "g2"]},
    "each matched": {"separator": "|", "multiple": "each", "covariate": "line"},
    "centred": {"method": "difference", "log": True, "centre": True},
    "precomputed": {"method": "precomputed"},
}


def everything(scores):
    return {"X": scores.X, **{name: layer for name, layer in scores.layers.items() if name}}


def mixed_cells():
    return cells(drugs=["a", "a|b", "c|b"])


def direct_ratio(treated, controls):
    return np.log2(treated.sum(0) / treated.sum() / (controls.sum(0) / controls.sum()))


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.slow
def test_no_layout_thread_or_budget_changes_a_bit(monkeypatch, name):
    screen = mixed_cells()
    screen.X *= np.random.default_rng(0).uniform(1, 2, screen.shape).astype(np.float32)
    expected = everything(signwise.zscore(screen, **DESIGN, **ANALYSES[name], threads=1))
    assert len({"log2_fold_change", "difference"} & set(expected)) == 1
    monkeypatch.setattr(starting, "_plan", lambda *_: (Plan(2, 9000, room=0), 2000))
    for layout in ("csr", "csc"):
        other = screen.copy()
        other.X = LAYOUTS[layout](screen.X)
        np.testing.assert_equal(
            everything(signwise.zscore(other, **DESIGN, **ANALYSES[name])), expected
        )


@pytest.mark.parametrize("name", ANALYSES)
def test_noise_in_one_replicate_changes_no_other(name):
    screen = mixed_cells()
    before = signwise.zscore(screen, **DESIGN, **ANALYSES[name])
    noisy = (screen.obs["rep"] == "r2").to_numpy()
    screen.X[noisy] = np.random.default_rng(1).lognormal(size=screen.X[noisy].shape)
    screen.X[np.flatnonzero(noisy)[:9]] = 0
    after = signwise.zscore(screen, **DESIGN, **ANALYSES[name])
    first = [s[s.obs["replicate_id"] == "r1"].copy() for s in (before, after)]
    np.testing.assert_equal(*map(everything, first))
    assert not np.array_equal(before.X, after.X)


@given(
    arrays.arrays(np.int32, (2, 4), elements=st.integers(100, 100_000)),
    st.sampled_from([{}, BULK, BULK | {"pseudobulk": True}]),
)
def test_a_hundred_counts_give_the_direct_ratio_at_any_depths(counts, options):
    screen = annotated(counts, drug=["ctrl", "a"], rep="r")
    scores = signwise.zscore(screen, **DESIGN, **options, min_cells=1, library_size="sum")
    expected = direct_ratio(counts[1:], counts[:1])
    np.testing.assert_allclose(scores.layers["log2_fold_change"][0], expected, atol=0.01)


def test_the_prior_only_shrinks():
    counts = np.array([[0, 1, 0, 100_000], [0, 0, 4, 996]])
    scores = signwise.zscore(annotated(counts, drug=["ctrl", "a"], rep="r"), **DESIGN, min_cells=1)
    expected = [0, np.log2(0.5 / 0.51), np.log2(400.5 / 0.5)]
    np.testing.assert_allclose(scores.layers["log2_fold_change"][0, :3], expected, atol=1e-4)


@pytest.mark.parametrize("options", [{}, BULK | {"pseudobulk": True}])
def test_a_difference_between_batches_is_no_fold_change(options):
    plate = np.repeat(["p1", "p2"], 100)
    drug = np.repeat(["ctrl", "a", "ctrl", "a"], [80, 20, 20, 80])
    counts = np.where(plate[:, None] == "p1", [10, 90], [60, 40])
    screen = annotated(counts, drug=drug, plate=plate, rep="r")
    scores = signwise.zscore(screen, **DESIGN, **options, batch="plate")
    np.testing.assert_allclose(scores.layers["log2_fold_change"], 0, atol=1e-3)


def twelve_against_eighteen(controls, axis):
    median = np.median(controls, axis)
    return median + (11 / 12) / (17 / 18) * (controls.mean(axis) - median)


@pytest.mark.parametrize(
    ("options", "centre"),
    [
        ({"library_size": "none"}, np.mean),
        ({"method": "difference", "pseudobulk": True}, np.mean),
        ({"method": "difference"}, twelve_against_eighteen),
        ({"method": "robust"}, twelve_against_eighteen),
        ({"method": "precomputed"}, lambda *_, **__: 0),
    ],
)
def test_other_values_get_a_difference_in_their_units(options, centre):
    values = np.random.default_rng(0).normal(size=(30, 4)) * [1, 10, 100, 1000]
    screen = annotated(values, drug=np.repeat(["ctrl", "a"], [18, 12]), rep="r")
    scores = signwise.zscore(screen, **DESIGN, **options)
    expected = values[18:].mean(axis=0) - centre(values[:18], axis=0)
    np.testing.assert_allclose(scores.layers["difference"][0], expected, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, BULK, BULK | {"pseudobulk": True}])
def test_an_effect_is_missing_where_z_is(options):
    screen = cells()
    parts = [
        screen[screen.obs["rep"] == rep, :width].copy() for rep, width in (("r1", 12), ("r2", 9))
    ]
    scores = signwise.zscore(parts, **DESIGN, **options)
    assert np.isnan(scores.X).sum() == 9
    np.testing.assert_array_equal(np.isnan(scores.layers["log2_fold_change"]), np.isnan(scores.X))


def crowded_wells():
    """In 'heat', one gene takes half of the counts and no other changes."""
    random = np.random.default_rng(0)
    mean = np.tile(random.uniform(500, 2000, 101), (6, 1))
    mean[1::3, 7] += mean[0].sum()
    counts = random.poisson(mean * random.uniform(0.5, 2, (6, 1)))
    return annotated(counts, drug=["ctrl", "heat", "inert"] * 2, rep=np.repeat(["r1", "r2"], 3))


@pytest.mark.parametrize("options", [BULK, {"min_cells": 1}])
def test_a_gene_that_crowds_out_the_others_moves_them_only_under_sums(caplog, options):
    for size, fall in ((None, 0), ("sum", 1)):
        scores = signwise.zscore(crowded_wells(), **DESIGN, **options, library_size=size)
        heat = scores[scores.obs["drug"] == "heat"].layers["log2_fold_change"]
        assert np.median(heat) == pytest.approx(-fall, abs=0.03)
    assert "library_size" not in caplog.text


def test_median_ratio_divides_by_the_size_factors_of_each_replicate(caplog):
    screen = crowded_wells()
    screen.X[0, :2] = 0
    scores = signwise.zscore(screen, **DESIGN, **BULK, library_size="median-ratio")
    assert not caplog.messages
    for rep, counts in zip(("r1", "r2"), (screen.X[:3, 2:], screen.X[3:]), strict=True):
        ratios = counts / np.exp(np.log(counts).mean(axis=0))
        scaled = counts / np.median(ratios, axis=1, keepdims=True)
        found = scores[f"{rep}:heat"].layers["log2_fold_change"][0, -counts.shape[1] :]
        np.testing.assert_allclose(found, np.log2(scaled[1] / scaled[0]), atol=0.01)
    subset = signwise.zscore(screen, **DESIGN, **BULK, library_size="median-ratio", genes=["g7"])
    np.testing.assert_array_equal(
        *(s[:, "g7"].layers["log2_fold_change"] for s in (subset, scores))
    )


def test_median_ratio_says_when_no_gene_is_detected_throughout(caplog):
    screen = annotated(np.array([[0, 5, 9], [7, 0, 0]]), drug=["ctrl", "a"], rep="r")
    scores = signwise.zscore(screen, **DESIGN, **BULK, library_size="median-ratio")
    assert "scaled by summed counts" in caplog.text
    by_sums = signwise.zscore(screen, **DESIGN, **BULK, library_size="sum")
    np.testing.assert_array_equal(*(s.layers["log2_fold_change"] for s in (scores, by_sums)))
