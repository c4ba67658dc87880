import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, LAYOUTS, annotated, assert_same_scores, cells, saved, scipy_z

import signwise
from signwise import InputError


@pytest.mark.parametrize("layout", LAYOUTS)
def test_empty_and_unlabelled_cells_are_left_out_in_one_warning(caplog, layout):
    screen = cells()
    clean = screen[4:].copy()
    screen.X[:2] = 0
    screen.obs.loc["c2", "drug"] = screen.obs.loc["c3", "rep"] = None
    screen.X = LAYOUTS[layout](screen.X)
    assert_same_scores(signwise.zscore(screen, **DESIGN), signwise.zscore(clean, **DESIGN))
    assert caplog.messages == [
        "Left out 4 cells (1 with no 'drug', 1 with no 'rep', 2 with no counts)."
    ]


def test_a_group_that_empty_cells_make_too_small_is_left_out(caplog):
    screen = cells()
    screen.X[np.flatnonzero((screen.obs["drug"] == "a") & (screen.obs["rep"] == "r1"))[1:]] = 0
    scores = signwise.zscore(screen, **DESIGN)
    assert_same_scores(scores, signwise.zscore(cells(), **DESIGN)[1:])
    assert caplog.text.count("'a in r1'") == 1


def test_a_replicate_or_context_without_controls_is_named_and_left_out(caplog):
    screen = cells()
    screen = screen[~((screen.obs["drug"] == "ctrl") & (screen.obs["line"] == "B"))].copy()
    scores = signwise.zscore(screen, **DESIGN, context="line")
    assert "no control cells: replicate 'r1', line 'B'" in caplog.text
    assert_same_scores(scores, signwise.zscore(screen, **DESIGN, context="line", where="line=A"))
    with pytest.raises(InputError, match="no control cells in replicate 'r1', line 'B'"):
        signwise.zscore(screen, **DESIGN, context="line", where="line=B")


