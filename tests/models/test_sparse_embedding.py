"""A sparse embedding holds what the dense one holds, and gives the same fit."""

import tracemalloc

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.planted import as_embedding, as_scores, low_rank_screen
from scipy import sparse
from screens import cli, saved

import signwise
from signwise.embedding import storage
from signwise.models.kernel import embedding_file
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.partition import partition
from signwise.models.kernel.relevance import assess_blocks
from signwise.models.kernel.sparse_block import SparseBlock
from signwise.models.kernel.squared_exponential import SquaredExponential, name_terms

BLOCKS = {"one_hot": ["target", "guide"], "log": "dose", "allow_missing": True}


@pytest.fixture
def all_large(monkeypatch):
    def switch():
        monkeypatch.setattr(storage, "MOST_DENSE_VALUES", 0)
        monkeypatch.setattr(embedding_file, "MOST_DENSE_VALUES", 0)

    return switch


def guide_scores(n_guides=24, n_genes=30):
    """Two doses of each guide, and three guides for each target. One has no target."""
    guide, dose = np.indices((n_guides, 2)).reshape(2, -1)
    conditions = pd.DataFrame({"guide": [f"g{i}" for i in guide], "dose": 10.0**dose})
    scores = as_scores(low_rank_screen(2, len(guide), n_genes)[0], conditions)
    scores.obs["target"] = [f"T{i // 3}" if i != 4 else "" for i in guide] * 2
    return scores


def assert_same_fit(ours, theirs, tolerance=0.0):
    np.testing.assert_allclose(ours.X, theirs.X, rtol=0, atol=tolerance)
    for key in ("lengthscales", "embedding_test"):
        tables = (fit.uns["signwise"][key] for fit in (ours, theirs))
        pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance)


def test_the_command_writes_the_same_values_sparsely(tmp_path, all_large):
    scores = guide_scores()
    dense = signwise.embed(scores, **BLOCKS)
    assert isinstance(dense.X, np.ndarray)
    all_large()
    options = ["--one-hot", "target", "--one-hot", "guide", "--log", "dose", "--allow-missing"]
    cli("embed", saved(scores, tmp_path / "z.h5ad"), "-o", tmp_path / "e.h5ad", *options)
    stored = ad.read_h5ad(tmp_path / "e.h5ad")
    assert (stored.X.format, stored.X.dtype) == ("csr", np.float32)
    np.testing.assert_array_equal(stored.X.toarray(), dense.X)
    # Under pandas 3, text that was read from a file has another dtype, so compare the values.
    assert stored.var.to_dict("split") == dense.var.to_dict("split")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inference": "approximate", "lengthscale": "ard"},
        {"model": "lowrank", "rank": 2, "lengthscale": "single"},
        {"model": "diagonal", "fold": "dose"},
        {"model": "diagonal", "fold": "guide"},
    ],
)
@pytest.mark.parametrize("most_nans", [0, 1000])
@pytest.mark.slow
def test_one_hot_blocks_give_the_same_fit_to_the_bit(monkeypatch, all_large, options, most_nans):
    scores = guide_scores()
    options = {**options, "holdout": "r1"}
    expected = signwise.fit(scores, embedding=signwise.embed(scores, **BLOCKS), **options)
    all_large()
    monkeypatch.setattr(storage, "MOST_STORED_NANS", most_nans)
    embedding = signwise.embed(scores, **BLOCKS)
    assert np.isnan(embedding.X.data).sum() == (16 if most_nans else 2)
    assert_same_fit(signwise.fit(scores, embedding=embedding[::-1], **options), expected)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array])
def test_a_users_sparse_vectors_give_the_same_fit(all_large, container):
    tensor, _, loadings = low_rank_screen(2)
    values = loadings @ np.random.default_rng(0).standard_normal((3, 30))
    embedding = as_embedding(terms=np.where(values > 1.6, values, 0))
    options = {"model": "diagonal", "inference": "approximate", "lengthscale": "block"}
    expected = signwise.fit(as_scores(tensor), embedding=embedding, **options)
    all_large()
    embedding.X = container(embedding.X.astype(float))
    assert isinstance(embedding_file.read_blocks(embedding, embedding.obs_names)[0][0], SparseBlock)
    assert_same_fit(signwise.fit(as_scores(tensor), embedding=embedding, **options), expected, 1e-3)
    embedding.X.data[0] = np.inf
    with pytest.raises(signwise.InputError, match="infinite"):
        signwise.fit(as_scores(tensor), embedding=embedding)


@given(
    seed=st.integers(0, 1000),
    width=st.integers(1, 40),
    filled=st.sampled_from([0, 0.02, 0.3, 1]),
    unknown=st.sampled_from([0, 0.2, 1]),
    categorical=st.booleans(),
    lengthscale=st.sampled_from(["single", "block", "ard"]),
)
def test_any_sparse_block_has_the_kernel_of_the_dense_one(
    seed, width, filled, unknown, categorical, lengthscale
):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 3, (8, width)) * (rng.random((8, width)) < filled)
    values = values[rng.integers(8, size=20)].astype(np.float32)
    values[:, rng.integers(width)] = 2
    values[rng.random(20) < unknown, rng.integers(width)] = np.nan
    columns, kept = list(map(str, range(width))), rng.random(20) < 0.8
    other = KernelBlock("dose", rng.random((kept.sum(), 1)), ["dose"])
    dense, ours = (
        [block.take(kept).normalised(), other]
        for block in (
            KernelBlock("b", values, columns, categorical),
            SparseBlock.of("b", sparse.csr_array(values), columns, categorical),
        )
    )
    names = name_terms(dense, lengthscale)[0]
    assert name_terms(ours, lengthscale)[0] == names
    rows, log_alpha = np.arange(0, kept.sum(), 2), rng.normal(-1, 1, len(names))
    expected, found = (SquaredExponential(b, rows, lengthscale=lengthscale) for b in (dense, ours))
    kernel = expected.matrix(log_alpha)
    np.testing.assert_allclose(found.matrix(log_alpha), kernel, atol=1e-5)
    slopes = (own.gradient(log_alpha, kernel) for own in (found, expected))
    np.testing.assert_allclose(*slopes, atol=1e-4)


def test_nothing_the_size_of_conditions_by_labels_is_allocated(monkeypatch):
    scores = guide_scores(3000, 3)
    scores.obs.loc[scores.obs["dose"] == 1, "target"] = ""
    monkeypatch.setattr(storage, "MOST_STORED_NANS", 0)
    for module in (storage, embedding_file):
        monkeypatch.setattr(module, "MOST_DENSE_VALUES", 100_000)
    signwise.embed(guide_scores(), **BLOCKS)  # Imports are not counted.
    tracemalloc.start()
    try:
        embedding = signwise.embed(scores, **BLOCKS)
        read = embedding_file.read_blocks(embedding, embedding.obs_names)[0]
        blocks = [block.normalised() for block in read]
        groups = partition(blocks, 6000, size=64)
        SquaredExponential(blocks, groups[0], lengthscale="ard")
        assess_blocks(scores.X[:6000], blocks, groups[:1], seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < embedding.n_obs * embedding.n_vars / 2
