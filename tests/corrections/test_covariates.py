"""`--covariate`, for wells, pseudobulk and the rank test."""

import anndata as ad
import numpy as np
import pytest
from screens import DESIGN, annotated

import signwise
from signwise.report.methods.text import methods_text
from signwise.runtime.messages import InputError

WELLS = DESIGN | {"method": "difference"}
GENES = 200


def samples(replicates, drugs, *, imbalance=0.0, effect=0.0, seed=0):
    """Noise of 1, a slope on `rin`, a shift by `kit`, and an effect of 'd0' on the first genes."""
    random = np.random.default_rng(seed)
    drug = np.tile(["ctrl", *(f"d{i}" for i in range(drugs))], replicates)
    rep = np.repeat(np.arange(replicates), drugs + 1)
    rin = random.normal(size=len(drug)) + imbalance * (drug == "d0")
    kit = random.choice(["old", "new"], len(drug))
    values = (
        random.normal(size=(len(drug), GENES)) + 5 * random.normal(size=(replicates, GENES))[rep]
    )
    values += np.column_stack([rin, kit == "old"]) @ random.normal(0, 2, (2, GENES))
    values[drug == "d0", :20] += effect
    return annotated(values, drug=drug, rep=rep, rin=rin, kit=kit)


def adjusted(screen, **options):
    return signwise.zscore(screen, **WELLS, covariate=["rin", "kit"], **options)


@pytest.mark.parametrize(
    ("replicates", "drugs", "learnt_in"), [(3, 60, "each replicate"), (30, 1, "all replicates")]
)
def test_covariates_leave_the_noise_and_the_effect_stays(replicates, drugs, learnt_in):
    scores = adjusted(samples(replicates, drugs, imbalance=1, effect=10))
    assert scores.uns["signwise"]["slopes_learnt_in"] == learnt_in
    effect = scores[scores.obs["drug"] == "d0"].layers["difference"]
    assert effect[:, :20].mean() == pytest.approx(10, abs=0.6)
    assert np.sqrt(np.mean(effect[:, 20:] ** 2)) < 1.1 * np.sqrt(2)


def test_without_effects_the_slopes_are_those_of_least_squares():
    screen = samples(1, 80)
    design = np.column_stack([np.ones(81), screen.obs["rin"], screen.obs["kit"] == "old"])
    left = screen.X - design @ np.linalg.lstsq(design, screen.X)[0]
    scores = adjusted(screen)
    expected = (left - left[0])[[1 + int(name[1:]) for name in scores.obs["drug"]]]
    # Some genes have a well that passes for an effect.
    assert np.isclose(scores.layers["difference"], expected, atol=1e-4).all(axis=0).mean() > 0.7


@pytest.mark.parametrize("mark", [".", ","])
def test_numbers_that_are_held_as_text_are_numbers(mark):
    screen = samples(2, 40)
    screen.obs["rin"] = screen.obs["rin"].round(2)
    expected = adjusted(screen).X
    screen.obs["rin"] = [str(value).replace(".", mark) for value in screen.obs["rin"]]
    np.testing.assert_allclose(adjusted(screen).X, expected, atol=1e-5)


def test_a_large_replicate_learns_its_slopes_alone():
    screen = samples(2, 60)
    before = adjusted(screen)
    screen.X[61:] *= -2
    np.testing.assert_array_equal(before.X[:60], adjusted(screen).X[:60])


def test_across_replicates_the_sign_of_one_changes_no_other():
    screen = samples(30, 1)
    before = adjusted(screen).layers["difference"]
    screen.obs.iloc[:2, 0] = ["d0", "ctrl"]
    after = adjusted(screen).layers["difference"]
    after[0] *= -1
    assert np.isclose(before, after, atol=1e-5).all(axis=0).mean() > 0.97


def test_a_noisy_replicate_does_not_reach_the_others_through_the_slopes():
    screen = samples(20, 1)
    before = adjusted(screen).layers["difference"]
    screen.X[0] += 30 * np.random.default_rng(1).normal(size=GENES)
    assert np.std(adjusted(screen).layers["difference"][1:] - before[1:]) < 0.3


def test_slopes_from_all_replicates_leave_none_to_hold_out():
    with pytest.raises(InputError, match="none can be kept wholly from the fit"):
        signwise.fit(adjusted(samples(30, 1)), holdout="0")


def test_a_covariate_that_goes_with_the_treatment_makes_no_calls_once_it_is_named():
    screen = samples(24, 1, imbalance=2)
    plain, scores = signwise.zscore(screen, **WELLS), adjusted(screen)
    assert len(signwise.evaluate(plain, signwise.fit(plain)).discoveries) > 50
    result = signwise.evaluate(scores, signwise.fit(scores))
    assert result.discoveries.empty
    assert "adjusted for 'rin', 'kit' by linear regression" in methods_text(result, None)


