"""Benchmark doses and points of departure, on curves with a known answer."""

import json

import numpy as np
import pandas as pd
import pytest
from designs import evaluated, scored, wells
from scipy.optimize import curve_fit

import signwise
from signwise.calling.doses.benchmark import CurveFits, Series

DOSES = np.array([0.1, 0.3, 1, 3, 10, 30, 100])
MIDPOINTS = np.geomspace(1, 30, 100)
# With a height of 5 SDs and a power of 2, a Hill curve reaches 1 SD at half of its midpoint.
TRUE_BMD = MIDPOINTS / 2


def hill(dose, height, midpoint, power):
    return height / (1 + (midpoint / np.maximum(dose, 1e-12)) ** power)


@pytest.fixture(scope="module")
def trends():
    """Drug a moves genes 0 to 99 along Hill curves, and 100 to 129 up and back. Drug b is idle."""
    effects = np.zeros((2 * len(DOSES), 400))
    effects[:7, :100] = hill(DOSES[:, None], 5, MIDPOINTS, 2) * np.resize([1, -1], 100)
    effects[:7, 100:130] = np.array([0, 2, 6, 6, 2, 0, 0])[:, None]
    conditions = [(drug, f"{dose:g} uM") for drug in "ab" for dose in DOSES]
    screen = wells(conditions, ["drug", "dose"], effects, replicates=4)
    return signwise.contrast(scored(screen), trend="dose")


@pytest.fixture(scope="module")
def result(trends):
    return evaluated(trends)


def curves_of(result):
    table = result.doses.benchmark_doses.query("drug == 'a'")
    return table.set_index(table["gene"].cat.codes).sort_index()


def test_benchmark_doses_are_near_the_truth_and_their_limits_cover_it(result):
    curves = curves_of(result).loc[:99]
    assert curves["shape"].eq(np.resize(["rises", "falls"], 100)).mean() > 0.93
    assert np.median(curves["bmd"] / TRUE_BMD) == pytest.approx(1, abs=0.2)
    assert ((curves["bmd_low"] <= TRUE_BMD) & (curves["bmd_high"] >= TRUE_BMD)).mean() > 0.85
    assert np.median(curves["bmd_high"] / curves["bmd_low"]) < 5
    assert set(curves["unit"]) == {"uM"}


def test_every_called_trend_has_a_curve_and_a_turning_response_is_not_hidden(result):
    table = result.doses.benchmark_doses
    assert (table["trend"] != "").sum() == len(result.discoveries)
    turning = curves_of(result).loc[100:129]
    assert (turning["shape"] == "rises, then falls").sum() >= 28
    assert (turning["trend"] == "").sum() >= 20


def test_only_the_active_drug_has_a_point_of_departure(result):
    active, idle = result.doses.points_of_departure.itertuples()
    assert active.pod_low < 0.22 < active.pod_high
    assert (active.lowest_active_dose, active.lowest_dose, active.highest_dose) == (0.3, 0.1, 100)
    assert np.isnan([idle.point_of_departure, idle.lowest_active_dose]).all()


def test_with_gene_sets_it_is_the_median_of_the_most_sensitive_set(trends):
    sets = {"early": range(10), "late": range(90, 100), "idle": range(200, 300)}
    result = evaluated(trends, gene_sets={k: [f"g{i}" for i in own] for k, own in sets.items()})
    point, curves = result.doses.points_of_departure.iloc[0], curves_of(result).loc[:9]
    assert point["basis"] == "early"
    expected = curves.query("note == ''")["bmd"].median()
    assert point["point_of_departure"] == pytest.approx(expected, rel=1e-3)


def test_the_grid_finds_what_an_optimiser_does():
    dose, random = np.tile(DOSES, 3), np.random.default_rng(0)
    change = hill(dose[:, None], 12, MIDPOINTS[::10], 2) + random.normal(size=(len(dose), 10))
    ones = np.ones(len(dose))
    ours = CurveFits(Series(dose, change, ones, ones, ones)).best(np.zeros(10, bool))
    x, limits = np.append(dose, 0), ([-9, 0, 0.01, 1], [9, 99, 999, 9])
    for y, own in zip(np.vstack([change, np.zeros(10)]).T, ours.itertuples(), strict=True):
        best = curve_fit(
            lambda x, a, *curve: a + hill(x, *curve), x, y, [0, 12, 5, 2], bounds=limits
        )[0]
        sd = np.sqrt(np.square(y - best[0] - hill(x, *best[1:])).sum() / (len(x) - 4))
        assert own.residual_sd == pytest.approx(sd, rel=0.15)
        assert own.bmd_low < best[2] * (best[1] / sd - 1) ** (-1 / best[3]) < own.bmd_high


@pytest.mark.parametrize("doses", [(1, 10), ("low", "high"), (-2, -1, 1)])
@pytest.mark.parametrize("holdout", [(), "r0"])
def test_short_odd_and_held_out_series_are_evaluated(doses, holdout):
    effects = np.outer(np.arange(1, len(doses) + 1), 5 * (np.arange(80) < 40))
    screen = wells([("a", own) for own in doses], ["drug", "dose"], effects)
    screen.X[0, :5] = np.nan
    trends = signwise.contrast(scored(screen), trend="dose")
    result = signwise.evaluate(trends, signwise.fit(trends, model="raw", holdout=holdout))
    assert len(result.discoveries) > 30
    assert len(result.doses.benchmark_doses) == len(result.discoveries) * (doses == (1, 10))
    assert signwise.plot(result, "gene", gene="g10").axes


def test_the_folder_and_the_figure_show_the_doses_and_say_what_up_means(result, tmp_path):
    result.write(tmp_path)
    table = pd.read_csv(tmp_path / "benchmark_doses.tsv", sep="\t").set_index(["drug", "gene"])
    assert len(table) == json.loads((tmp_path / "summary.json").read_text())["doses"]["curves"]
    meaning = "Up means that the gene rises with dose."
    for name in ("methods.txt", "report.html"):
        assert meaning in (tmp_path / name).read_text()
    for kind in ("gene", "volcano", "heatmap"):
        figure = signwise.plot(tmp_path, kind, condition="a dose trend", gene="g50")
        assert any(meaning in own.get_text().replace("\n", " ") for own in figure.texts)
    lines = signwise.plot(tmp_path, "gene", gene="g50").axes[0].lines
    points, curve, benchmark = (own.get_xydata() for own in lines[1:])
    assert benchmark[0, 0] == pytest.approx(np.log10(table.loc[("a", "g50"), "bmd"] + 0.01))
    assert (points[:, 1] - np.interp(points[:, 0], *curve.T)).std() < 1.5


@pytest.mark.parametrize("question", [{"trend": "dose"}, {"pool": "dose"}])
def test_columns_of_the_user_may_have_our_names(question, tmp_path):
    screen = wells([("a", 1), ("a", 2)], ["drug", "dose"], np.outer([5, 9], np.arange(60) < 30))
    names = ["contrast", "amount", "shape", "unit", "shared_error", "n_pooled", "contrast_id"]
    screen.obs[names] = "mine"
    result = evaluated(signwise.contrast(scored(screen, ["drug", "dose"]), **question))
    result.write(tmp_path)
    assert (result.discoveries == "mine").all().sum() == len(names)
