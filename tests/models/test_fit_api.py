import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models.planted import as_embedding, as_scores, low_rank_screen, true_calls

from signwise.models.api import fit
from signwise.models.catalogue import MODELS
from signwise.models.variants import lowrank
from signwise.runtime.messages import InputError

SMOOTHERS = ["pca", "diagonal", "lowrank", "robust"]
TENSOR, TRUTH, LOADINGS = low_rank_screen()
EMBEDDING = as_embedding(**{"chem/istry": LOADINGS, "plate": np.arange(40) % 4})


@pytest.mark.parametrize("model", MODELS)
def test_the_held_out_replicate_changes_nothing(model):
    noisy = TENSOR.copy()
    noisy[1] = 50 * np.random.default_rng(1).standard_normal(TRUTH.shape)
    noisy[1, 3] = noisy[1, :, 5] = np.nan
    first, second = (
        fit(as_scores(tensor), embedding=EMBEDDING, model=model, holdout="r1")
        for tensor in (TENSOR, noisy)
    )
    np.testing.assert_array_equal(first.X, second.X)
    np.testing.assert_array_equal(first.layers["priority"], second.layers["priority"])
    assert first.uns["signwise"]["inputs"] == second.uns["signwise"]["inputs"]


@pytest.mark.parametrize("model", MODELS)
def test_the_result_survives_a_round_trip(model, tmp_path):
    result = fit(as_scores(TENSOR), embedding=EMBEDDING, model=model, holdout=["r2"])
    result.write_h5ad(tmp_path / "fit.h5ad")
    stored = anndata.read_h5ad(tmp_path / "fit.h5ad")
    assert stored.X.dtype == np.float32
    assert list(stored.obs_names) == [f"c{p}" for p in range(40)]
    assert list(stored.uns["signwise"]["train_replicates"]) == ["r0", "r1"]
    assert ("sd" in stored.layers) == (model in ("diagonal", "lowrank", "robust"))


@pytest.mark.parametrize("model", SMOOTHERS)
def test_every_smoother_beats_raw(model):
    ours, raw = (fit(as_scores(TENSOR[:2]), embedding=EMBEDDING, model=m) for m in (model, "raw"))
    assert true_calls(ours, TRUTH) > 1.3 * true_calls(raw, TRUTH)


def test_raw_is_the_mean_and_pca_its_projection():
    mean = TENSOR.mean(axis=0)
    np.testing.assert_allclose(fit(as_scores(TENSOR), model="raw").X, mean, atol=1e-5)
    right = np.linalg.svd(TENSOR.reshape(-1, 60))[2][:3]
    projected = fit(as_scores(TENSOR), model="pca", rank=3).X
    np.testing.assert_allclose(projected, mean @ right.T @ right, atol=1e-4)


def test_the_embedding_is_joined_by_label():
    shuffled = EMBEDDING[np.random.default_rng(0).permutation(40)].copy()
    first, second = (fit(as_scores(TENSOR), embedding=e) for e in (EMBEDDING, shuffled))
    np.testing.assert_array_equal(first.X, second.X)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=30)
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 7), st.integers(1, 9)),
    size=st.sampled_from([0, 1e-3, 1, 1, 1e4]),
    missing=st.sampled_from([0, 0.1, 0.5]),
    inference=st.sampled_from(["auto", "approximate"]),
    seed=st.integers(0, 1000),
)
@pytest.mark.slow
def test_awkward_screens_give_finite_fits(model, shape, size, missing, inference, seed):
    rng = np.random.default_rng(seed)
    tensor = size * rng.standard_normal(shape)
    tensor[:, :, rng.random(shape[2]) < 0.2] = 0
    tensor[(rng.random(shape) < missing) | (rng.random((*shape[:2], 1)) < missing)] = np.nan
    tensor[0, 0, 0] = size
    points = rng.integers(0, 2, (shape[1], 2)).astype(float)
    points[rng.random(shape[1]) < missing] = np.nan
    embedding = as_embedding(a=points, b=rng.integers(0, 3, shape[1]))
    result = fit(as_scores(tensor), embedding=embedding, model=model, inference=inference)
    assert all(np.isfinite(values).all() for values in [result.X, *result.layers.values()])
    unmeasured = np.isnan(tensor).all(axis=0)
    unmeasured = unmeasured[~unmeasured.all(axis=1)]
    assert not result.X[unmeasured].any()
    assert not result.layers["priority"][unmeasured].any()