def cells_by_stress(shift, n=6000, seed=0):
    """Stress raises a third of the genes. 'a' does nothing but have cells with more of it."""
    random = np.random.default_rng(seed)
    drug = random.choice(["ctrl", "a", "b"], n)
    stress = random.normal(size=n) + shift * (drug == "a")
    mean = np.exp(np.outer(stress, np.arange(30) < 10) / 2) * 3
    mean[drug == "b", -1] *= 1.5
    columns = {"stress": stress, "state": np.where(stress > 0.5, "high", "low"), "size": 100}
    return annotated(random.poisson(mean), drug=drug, rep="r", **columns)


@pytest.mark.parametrize("options", [{}, {"separator": "|", "multiple": "each"}])
def test_cells_meet_the_controls_that_are_like_them(options):
    screen, given = cells_by_stress(0.5), DESIGN | options | {"library_size": "size"}
    plain, matched = (
        signwise.zscore(screen, **given),
        signwise.zscore(screen, **given, covariate="stress"),
    )
    assert plain.X[0, :10].min() > 8
    assert abs(matched.X[0, :10].mean()) < 0.8
    assert np.abs(matched.layers["log2_fold_change"][0, :10]).max() < 0.08
    assert matched.X[1, -1] > 15


def test_a_covariate_of_labels_ranks_cells_as_a_batch_does():
    screen, given = cells_by_stress(0.5), DESIGN | {"library_size": "size"}
    matched, batched = (
        signwise.zscore(screen, **given, **{own: "state"}) for own in ("covariate", "batch")
    )
    np.testing.assert_allclose(matched.X, batched.X, rtol=1e-6)
    np.testing.assert_allclose(
        *(s.layers["log2_fold_change"] for s in (matched, batched)), atol=1e-6
    )


def test_a_pseudobulk_has_the_mean_of_its_cells():
    wells = samples(3, 40)
    cells = wells[np.repeat(np.arange(len(wells)), 2)].copy()
    cells.obs_names = [f"cell{i}" for i in range(len(cells))]
    cells.obs["rin"] += np.tile([-0.3, 0.3], len(wells))
    summed = adjusted(cells, pseudobulk=True, min_cells=2)
    np.testing.assert_allclose(summed.X, adjusted(wells).X, atol=1e-4)


@pytest.mark.parametrize("method", ["difference", "mann-whitney"])
@pytest.mark.parametrize("column", ["lane", "amount"])
def test_a_covariate_that_the_treatment_decides_is_refused_by_name(method, column):
    screen = cells_by_stress(0, n=120)
    is_a = screen.obs["drug"] == "a"
    screen.obs["lane"] = np.where(is_a, "z", np.tile(["x", "y"], 60))
    screen.obs["amount"] = 10 * is_a + 0.01 * screen.obs["stress"]
    with pytest.raises(InputError, match=f"the covariate '{column}' is confounded with the treat"):
        signwise.zscore(screen, **DESIGN, method=method, covariate=["stress", column])


def test_too_few_samples_a_missing_value_and_a_constant_are_told(caplog):
    with pytest.raises(InputError, match="too few to fit the 2 slopes of 'rin', 'kit'"):
        adjusted(samples(3, 1, seed=1))
    screen = samples(2, 40)
    screen.obs.loc["c3", "rin"], screen.obs["kit"] = np.nan, screen.obs["rep"].astype(str) + "x"
    with caplog.at_level("INFO"):
        assert len(adjusted(screen)) == 79
    assert "1 with no 'rin'" in caplog.text
    assert "'kit' is the same for a condition and its controls" in caplog.text


def test_swapped_labels_of_real_donors_get_no_calls(data_dir):
    screen = ad.read_h5ad(data_dir / "designs/tb_suscept.h5ad")[:, ::4].copy()
    assert "--covariate rin" in " ".join(signwise.info(screen).split())
    donors = screen.obs["replicate"].astype("category").cat.codes
    is_control = (screen.obs["treatment"] == "control") ^ (donors % 2 == 1)
    screen.obs["treatment"] = np.where(is_control, "control", "infected")
    design = {"treatment": "treatment", "control": "control", "replicate": "replicate"}
    scores = signwise.zscore(screen, **design, method="difference", log_cpm=True, covariate="rin")
    assert signwise.evaluate(scores, signwise.fit(scores)).discoveries.empty
