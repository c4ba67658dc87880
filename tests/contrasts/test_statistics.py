"""The noise of contrasts: its size, who shares it, and that no replicate reaches another."""

from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from designs import evaluated, mean_effects, scored, wells
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, annotated, cells

import signwise

GRID = list(product(["a", "b", "a+b"], [1, 2, 3], "xyz")), ["drug", "dose", "line"]
QUESTIONS = [
    {"versus": "line=x"},
    {"versus": "drug=a"},
    {"versus_rest": "line"},
    {"synergy": "+"},
    {"trend": "dose"},
    {"pool": "line"},
]


@pytest.fixture(scope="module")
def cell_scores():
    return signwise.zscore(cells(), context="line", **DESIGN)


@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6).filter(any))
def test_any_weights_on_cells_give_the_z_of_the_formula(cell_scores, weights):
    scores = cell_scores
    weights = pd.Series(weights, sorted(set(scores.obs["condition_id"])))
    found = signwise.contrast(scores, weights={"c": weights.to_dict()})
    for z, replicate in zip(found.X, found.obs["replicate_id"], strict=True):
        own = scores[scores.obs["replicate_id"] == replicate]
        w = weights[own.obs["condition_id"].astype(str)].to_numpy()
        on_sets = pd.Series(w).groupby(own.obs["control_set_id"].to_numpy(str)).sum()
        on_sets = on_sets.reindex(scores.uns["control_sets"].index, fill_value=0).to_numpy()
        total = w @ own.layers["level"] - own.varm["control_level"] @ on_sets
        variance = w**2 @ own.layers["level_variance"]
        variance += own.varm["control_level_variance"] @ on_sets**2
        np.testing.assert_allclose(z, total / np.sqrt(variance), atol=1e-3)


@pytest.mark.parametrize("question", QUESTIONS[:-1], ids=str)
def test_noise_has_a_z_of_about_1_under_each_question(question):
    z = signwise.contrast(scored(wells(*GRID, controls=1, genes=300)), **question).X
    assert z.std() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "robust"},
        {"method": "robust", "reference": "plate"},
        {"library_size": "sum"},
        {"log_cpm": True},
        {"log": True},
    ],
    ids=str,
)
def test_a_fold_change_that_two_lines_share_is_no_interaction(options):
    screen = wells(list(product("abcdef", "xy")), ["drug", "line"], controls=6, genes=1000, noise=0)
    rate = np.full(screen.shape, 2000.0)
    rate[np.ix_(screen.obs["line"] == "x", range(4))] /= 5
    rate[np.ix_(screen.obs["drug"] == "a", range(4))] *= 2
    screen.X = np.random.default_rng(0).poisson(rate).astype(np.float32)
    found = signwise.contrast(scored(screen, **options), versus="line=x")
    z = found[found.obs["drug"] == "a"].X[:, :4]
    # Without counts or logarithms, the question is about plain differences, and these do differ.
    assert (np.abs(z.mean()) < 2) == ("log2_fold_change" in found.layers)


@pytest.mark.parametrize(
    ("question", "size", "share"),
    [({"versus": "drug=a"}, 4, 0.5), ({"versus": "line=x"}, 5, 0.2)],
)
def test_contrasts_that_share_an_error_are_in_one_set(question, size, share):
    screen = wells(list(product("abcde", "xy")), ["drug", "line"], controls=4, genes=2000)
    found = signwise.contrast(scored(screen), **question)
    assert set(found.obs["control_set_id"].value_counts()) == {size}
    assert found.obs["shared_error"].to_numpy() == pytest.approx(share, abs=0.01)
    for rows in found.obs.groupby("control_set_id", observed=True).indices.values():
        correlation = np.corrcoef(found.X[rows])[np.triu_indices(size, 1)].mean()
        assert correlation == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_no_replicate_and_no_order_of_rows_reaches_a_contrast(question):
    screen = wells(*GRID)
    before = signwise.contrast(scored(screen), **question)
    screen.X[screen.obs["rep"] == "r2"] **= 2
    scores = scored(screen)
    after = signwise.contrast(scores[::-1].copy(), **question)
    same = before.obs_names[before.obs["replicate_id"] != "r2"]
    np.testing.assert_allclose(after[same].X, before[same].X, atol=1e-5)


