"""Replicates that each hold a few of the conditions, as plates do."""

import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
from small_screens import plate_scores

import signwise
from signwise.calling.consensus import constants, skew
from signwise.io.stored.h5ad_writer import write_h5ad
from signwise.models.fitting import size_limits
from signwise.models.fitting.user_choices import UserChoices
from signwise.report.tables import by_replicate
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.profile_stack import ProfileStack


def last_copy(plates):
    return [f"p{i}" for i in range(2 * plates, 3 * plates)]


@pytest.mark.parametrize("model", ["raw", "pca", "lowrank"])
def test_a_model_without_plate_effects_calls_the_same_under_any_labels(model):
    found = []
    for plates in (1, 4):
        scores = plate_scores(plates)
        fit = signwise.fit(scores, model=model, rank=3, holdout=last_copy(plates))
        found.append(signwise.evaluate(scores, fit).discoveries)
    assert len(found[0]) > 50
    # The intervals allow for the profiles that share a plate.
    pd.testing.assert_frame_equal(*(own.loc[:, :"q_value"] for own in found), rtol=1e-3)


@pytest.mark.slow
def test_memory_goes_by_the_profiles(monkeypatch):
    monkeypatch.setattr(by_replicate, "_SMALL_LAYERS", 0)

    def peak(plates):
        scores = plate_scores(plates, conditions=60, genes=1000)
        tracemalloc.start()
        try:
            fit = signwise.fit(scores, holdout=last_copy(plates), threads=1)
            assert signwise.evaluate(scores, fit).results.n_obs == 60
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(20) < 1.3 * peak(1)


def test_a_fit_is_not_charged_for_profiles_that_do_not_exist():
    def room(plates):
        present = np.arange(plates)[:, None] == np.arange(20_000) % plates
        shape = size_limits.FitShape(present | np.roll(present, 1, axis=0), 1000, 0)
        machine = Machine.of(threads=1, memory="100G", scratch=None, scheduler=None)
        choices = UserChoices("pca", None, None, None, "auto", None, 0)
        return size_limits.make_workspace(machine, choices, shape, has_embedding=False, name="")[
            0
        ].room

    assert room(90) == pytest.approx(room(4), abs=1e8)


@pytest.mark.parametrize("layered", [True, False])
def test_results_hold_each_profile_s_own_effect(layered, monkeypatch, tmp_path):
    if not layered:
        monkeypatch.setattr(by_replicate, "_SMALL_LAYERS", 0)
    scores = plate_scores()
    scores.obs["is_sham"] = scores.obs["drug"] == "t1"
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
    write_h5ad(evaluation.results, tmp_path / "results.h5ad")
    results = anndata.read_h5ad(tmp_path / "results.h5ad")
    assert ("replicate_1" in results.layers) == layered != ("replicate_1" in results.varm)
    part = results[:1:-1, ::2]
    found = {
        f"{plate}:{part.obs_names[row]}": list(own)
        for plate, (rows, values) in by_replicate.read_replicates(part).items()
        for row, own in zip(rows, values, strict=True)
        if not np.isnan(own).all()
    }
    profiles = scores[scores.obs["drug"].isin(part.obs_names), ::2].to_df()
    assert found == {name: list(own) for name, own in profiles.iterrows()}
    drawn = signwise.plot(evaluation, "gene", gene="g3").axes[0].lines
    points = np.concatenate([line.get_xdata() for line in drawn if line.get_marker() == "."])
    assert sorted(points[~np.isnan(points)]) == sorted(scores.X[~scores.obs["is_sham"], 3])


@pytest.mark.parametrize("plates", [1, 30])
def test_the_skew_is_measured_on_as_many_scores_under_any_labels(plates, monkeypatch):
    monkeypatch.setattr(constants, "MOST_SCORES", 40_000)
    random = np.random.default_rng(0)
    present = np.tile(random.integers(plates, size=600) == np.arange(plates)[:, None], (3, 1))
    profiles = ProfileStack(random.standard_normal((1800, 50), np.float32), present)
    hidden = np.arange(3 * plates) < plates
    measured = skew.Skew.of(profiles, np.arange(600), hidden, np.ones(50, np.float32))
    # Every other condition is taken, and about two thirds of its pairs are quiet.
    assert sum(map(len, measured.noise)) == pytest.approx(300 * 50 * 0.68, rel=0.05)