@pytest.mark.parametrize("model", MODELS)
def test_a_condition_seen_only_in_the_held_out_replicate_gets_no_call(model):
    tensor = TENSOR.copy()
    tensor[:2, 7] = tensor[0, 8] = np.nan
    result = fit(as_scores(tensor), embedding=EMBEDDING, model=model, holdout="r2")
    assert list(np.flatnonzero(~result.layers["priority"].any(axis=1))) == [7]
    assert not result.X[7].any()


@pytest.mark.parametrize("model", SMOOTHERS)
def test_folding_equals_fitting_the_reshaped_scores(model, caplog):
    guide, target = np.arange(40) % 8, np.arange(40) // 8
    conditions = pd.DataFrame({"target": target.astype(str), "guide": guide.astype(str)})
    embedding = as_embedding(target=target, guide=LOADINGS[guide])
    folded = fit(as_scores(TENSOR, conditions), embedding=embedding, model=model, fold="target")
    wide = TENSOR.reshape(3, 5, 8, 60).transpose(0, 2, 1, 3).reshape(3, 8, 300)
    expected = fit(as_scores(wide), embedding=as_embedding(guide=LOADINGS[:8]), model=model).X
    np.testing.assert_allclose(
        folded.X, expected.reshape(8, 5, 60).transpose(1, 0, 2).reshape(40, 60), atol=1e-5
    )
    assert ("'target' varies with" in caplog.text) == (model != "pca")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "lowrnk"}, "--model cannot be 'lowrnk'"),
        ({"holdout": "r9"}, "no replicate 'r9'"),
        ({"holdout": ["r0", "r1", "r2"]}, "leaves no replicate"),
        ({"rank": 0}, "--rank is 0"),
        ({"rank": 61}, "rank 60 at most"),
        ({"lengthscale": "each"}, "--lengthscale cannot be"),
        ({"scale": "own"}, "--scale cannot be"),
        ({"inference": "fast"}, "--inference cannot be"),
        ({"fold": "drg"}, "no column 'drg'"),
        ({"fold": "drug"}, "at least two columns"),
        ({"embedding": EMBEDDING[2:].copy()}, "lacks 2 conditions"),
        ({"embedding": as_scores(TENSOR)}, "is a signwise scores file"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(as_scores(TENSOR), **arguments)


def test_an_ignored_option_is_reported(caplog):
    fit(as_scores(TENSOR), model="diagonal", rank=3)
    assert "The diagonal model ignores --rank." in caplog.text


def test_failure_to_converge_is_reported_and_stored(monkeypatch, caplog):
    monkeypatch.setattr(lowrank, "MAX_ITERATIONS", 1)
    assert not fit(as_scores(TENSOR), model="lowrank", rank=8).uns["signwise"]["converged"]
    assert "had not converged" in caplog.text


@pytest.mark.parametrize(
    ("n_replicates", "informative", "warns"),
    [(1, False, True), (1, True, False), (2, False, False)],
)
def test_lowrank_warns_when_it_is_not_identified(n_replicates, informative, warns, caplog):
    points = LOADINGS if informative else np.random.default_rng(5).standard_normal((40, 3))
    fit(as_scores(TENSOR[:n_replicates]), embedding=as_embedding(a=points), model="lowrank")
    assert ("cannot tell signal from noise" in caplog.text) == warns