@given(st.lists(st.booleans(), min_size=5, max_size=5))
def test_a_trend_uses_the_doses_that_measured_the_gene(seen):
    screen = wells([("a", dose) for dose in range(1, 6)], ["drug", "dose"], replicates=1, genes=3)
    screen.X[np.flatnonzero(np.logical_not(seen)), 0] = np.nan
    scores = scored(screen)
    slope = signwise.contrast(scores, trend="dose").layers["difference"][0, 0]
    x, y = np.append(scores.obs["dose"], 0), np.append(scores.layers["difference"][:, 0], 0)
    expected = np.polyfit(x[~np.isnan(y)], y[~np.isnan(y)], 1)[0] if sum(seen) > 2 else np.nan
    np.testing.assert_allclose(slope, expected, atol=1e-4)


def test_a_gene_that_one_arm_switches_on_is_judged():
    screen = wells(["a", "b"], ["drug"], genes=400)
    rate = np.tile(np.geomspace(1, 2000, 400), (len(screen), 1))
    rate[:, 0] = 500 * (screen.obs["drug"] == "a")
    screen.X = np.random.default_rng(0).poisson(rate).astype(np.float32)
    contrasts = signwise.contrast(scored(screen, log_cpm=True), versus="drug=b")
    assert "g0" in set(evaluated(contrasts).discoveries["gene"])


def test_a_difference_in_depth_between_the_sides_is_reported():
    screen = wells(list("abcde"), ["drug"], genes=50, controls=4)
    depth = np.where(screen.obs["drug"] == "b", 400, 100)[:, None]
    screen.X = np.random.default_rng(0).poisson(depth, screen.shape).astype(np.float32)
    result = evaluated(signwise.contrast(scored(screen, log_cpm=True), versus="drug=a"))
    assert result.conditions["depth_ratio"].tolist() == pytest.approx([4, 1, 1, 1], rel=0.1)
    assert any("differs between the two sides" in own for own in result.warnings)


def donors(effect, names=None):
    """Nine donors in one group and four in the other, each with a treated and a control sample."""
    line = np.repeat(["x"] * 9 + ["y"] * 4, 2)
    random, treated = np.random.default_rng(0), np.arange(26) % 2
    values = random.normal(size=(26, 200)) + random.normal(0, 5, (13, 200)).repeat(2, axis=0)
    values[:, :100] += 6 * treated[:, None]
    values[:, :30] += effect * (treated * (line == "y"))[:, None]
    rep = np.repeat(names or [f"d{i}" for i in range(13)], 2)
    return scored(annotated(values, drug=np.where(treated, "a", "ctrl"), line=line, rep=rep))


def test_groups_of_donors_are_compared_with_each_donor_in_one_replicate():
    contrasts = signwise.contrast(donors(5), versus="line=x")
    members = [name.split("+") for name in contrasts.obs["replicate_id"]]
    assert sorted(map(len, members)) == [3, 3, 3, 4]
    assert sorted(own for names in members for own in names) == sorted(f"d{i}" for i in range(13))
    genes = evaluated(contrasts).discoveries["gene"].cat.codes
    assert (genes < 30).sum() >= 27
    assert (genes >= 30).sum() <= 5
    assert evaluated(signwise.contrast(donors(0), versus="line=x")).discoveries.empty
    renamed = signwise.contrast(donors(5, list("zyxwvutsrqpon")), versus="line=x")
    np.testing.assert_allclose(np.sort(renamed.X, axis=0), np.sort(contrasts.X, axis=0), atol=1e-4)


def test_a_paired_design_keeps_its_replicates_when_one_lacks_the_reference():
    screen = wells(list("abc"), ["drug"])
    kept = (screen.obs["drug"] != "a") | (screen.obs["rep"] != "r0")
    contrasts = signwise.contrast(scored(screen[kept].copy()), versus="drug=a")
    assert set(contrasts.obs["replicate_id"]) == {"r1", "r2"}


def test_a_pool_resists_failed_guides_and_no_guide_carries_it():
    working = {"all": [1, 1, 1, 1], "half": [1, 1, 0, 0], "off": [5, 0, 0, 0], "none": [0] * 4}
    conditions = [(f"{target}{i}", target) for target in working for i in range(4)]
    effects = np.outer(np.ravel([*working.values()]), 6 * (np.arange(200) < 30))
    pooled = signwise.contrast(
        scored(wells(conditions, ["guide", "target"], effects, controls=8)), pool="target"
    )
    calls = evaluated(pooled).discoveries
    true = calls[calls["gene"].cat.codes < 30].groupby("target", observed=True)
    assert true.size().to_dict() == {"all": 30, "half": 30}
    assert true["n_pooled_agreeing"].median().to_dict() == {"all": 4, "half": 2}
    assert set(calls["n_pooled"]) == {4}
    sizes = mean_effects(pooled).iloc[:, :30].mean(axis=1).tolist()
    assert sizes == pytest.approx([6, 4.5, 0, 0], abs=0.9)


