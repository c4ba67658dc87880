"""What `robust` promises, on screens with a known truth."""

import numpy as np
import pandas as pd
import pytest
from models.planted import as_embedding, as_scores, low_rank_screen, true_calls

import signwise
from signwise.models.api import fit


def calls(tensor, truth, **options):
    return true_calls(fit(as_scores(tensor), **options), truth)


def test_failed_profiles_get_little_weight_and_cost_little():
    tensor, truth, _ = low_rank_screen(3, 80, 200, size=0.3)
    damaged = tensor.copy()
    damaged[0, :8] = 8 * np.random.default_rng(1).standard_normal((8, 200))
    damaged[1, 20] = np.nan
    result = fit(as_scores(damaged))
    weight = result.obsm["well_weight"]
    assert weight[:8, 0].max() < 0.2
    assert np.argwhere(np.isnan(weight)).tolist() == [[20, 1]]
    assert np.nanmedian(weight) == pytest.approx(1)
    assert true_calls(result, truth) > 0.9 * calls(tensor, truth)


@pytest.mark.parametrize("n_replicates", [1, 2])
def test_a_lone_effect_outside_the_programs_survives(n_replicates):
    tensor = low_rank_screen(n_replicates, 80, 200, size=0.4)[0]
    own = np.arange(0, 80, 2)
    tensor[:, own, own] -= 9
    result = fit(as_scores(tensor))
    assert np.median(result.X[own, own]) < -5
    assert np.median(result.layers["priority"][own, own]) > np.quantile(
        result.layers["priority"], 0.98
    )


def test_estimates_are_in_z_units_and_sd_is_of_the_errors_size():
    tensor, truth, _ = low_rank_screen(3, 100, 200, size=1.5)
    result = fit(as_scores(tensor))
    assert np.polyfit(result.X.ravel(), truth.ravel(), 1)[0] == pytest.approx(1, abs=0.1)
    assert np.mean(np.abs(result.X - truth) < 2 * result.layers["sd"]) > 0.85


@pytest.mark.slow
def test_with_one_replicate_an_embedding_helps_or_costs_little():
    tensor, truth, loadings = low_rank_screen(1, 200, 400, rank=10, size=0.35)
    unrelated = np.random.default_rng(9).standard_normal(loadings.shape)
    plain = calls(tensor, truth)
    assert calls(tensor, truth, embedding=as_embedding(a=loadings)) > 1.05 * plain
    assert calls(tensor, truth, embedding=as_embedding(a=unrelated)) > 0.95 * plain


def test_scattered_gaps_are_not_read_as_zeros():
    tensor, truth, _ = low_rank_screen(2, 80, 200, size=1.5)
    tensor[0][np.random.default_rng(1).random(truth.shape) < 0.4] = np.nan
    estimate = fit(as_scores(tensor)).X
    assert np.polyfit(estimate.ravel(), truth.ravel(), 1)[0] == pytest.approx(1, abs=0.1)


def test_a_second_platform_helps_the_first():
    tensor, truth, _ = low_rank_screen(4, 100, 300, rank=5, size=0.3)
    first, second = truth + 1.5 * (tensor[:2] - truth), tensor[2:].copy()
    first[:, :, 200:] = second[:, :, :100] = np.nan
    drug, platform = np.arange(200) % 100, np.arange(200) // 100
    both = fit(
        as_scores(np.hstack([first, second]), pd.DataFrame({"drug": drug, "platform": platform})),
        embedding=as_embedding(drug=drug, platform=platform),
    )
    alone = fit(as_scores(first))
    errors = [np.mean((result.X[:100, :200] - truth[:, :200]) ** 2) for result in (both, alone)]
    assert errors[0] < 0.8 * errors[1]
    assert not both.layers["priority"][:100, 200:].any()
    weight = both.obsm["well_weight"]
    assert np.median(weight[100:]) / np.median(weight[:100]) == pytest.approx(2.25, rel=0.25)


@pytest.mark.parametrize("model", ["robust", "lowrank", "diagonal"])
@pytest.mark.slow
def test_the_approximation_is_nearly_as_accurate(model):
    tensor, truth, _ = low_rank_screen(6, 40, 100, size=0.3)
    tensor, truth = tensor.reshape(2, 120, 100), np.tile(truth, (3, 1))
    options = {"embedding": as_embedding(target=np.arange(120) % 40), "model": model}
    approximate = fit(as_scores(tensor), inference="approximate", **options)
    assert approximate.uns["signwise"]["inference"] == "approximate"
    exact = fit(as_scores(tensor), inference="exact", **options)
    assert np.mean((approximate.X - truth) ** 2) < 1.05 * np.mean((exact.X - truth) ** 2)


def test_the_gain_on_a_real_screen_goes_when_the_labels_are_shuffled(data_dir):
    scores = signwise.zscore(
        data_dir / "panel" / "dge2.h5ad",
        treatment="treatment",
        replicate="replicate",
        method="precomputed",
    )
    embedding = signwise.embed(scores, one_hot="drug", log="dose")

    def confirmed():
        result = fit(scores, embedding=embedding, holdout="r3")
        held_out = scores[scores.obs["replicate_id"] == "r3"]
        rows = pd.Index(held_out.obs["condition_id"].astype(str)).get_indexer(result.obs_names)
        return true_calls(result, held_out.X[rows])

    assert confirmed() > 9000
    rng = np.random.default_rng(0)
    for rows in scores.obs.groupby("replicate_id", observed=True).indices.values():
        scores.X[rows] = scores.X[rng.permutation(rows)]
    assert confirmed() < 100


def test_with_one_replicate_a_responsive_gene_is_not_taken_for_a_noisy_one():
    random = np.random.default_rng(0)
    truth = random.normal(size=(60, 300)) * random.lognormal(-0.5, 0.9, 300)
    tensor = truth + random.normal(size=(1, 60, 300))
    assert calls(tensor, truth) > 0.85 * calls(tensor, truth, model="raw")


def test_a_few_unreplicated_conditions_keep_their_scores(caplog):
    tensor = np.random.default_rng(0).normal(size=(1, 4, 30))
    tensor[0, 0] += 8
    np.testing.assert_allclose(fit(as_scores(tensor)).X, tensor[0], rtol=1e-6)
    assert "are the z-scores themselves" in caplog.text
