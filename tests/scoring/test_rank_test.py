import anndata as ad
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import sparse, stats
from screens import DESIGN, LAYOUTS, annotated, assert_same_scores, cells, saved, scipy_z

import signwise
from signwise import InputError
from signwise.scoring.reading import starting


@pytest.fixture
def tiny_slabs(monkeypatch):
    monkeypatch.setattr(starting, "_LEAST_VALUES", 1)
    monkeypatch.setattr(starting, "_BEST_VALUES", 100)


def assert_matches_scipy(scores, screen, values, treatment, is_control, matched):
    for row, z in zip(scores.obs.to_dict("records"), scores.X, strict=True):
        together = np.all(
            [screen.obs[theirs] == row[ours] for theirs, ours in matched.items()], axis=0
        )
        treated = values[together & (screen.obs[treatment] == row[treatment])]
        assert len(treated) == row["n_treated"]
        np.testing.assert_allclose(z, scipy_z(treated, values[together & is_control]), atol=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_real_cells_agree_with_scipy(data_dir, tmp_path, layout):
    screen = ad.read_h5ad(data_dir / "papalexi2021/papalexi2021.h5ad")
    counts = screen.X.toarray()
    screen.X = LAYOUTS[layout](counts)
    scores = signwise.zscore(
        saved(screen, tmp_path / "cells.h5ad"),
        treatment="guide",
        control_column="target",
        control="non-targeting",
        replicate="bio_rep",
        library_size="total_umis",
    )
    values = counts / screen.obs["total_umis"].to_numpy(float)[:, None]
    is_control = screen.obs["target"] == "non-targeting"
    assert scores.n_obs == 262
    assert_matches_scipy(
        scores[::7], screen, values, "guide", is_control, {"bio_rep": "replicate_id"}
    )


@given(
    arrays.arrays(
        np.float64, (16, 3), elements=st.sampled_from([-1e30, -2.5, -1, 0, 0, 1e-30, 1, 3])
    ),
    st.sampled_from(list(LAYOUTS)),
)
def test_ties_and_negative_values_agree_with_scipy(values, layout):
    screen = annotated(LAYOUTS[layout](values), drug=["ctrl", "a", "ctrl", "b"] * 4, rep="r")
    scores = signwise.zscore(screen, **DESIGN, library_size="none", min_cells=1)
    assert_matches_scipy(
        scores, screen, values, "drug", screen.obs["drug"] == "ctrl", {"rep": "replicate_id"}
    )


def test_controls_are_matched_on_context():
    screen = cells()
    scores = signwise.zscore(screen, **DESIGN, context="line")
    values = screen.X / screen.X.sum(axis=1, keepdims=True, dtype=float)
    matched = {"rep": "replicate_id", "line": "line"}
    assert set(scores.obs["condition_id"]) == {f"{d}|{line}" for d in "abc" for line in "AB"}
    assert_matches_scipy(scores, screen, values, "drug", screen.obs["drug"] == "ctrl", matched)


def test_equal_quotients_tie():
    multiple = np.arange(1.0, 201)
    screen = annotated(
        multiple[:, None], drug=["ctrl"] * 100 + ["a"] * 100, rep="r", size=49 * multiple
    )
    assert signwise.zscore(screen, **DESIGN, library_size="size").X[0, 0] == 0


def test_batches_pool_as_van_elteren():
    screen = cells(n=900)[np.random.default_rng(1).random(900) < np.linspace(0.2, 1, 900)].copy()
    scores = signwise.zscore(screen, **DESIGN, batch="plate", library_size="none")
    for row, z in zip(scores.obs.itertuples(), scores.X, strict=True):
        shift = variance = 0
        for plate in ("p1", "p2"):
            own = screen[(screen.obs["rep"] == row.replicate_id) & (screen.obs["plate"] == plate)]
            own = own[own.obs["drug"].isin(["ctrl", row.drug])]
            treated, total = (own.obs["drug"] == row.drug).to_numpy(), own.n_obs
            ranks = stats.rankdata(np.asarray(own.X, float), axis=0) / (total + 1)
            shift += (ranks[treated] - 0.5).sum(axis=0)
            variance += treated.sum() * (~treated).sum() / total * ranks.var(axis=0, ddof=1)
        np.testing.assert_allclose(z, shift / np.sqrt(variance), atol=1e-5)


@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["u1", "i2", "i4", "u4", "i8", "u8", "f4", "f8"]),
    st.sampled_from([None, "gzip", "lzf"]),
    st.integers(1, 3),
    st.integers(0, 100),
)
@pytest.mark.slow
def test_storage_order_and_threads_change_no_bit(
    tmp_path, tiny_slabs, layout, dtype, compression, threads, seed
):
    screen = cells()
    other = screen[np.random.default_rng(seed).permutation(screen.n_obs)].copy()
    other.X = LAYOUTS[layout](other.X.astype(dtype))
    other.write_h5ad(tmp_path / "other.h5ad", compression=compression)
    assert_same_scores(
        signwise.zscore(screen, **DESIGN, batch="plate"),
        signwise.zscore(tmp_path / "other.h5ad", **DESIGN, batch="plate", threads=threads),
    )


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix])
def test_unsorted_repeated_and_stored_zero_entries(kind):
    screen = cells()
    lines = screen.X if kind is sparse.csr_matrix else screen.X.T
    width = lines.shape[1]
    data = np.hstack([lines[:, ::-1] // 2, lines - lines // 2]).ravel()
    indices = np.tile([*range(width - 1, -1, -1), *range(width)], len(lines))
    messy = screen.copy()
    messy.X = kind((data, indices, np.arange(len(lines) + 1) * 2 * width), shape=screen.shape)
    assert_same_scores(signwise.zscore(screen, **DESIGN), signwise.zscore(messy, **DESIGN))
    np.testing.assert_array_equal(messy.X.indices, indices)


@pytest.mark.slow
def test_two_million_tied_zeros():
    n = 2_200_000
    values = sparse.csc_matrix((np.ones(3, np.float32), ([1, 3, 4], [1, 1, 1])), shape=(n, 2))
    screen = ad.AnnData(values)
    screen.obs["drug"], screen.obs["rep"] = np.arange(n) % 2, 1
    z = signwise.zscore(
        screen, treatment="drug", control=0, replicate="rep", library_size="none"
    ).X[0]
    dense = values.toarray().astype(float)
    assert z[0] == 0
    assert z[1] == pytest.approx(scipy_z(dense[1::2, 1], dense[::2, 1]), abs=1e-4)


def test_support_is_the_detected_or_the_expected_cells():
    values = np.zeros((30, 2), np.float32)
    values[:8, 0] = values[20, 0] = values[20:27, 1] = 1
    screen = annotated(values, drug=["ctrl"] * 20 + ["a"] * 10, rep="r")
    scores = signwise.zscore(screen, **DESIGN, library_size="none")
    assert scores.layers["support"].tolist() == [[4, 7]]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("library_size", ["sum", "none"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_no_number_is_named(tiny_slabs, layout, library_size, value):
    screen = cells()
    screen.X[301, 7] = value
    screen.X = LAYOUTS[layout](screen.X)
    with pytest.raises(InputError, match=r"cell 'c301' and the gene 'g7'"):
        signwise.zscore(screen, **DESIGN, library_size=library_size)


def test_negative_values_have_no_library_size():
    screen = cells()
    screen.X -= 1
    with pytest.raises(InputError, match="`library_size='none'`"):
        signwise.zscore(screen, **DESIGN)


def test_values_too_large_for_a_key_are_refused():
    screen = cells()
    screen.X = screen.X.astype(float) * 1e100
    with pytest.raises(InputError, match="Rescale"):
        signwise.zscore(screen, **DESIGN, library_size="none")


def test_logarithms_get_a_warning_and_counts_none(caplog):
    screen = cells()
    signwise.zscore(screen, **DESIGN)
    assert not caplog.text
    screen.X = np.log1p(screen.X)
    assert signwise.zscore(screen, **DESIGN).uns["signwise"]["options"]["library_size"] == "stable"
    assert "log-normalised" in caplog.text