@pytest.mark.parametrize(
    ("question", "expected"),
    [({"versus": "line=x"}, 6), ({"versus": "drug=a"}, 6), ({"trend": "dose"}, 4)],
)
def test_the_shams_of_a_contrast_hold_no_real_effect(question, expected):
    conditions = list(product("ab", [1, 2, 3], "xy"))
    effects = np.random.default_rng(0).normal(0, 20, (12, 50))
    screen = wells(conditions, ["drug", "dose", "line"], effects, controls=6)
    screen.obs["guide"] = screen.obs.groupby(["rep", "line", "drug"]).cumcount().astype(str)
    scores = scored(screen, ["drug", "dose"], sham_column="guide")
    contrasts = signwise.contrast(scores, **question)
    shams = contrasts[contrasts.obs["is_sham"]]
    assert shams.obs["condition_id"].nunique() == expected
    assert np.abs(shams.layers["difference"]).max() < 8
    assert evaluated(contrasts).summary["shams"] == expected


@pytest.mark.parametrize(
    ("name", "question", "contrast", "weights"),
    [
        (
            "matthews",
            {"versus": "context=3h"},
            "Doxorubicin|24h vs 3h",
            {"Doxorubicin24h": 1, "control24h": -1, "Doxorubicin3h": -1, "control3h": 1},
        ),
        (
            "macrophage",
            {"synergy": "+"},
            "IFNg+SL1344 synergy",
            {"IFNg+SL1344": 1, "IFNg": -1, "SL1344": -1, "control": 1},
        ),
    ],
)
def test_effect_sizes_are_those_of_a_linear_model(data_dir, name, question, contrast, weights):
    """limma's coefficients are these least squares, on log counts with a term for each donor."""
    screen = ad.read_h5ad(data_dir / "wells" / f"{name}.h5ad")
    obs, context = screen.obs, list(screen.obs.filter(["context"]))
    design = {"control": "control", "replicate": "replicate", "context": context, "log_cpm": True}
    found = signwise.contrast(scored(screen, ["treatment"], **design), **question)
    ours = found[found.obs["condition_id"] == contrast].layers["log2_fold_change"].mean(axis=0)
    logs = np.log2(screen.to_df().to_numpy(float) + 0.5)
    logs -= np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)
    groups = pd.get_dummies(obs[["treatment", *context]].astype(str).sum(axis=1))
    terms = np.hstack([groups, pd.get_dummies(obs["replicate"])]).astype(float)
    fitted = pd.DataFrame(np.linalg.lstsq(terms, logs)[0][: groups.shape[1]], groups.columns)
    expected = pd.Series(weights) @ fitted.loc[list(weights)]
    assert np.corrcoef(ours, expected)[0, 1] > 0.995
    # The two ways to scale the libraries differ by a constant.
    assert abs(np.mean(ours - expected)) < 0.1
    assert np.std(ours - expected) < 0.02


@pytest.mark.parametrize("true", [[9, -6], [9, -6, 0], [-9, 6, 0, 0]])
def test_arms_that_contradict_each_other_make_no_call(true):
    conditions = [("a", f"line{i}") for i in range(len(true))]
    screen = wells(conditions, ["drug", "line"], np.outer(true, np.arange(200) < 20), controls=8)
    pooled = signwise.contrast(scored(screen), pool="line")
    assert np.isfinite(pooled.X).all()
    assert abs(pooled.layers["difference"][:, :20].mean()) < 1


def test_platforms_with_other_units_are_not_compared():
    screen = wells(list("ab"), ["drug"])
    merged = signwise.merge([scored(screen), scored(screen, log=True)], platform=["p", "q"])
    assert np.isfinite(signwise.contrast(merged, versus="drug=a").X).all()
    with pytest.raises(signwise.InputError, match="not in the same units"):
        signwise.contrast(merged, versus="platform=p")
