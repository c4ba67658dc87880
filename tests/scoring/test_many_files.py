import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, LAYOUTS, assert_same_scores, cells, saved

import signwise
from signwise import InputError


def test_any_split_layout_and_gene_order_gives_the_same_bits(tmp_path):
    screen, paths = cells(), []
    for i, (name, layout) in enumerate(LAYOUTS.items()):
        part = screen[i::3, :: -1 if i else 1].copy()
        part.X = layout(part.X)
        paths.append(saved(part, tmp_path / f"{name}.h5ad"))
    assert_same_scores(*(signwise.zscore(s, **DESIGN, batch="plate") for s in (paths, screen)))


def test_one_file_per_replicate(tmp_path):
    screen = cells()
    paths = [
        saved(screen[screen.obs["rep"] == r].copy(), tmp_path / f"{r}.h5ad") for r in ("r2", "r1")
    ]
    by_file = signwise.zscore(paths, **DESIGN | {"replicate": "@file"})
    assert_same_scores(by_file, signwise.zscore(screen, **DESIGN))
    with pytest.raises(InputError, match="given twice"):
        signwise.zscore([*paths, paths[0]], **DESIGN)


def test_a_gene_that_a_plate_lacks_is_scored_from_the_other():
    screen = cells()
    first, second = (screen[screen.obs["plate"] == plate].copy() for plate in ("p1", "p2"))
    options = DESIGN | {"library_size": "none"}
    pooled = signwise.zscore([first, second[:, :-1].copy()], **options, batch="plate")
    np.testing.assert_array_equal(pooled.X[:, -1], signwise.zscore(first, **options).X[:, -1])
    mixed = signwise.zscore([first, second[:, :-1].copy()], **options)
    assert np.isnan(mixed.X[:, -1]).all()
    assert np.isfinite(mixed.X[:, :-1]).all()


@pytest.mark.parametrize(
    "jobs",
    [
        [{"where": "rep=r2"}, {"where": "rep=r1"}],
        [{"where": "line=A"}, {"where": "line=B"}],
        [{"genes": [f"g{i}" for i in span]} for span in (range(5), range(5, 12))],
    ],
)
def test_merged_jobs_equal_one_job(jobs):
    screen, options = cells(), DESIGN | {"context": "line"}
    screen.obs["dose"] = screen.obs["drug"].map({"a": 1.5, "b": 2.0})
    whole = signwise.zscore(screen, **options)
    merged = signwise.merge([signwise.zscore(screen, **options, **job) for job in jobs])
    assert_same_scores(merged, whole)
    pd.testing.assert_frame_equal(merged.obs, whole.obs, check_categorical=False)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({}, "overlap in 36 scores"),
        ({"where": ["rep=r1", "plate=p1"]}, "from different samples"),
        ({"where": "rep=r2", "library_size": "none"}, "`library_size` is 'stable' and 'none'"),
    ],
)
def test_merge_refuses(other, message):
    options = DESIGN | {"where": "rep=r1"}
    parts = [signwise.zscore(cells(), **own) for own in (options, options | other)]
    with pytest.raises(InputError, match=message):
        signwise.merge(parts)


def test_platforms_become_a_context():
    first = signwise.zscore(cells(), **DESIGN)
    second = signwise.zscore(cells(seed=1, genes=5), **DESIGN, method="robust")
    merged = signwise.merge([first, second], platform=["cells", "bulk"])
    np.testing.assert_array_equal(merged["r1:a|cells"].X, first["r1:a"].X)
    np.testing.assert_array_equal(merged["r2:b|bulk"].X[0], [*second["r2:b"].X[0], *[np.nan] * 7])
    assert merged.uns["signwise"]["context_columns"] == ["platform"]
    assert merged.obs["control_set_id"].nunique() == 4


def test_columns_that_vary_inside_a_condition_are_recorded():
    screen = cells()
    screen.obs["day"] = screen.obs["rep"] + "!"
    parts = [signwise.zscore(screen, **DESIGN, where=f"rep={rep}") for rep in ("r1", "r2")]
    assert parts[0].uns["signwise"]["varying_columns"] == ["plate", "line"]
    assert signwise.merge(parts).uns["signwise"]["varying_columns"] == ["plate", "line", "day"]


def test_scores_without_the_newer_fields_merge_with_new_ones(caplog):
    old, new = (signwise.zscore(cells(), **DESIGN, where=f"rep={rep}") for rep in ("r1", "r2"))
    del old.layers["log2_fold_change"], old.obs["control_set_id"]
    del old.uns["signwise"]["options"]["pseudobulk"], old.uns["signwise"]["varying_columns"]
    merged, whole = signwise.merge([old, new]), signwise.zscore(cells(), **DESIGN)
    assert_same_scores(merged, whole)
    assert list(merged.obs["control_set_id"]) == list(whole.obs["control_set_id"])
    assert np.isnan(merged.layers["log2_fold_change"][:3]).all()
    np.testing.assert_array_equal(
        merged[3:].layers["log2_fold_change"], new.layers["log2_fold_change"]
    )
    assert "'log2_fold_change' is NaN for the scores of 'input 1'" in caplog.text
