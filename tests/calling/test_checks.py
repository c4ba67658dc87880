"""A guard holds whatever form the data take, or says that it did not run."""

import anndata as ad
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import DESIGN, annotated, cells, saved, scores_of, signal

import signwise
from signwise import InputError

AS_GIVEN = DESIGN | {"library_size": "none"}
BY_Z = {"treatment": "drug", "replicate": "rep", "method": "precomputed", "top_genes": 5}


def evaluate(scores, holdout="r2"):
    return signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout=holdout))


def status(evaluation, check):
    return next(own["status"] for own in evaluation.summary["findings"] if own["check"] == check)


def logged_cells(seed=0):
    """Under each of 8 drugs, 16 common genes respond strongly and 24 rare ones rise a little."""
    drug = np.tile(np.repeat(["ctrl", *"abcdefgh"], [600] + [15] * 8), 2)
    mean = np.tile(np.repeat([3, 0.002], [16, 24]), (len(drug), 1))
    mean[drug != "ctrl"] *= np.repeat([1.8, 0.5, 1.3], [8, 8, 24])
    values = np.log1p(np.random.default_rng(seed).poisson(mean)).astype(np.float32)
    return annotated(values, drug=drug, rep=np.repeat(["r1", "r2"], len(drug) // 2))


def scaled(values):
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)


CHANGES = {
    "scaled": scaled,
    "scaled in each replicate": lambda x: np.vstack([scaled(half) for half in np.split(x, 2)]),
    "pseudocount": lambda x: x + 1,
}


@pytest.mark.parametrize("options", [{}, {"separator": "|", "multiple": "each"}])
@pytest.mark.parametrize("change", CHANGES)
@settings(max_examples=3)
@given(seed=st.integers(0, 99))
def test_moving_the_zeros_does_not_change_support(change, options, seed):
    screen = logged_cells(seed)
    plain = signwise.zscore(screen, **AS_GIVEN, **options).layers["support"]
    screen.X = CHANGES[change](screen.X)
    moved = signwise.zscore(screen, **AS_GIVEN, **options).layers["support"]
    np.testing.assert_array_equal(moved[:, 16:], plain[:, 16:])
    np.testing.assert_allclose(moved[:, :16], plain[:, :16], rtol=0.2)


def test_rare_genes_of_scaled_data_are_not_called_down():
    screen = logged_cells()
    screen.X = scaled(screen.X)
    evaluation = evaluate(signwise.zscore(screen, **AS_GIVEN))
    assert set(evaluation.discoveries["gene"]) == set(screen.var_names[:16])
    assert status(evaluation, "Rare genes") == status(evaluation, "Copied replicates") == "passed"


def test_rare_genes_cannot_be_told_once_their_ties_are_broken():
    screen = logged_cells()
    screen.X = scaled(screen.X) + np.random.default_rng(0).normal(0, 0.01, screen.shape)
    assert status(evaluate(signwise.zscore(screen, **AS_GIVEN)), "Rare genes") == "not run"


@pytest.mark.parametrize(("added", "expected"), [(0.25, "not run"), (0, "passed")])
def test_imputed_counts_hide_rare_genes_and_deep_counts_have_none(tmp_path, added, expected):
    screen = cells()
    screen.X = screen.X + added if added else np.random.default_rng(0).poisson(40, screen.shape)
    path = saved(signwise.merge([signwise.zscore(screen, **DESIGN)]), tmp_path / "z.h5ad")
    assert status(evaluate(path), "Rare genes") == expected


def test_genes_chosen_by_held_out_z_stay_refused_after_merging(tmp_path):
    parts = [signwise.zscore(cells(), **BY_Z), signwise.zscore(cells(), **DESIGN)]
    merged = signwise.merge([signwise.merge(parts, platform=["plates", "cells"])])
    path = saved(merged, tmp_path / "merged.h5ad")
    with pytest.raises(InputError, match="chosen by their z-scores in 'r1'"):
        evaluate(path, "r1")
    assert evaluate(path, "r2").summary["holdout_replicates"] == ["r2"]


@pytest.mark.parametrize("holdout", ["r1", ()])
def test_a_merged_file_that_does_not_say_how_its_genes_were_chosen_still_runs(holdout):
    parts = [signwise.zscore(cells(), **BY_Z), signwise.zscore(cells(), **DESIGN)]
    merged = signwise.merge(parts, platform=["plates", "cells"])
    del merged.uns["signwise"]["genes_chosen_by_z_in"]  # As the first release stored it.
    findings = evaluate(merged, holdout).summary["findings"]
    assert [own["status"] for own in findings if "does not record" in own["text"]] == ["warning"]


def test_genes_chosen_by_expression_are_not_laid_to_another_platforms_z(tmp_path):
    parts = [
        signwise.zscore(cells(), **BY_Z | {"top_genes": None}),
        signwise.zscore(cells(), **DESIGN, top_genes=5),
    ]
    path = saved(signwise.merge(parts, platform=["plates", "cells"]), tmp_path / "merged.h5ad")
    findings = evaluate(path, "r1").summary["findings"]
    assert [own["status"] for own in findings if "their expression" in own["text"]] == ["warning"]


@pytest.mark.parametrize(
    ("options", "expected"), [(BY_Z, "warning"), (DESIGN | {"top_genes": 5}, "not run")]
)
def test_a_cross_fit_does_not_hide_how_the_genes_were_chosen(options, expected):
    assert status(evaluate(signwise.zscore(cells(), **options), ()), "Gene filter") == expected


def test_copies_need_enough_scores_and_more_than_one_huge_gene():
    assert status(evaluate(scores_of(signal(6, 5))), "Copied replicates") == "not run"
    z = signal(size=0)
    z[:, :, 0] = 1000
    assert status(evaluate(scores_of(z)), "Copied replicates") == "passed"


def test_depth_cannot_be_judged_from_one_control_and_few_conditions():
    counts = np.random.default_rng(0).poisson(np.tile([[50], [200], [50]], (2, 30)))
    screen = annotated(counts, drug=["ctrl", "a", "b"] * 2, rep=np.repeat(["r1", "r2"], 3))
    scores = signwise.zscore(screen, **DESIGN, method="difference", log_cpm=True)
    assert status(evaluate(scores), "Sequencing depth") == "not run"


@pytest.mark.parametrize(("as_counts", "expected"), [(True, "warning"), (False, "not run")])
def test_whole_numbers_such_as_ratings_have_a_depth_only_as_counts(as_counts, expected):
    drug = ["ctrl"] * 6 + ["a", "b"]
    values = np.random.default_rng(0).poisson(np.tile([[20]] * 7 + [[60]], (2, 30)))
    screen = annotated(values, drug=drug * 2, rep=np.repeat(["r1", "r2"], 8))
    result = evaluate(signwise.zscore(screen, **DESIGN, method="difference", log_cpm=as_counts))
    assert status(result, "Sequencing depth") == expected
    assert result.condition_table["depth_ratio"].notna().all() == as_counts


def test_shams_that_external_estimates_lack_are_not_a_pass():
    scores = signwise.zscore(logged_cells(), **AS_GIVEN, sham=2)
    train = scores[(scores.obs["replicate_id"] == "r1") & ~scores.obs["is_sham"]]
    estimates = ad.AnnData(np.array(train.X), obs=train.obs[["drug"]], var=train.var)
    assert (
        status(signwise.evaluate(scores, estimates, holdout="r2"), "Negative controls") == "not run"
    )
    assert status(evaluate(scores), "Negative controls") == "passed"