def test_a_batch_without_controls_is_left_out(caplog):
    screen = cells()
    screen = screen[~((screen.obs["drug"] == "ctrl") & (screen.obs["plate"] == "p2"))].copy()
    pooled = signwise.zscore(screen, **DESIGN, batch="plate")
    assert "plate 'p2'" in caplog.text
    assert_same_scores(pooled, signwise.zscore(screen, **DESIGN, where="plate=p1"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "drgu"}, "nearest: 'drug'"),
        ({"control": "crtl"}, "nearest: 'ctrl'"),
        ({"where": "line=C"}, "There are: 'A', 'B'"),
        ({"where": "line"}, "COLUMN=VALUE"),
        ({"layer": "counts"}, "no layer 'counts'"),
        ({"method": "t"}, "Choose from"),
        ({"control": ()}, "needs control cells"),
        ({"replicate": None}, "@file"),
        ({"context": "drug"}, "only one of"),
        ({"min_cells": 1000}, "Lower `min_cells`"),
        ({"library_size": "line"}, "holds text"),
        ({"threads": 0}, "at least 1"),
        ({"memory": "lots"}, "such as 800MB"),
        ({"treatment": "@id", "control_column": "drug"}, "names cells"),
        ({"replicate_pattern": "X(\\d)"}, "matches none"),
        ({"genes": ["nope"]}, "names none of the genes"),
        ({"sham": 100}, "too few controls"),
        ({"control": "p1"}, "use `control_column='plate'`"),
        ({"pseudobulk": True}, "with `method='difference'`"),
        ({"pseudobulk": True, "method": "difference", "min_cells": 99}, "Lower `min_cells`"),
        ({"library_size": "median-ratio"}, "`pseudobulk=True`"),
        ({"separator": "|"}, "`multiple`: drop, combine or each"),
        ({"multiple": "each"}, "`separator="),
        ({"separator": "|", "multiple": "all"}, "Choose from"),
        ({"separator": "|", "multiple": "each", "method": "robust"}, "`multiple='combine'`"),
        ({"separator": "|", "multiple": "each", "treatment": ["drug", "line"]}, "as `context`"),
        ({"separator": "|", "multiple": "each", "sham": 2}, "Lower `sham`"),
        ({"separator": "|", "multiple": "drop", "control": "crtl"}, "nearest: 'ctrl'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        signwise.zscore(cells(), **DESIGN | options)


@pytest.mark.parametrize(
    ("values", "label"), [([0, 1], "0"), ([0.0, 2.5], "0"), ([True, False], "TRUE")]
)
def test_a_typed_label_matches_numbers_and_booleans(tmp_path, values, label):
    screen = cells(drugs=["a"])
    expected = signwise.zscore(screen, **DESIGN).X
    screen.obs["drug"] = values * (screen.n_obs // 2)
    scores = signwise.zscore(saved(screen, tmp_path / "s.h5ad"), **DESIGN | {"control": label})
    np.testing.assert_array_equal(scores.X, expected)


def test_constant_columns_are_carried_and_never_clash():
    screen = cells()
    for name in ("condition", "gene", "n_treated", "a/b"):
        screen.obs[name] = screen.obs["drug"] + "!"
    screen.obs["weight"] = screen.obs["drug"].map({"a": 0.1, "b": 2, "c": 3}).astype("f4")
    obs = signwise.zscore(screen, **DESIGN).obs
    assert "plate" not in obs
    assert set(obs["n_treated"]) == {60}
    assert list(obs["weight"][:3]) == [0.1, 2, 3]
    for name in ("condition", "gene", "input_n_treated", "a_b"):
        assert list(obs[name][:3]) == ["a!", "b!", "c!"]


def test_labels_with_the_separator_stay_apart():
    screen = cells(drugs=["a|b", "a"])
    screen.obs["dose"] = screen.obs["drug"].map({"a|b": "c", "a": "b|c"})
    scores = signwise.zscore(screen, **DESIGN | {"treatment": ["drug", "dose"]})
    assert scores.obs["condition_id"].nunique() == 2


def test_a_gene_subset_keeps_the_whole_library_size(tmp_path, caplog):
    (tmp_path / "genes.txt").write_text("gene\ng7\ng2\ng77\n")
    subset = signwise.zscore(cells(), **DESIGN, genes=tmp_path / "genes.txt")
    assert_same_scores(subset, signwise.zscore(cells(), **DESIGN)[:, ["g2", "g7"]])
    assert "1 name not among the genes" in caplog.text


@pytest.mark.parametrize("layout", LAYOUTS)
def test_top_genes_never_see_the_other_replicates(layout):
    screen = cells()
    first = (screen.obs["rep"] == "r1").to_numpy()
    shares = (screen.X / screen.X.sum(axis=1, keepdims=True))[first].mean(axis=0)
    screen.X[~first, shares.argmin()] = 1000
    screen.X = LAYOUTS[layout](screen.X)
    top = signwise.zscore(screen, **DESIGN, top_genes=4)
    assert set(top.var_names) == set(screen.var_names[np.argsort(-shares)[:4]])
    other = signwise.zscore(screen, **DESIGN, top_genes=1, top_genes_from="r2")
    assert list(other.var_names) == [screen.var_names[shares.argmin()]]


def test_repeated_gene_names_are_kept_apart(caplog):
    screen = cells(genes=4)
    screen.var["id"] = list("wxyz")
    screen.var_names = ["A", "A", "A-1", "nan:1"]
    assert list(signwise.zscore(screen, **DESIGN).var_names) == ["A", "A-2", "A-1", "nan:1"]
    assert "'A', 'nan:1'" in caplog.text
    assert "`gene_column`" in caplog.text
    assert list(signwise.zscore(screen, **DESIGN, gene_column="id").var_names) == list("wxyz")


def test_a_sham_guide_is_compared_with_the_other_controls():
    screen = cells(n=960)
    screen.obs["guide"] = [f"n{i // 8 % 4}" for i in range(960)]
    scores = signwise.zscore(screen, **DESIGN, sham_column="guide", library_size="none")
    shams = scores[scores.obs["is_sham"] & (scores.obs["replicate_id"] == "r1")]
    controls = screen[(screen.obs["drug"] == "ctrl") & (screen.obs["rep"] == "r1")]
    assert len(shams) == 4
    for name, z in zip(shams.obs["drug"], shams.X, strict=True):
        own = (controls.obs["guide"] == name.removeprefix("sham:")).to_numpy()
        np.testing.assert_allclose(z, scipy_z(controls.X[own], controls.X[~own]), atol=1e-4)


def test_random_shams_leave_half_the_controls_in_any_cell_order():
    screen = cells()
    scores = signwise.zscore(screen, **DESIGN, sham=2)
    assert scores.obs["n_treated"][scores.obs["is_sham"]].tolist() == [15] * 4
    assert set(scores.obs["n_control"]) == {30}
    assert_same_scores(scores, signwise.zscore(screen[::-1].copy(), **DESIGN, sham=2))
    assert not np.array_equal(scores.X, signwise.zscore(screen, **DESIGN, sham=2, seed=1).X)


def test_depth_is_recorded_against_the_controls():
    values = np.repeat([[1.0, 1], [3, 5]], 20, axis=0)
    scores = signwise.zscore(annotated(values, drug=["ctrl"] * 20 + ["a"] * 20, rep="r"), **DESIGN)
    assert scores.obs["depth_log2"].item() == pytest.approx(2)


def test_the_input_is_not_changed():
    screen = cells()
    before = screen.copy()
    signwise.zscore(screen, **DESIGN, sham=1, top_genes=3)
    np.testing.assert_array_equal(screen.X, before.X)
    pd.testing.assert_frame_equal(screen.obs, before.obs)
