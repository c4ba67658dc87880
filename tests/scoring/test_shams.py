"""Controls with an identity become shams, against the other controls, and stay controls."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import DESIGN, annotated, cells, scipy_z

import signwise
from signwise.scoring.design import shams

WELLS = [f"{row}{column:02}" for row in "ABCD" for column in range(1, 7)]
CONTROLS = ["A01", "B03", "C05", "D02", "D06"]


def plates(seed=0, layouts=1, replicates=3, counts=False):
    """Each layout has drugs of its own, and one plate in each replicate."""
    random = np.random.default_rng(seed)
    obs = pd.DataFrame(
        [
            (well, "ctrl" if well in CONTROLS else f"d{k}{well}", f"r{r}", f"p{(k + r) % 2}r{r}")
            for r in range(replicates)
            for k in range(layouts)
            for well in WELLS
        ],
        columns=["well", "drug", "rep", "plate"],
    )
    values = random.poisson(80, (len(obs), 30)) if counts else random.normal(size=(len(obs), 30))
    return annotated(values.astype(np.float32), **obs.to_dict("list"))


def assert_real_rows_unchanged(scores, plain):
    real = scores[~scores.obs["is_sham"]]
    assert list(real.obs_names) == list(plain.obs_names)
    np.testing.assert_array_equal(real.X, plain.X)
    for layer in filter(None, plain.layers):
        np.testing.assert_array_equal(real.layers[layer], plain.layers[layer])
    assert list(real.obs["n_control"]) == list(plain.obs["n_control"])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "difference", "well": "well"},
        {"method": "difference", "well": "well", "log_cpm": True},
        {"method": "difference", "well": "well", "reference": "plate"},
        {"method": "robust", "sham_column": "well"},
        {"method": "precomputed", "sham_column": "well"},
    ],
)
def test_no_control_well_is_used_up(options):
    screen = plates(layouts=2, counts="log_cpm" in options)
    scores, plain = (
        signwise.zscore(screen, **DESIGN, batch="plate", **options, sham=own) for own in (None, 0)
    )
    assert "is_sham" not in plain.obs
    assert np.isfinite(scores.X[scores.obs["is_sham"]]).all()
    assert_real_rows_unchanged(scores, plain)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0, 0.3), st.booleans())
def test_a_sham_well_is_compared_with_the_median_of_the_others(seed, gaps, tied):
    screen = plates(seed)
    screen.X = screen.X.round() if tied else screen.X
    screen.X[np.random.default_rng(seed).random(screen.shape) < gaps] = np.nan
    scores = signwise.zscore(screen, **DESIGN, method="difference", sham_column="well")
    table = screen.to_df()[screen.obs["rep"] == "r1"].set_axis(WELLS).loc[CONTROLS]
    for well in CONTROLS:
        expected = table.loc[well] - table.drop(well).median()
        found = scores[f"r1:sham:{well}"]
        np.testing.assert_allclose(found.layers["difference"][0], expected, atol=1e-5)
        assert list(found.obs[["n_treated", "n_control"]].iloc[0]) == [1, 4]


def test_a_label_of_several_wells_is_compared_with_the_other_labels():
    screen = plates()
    screen.obs["guide"] = screen.obs["well"].replace({"B03": "A01"})
    screen.X[screen.obs["guide"] == "A01"] += 50
    scores = signwise.zscore(screen, **DESIGN, method="difference", sham_column="guide")
    assert scores["r0:sham:A01"].obs["n_control"].item() == 3
    assert scores["r0:sham:A01"].layers["difference"].min() > 20


def test_a_place_recurs_on_the_plates_that_hold_the_same_drugs():
    screen = plates(layouts=2)
    screen.X[(screen.obs["well"] == "B03") & (np.arange(screen.n_obs) // 24 % 2 == 1)] += 20
    scores = signwise.zscore(screen, **DESIGN, method="difference", batch="plate", well="well")
    means = scores.to_df("difference").mean(axis=1).groupby(scores.obs["condition_id"].to_numpy())
    assert means.size().filter(like="sham").to_dict() == {
        f"sham:{well}/{k}": 3 for well in CONTROLS for k in (1, 2)
    }
    assert (means.min() > 10).sum() == (means.max() > 10).sum() == 1


def test_controls_that_change_places_make_no_shams_and_the_check_says_why():
    screen = plates(replicates=2)
    second = screen.obs["rep"] == "r1"
    screen.obs.loc[second, "drug"] = np.roll(screen.obs.loc[second, "drug"], 1)
    screen.obs.loc[screen.obs["drug"].isin(["d0A03", "d0A04", "d0A05"]), "drug"] = "ctrl"
    screen.obs.loc[second, "well"] = [f"{chr(ord(w[0]) + 4)}{w[1:]}" for w in WELLS]
    scores = signwise.zscore(screen, **DESIGN, method="difference", well="well")
    found = signwise.evaluate(scores, signwise.fit(scores, model="raw")).summary["findings"][0]
    assert found["status"] == "not run"
    assert "no control keeps its place" in found["text"]


def guides(number=5):
    screen = cells(1600)
    screen.obs["guide"] = [f"g{i}" for i in np.random.default_rng(0).integers(0, number, 1600)]
    return screen


@pytest.mark.parametrize("options", [{}, {"batch": "plate"}, {"covariate": "line"}])
def test_no_control_guide_is_used_up(options):
    scores, plain = (
        signwise.zscore(guides(), **DESIGN, **options, **own)
        for own in ({"sham_column": "guide"}, {})
    )
    assert scores.obs["is_sham"].sum() == 10
    assert_real_rows_unchanged(scores, plain)


def test_a_sham_guide_is_ranked_against_the_other_controls():
    screen = guides()
    scores = signwise.zscore(screen, **DESIGN, sham_column="guide", library_size="none")
    controls = screen[(screen.obs["drug"] == "ctrl") & (screen.obs["rep"] == "r2")]
    for guide in ("g0", "g3"):
        own = (controls.obs["guide"] == guide).to_numpy()
        expected = scipy_z(controls.X[own], controls.X[~own])
        np.testing.assert_allclose(scores[f"r2:sham:{guide}"].X[0], expected, atol=1e-4)


def test_the_number_of_shams_is_bounded(monkeypatch):
    monkeypatch.setattr(shams, "_MOST_SHAMS", 3)
    scores = signwise.zscore(guides(8), **DESIGN, sham_column="guide")
    assert scores.obs.query("is_sham")["condition_id"].nunique() == 3


def test_jobs_of_one_replicate_merge_to_the_same_shams():
    options = DESIGN | {"method": "difference", "well": "well"}
    jobs = [signwise.zscore(plates(), **options, where=f"rep=r{r}") for r in range(3)]
    merged, whole = signwise.merge(jobs), signwise.zscore(plates(), **options)
    np.testing.assert_array_equal(merged[whole.obs_names].X, whole.X)
