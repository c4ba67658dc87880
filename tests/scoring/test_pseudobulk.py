import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, LAYOUTS, annotated, cells

import signwise

BULK = DESIGN | {"method": "difference", "log_cpm": True}


def summed(screen, columns):
    sums = pd.DataFrame(screen.X).groupby([screen.obs[c].to_numpy() for c in columns]).sum()
    labels = {column: list(sums.index.get_level_values(i)) for i, column in enumerate(columns)}
    return annotated(sums.to_numpy(float), **labels)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "options",
    [
        {"context": "line", "where": "drug!=b"},
        {"library_size": "median-ratio"},
        {"method": "robust", "reference": "plate"},
    ],
)
def test_the_scores_are_those_of_sums_made_beforehand(layout, options):
    screen, options = cells(), BULK | {"batch": "plate"} | options
    screen.X[:3] = 0
    wells = summed(screen, ["drug", "rep", "plate", *["line"] * ("context" in options)])
    screen.X = LAYOUTS[layout](screen.X)
    scores, expected = (
        signwise.zscore(screen, **options, pseudobulk=True),
        signwise.zscore(wells, **options),
    )
    assert list(scores.obs_names) == list(expected.obs_names)
    np.testing.assert_allclose(scores.X, expected.X, atol=1e-5)
    np.testing.assert_allclose(
        *(s.layers["log2_fold_change"] for s in (scores, expected)), atol=1e-6
    )


def test_small_sums_are_left_out_and_cells_are_counted(caplog):
    screen = cells()
    obs = screen.obs
    for drug, rep in (("a", "r1"), ("ctrl", "r2")):
        screen.X[
            np.flatnonzero((obs["drug"] == drug) & (obs["rep"] == rep) & (obs["plate"] == "p1"))[4:]
        ] = 0
    scores = signwise.zscore(screen, **BULK, pseudobulk=True, batch="plate")
    assert "'a in r1|p1', 'controls in r2|p1'" in caplog.text
    assert (
        list(scores.obs["n_treated"]) == list(scores.obs["n_control"]) == [30, 60, 60, 30, 30, 30]
    )
    alone = signwise.zscore(screen, **BULK, pseudobulk=True, batch="plate", where="plate=p2")
    np.testing.assert_array_equal(*(s[3:].layers["log2_fold_change"] for s in (scores, alone)))


def test_a_sham_is_summed_apart_from_the_controls():
    scores = signwise.zscore(cells(), **BULK, pseudobulk=True, sham=1)
    assert list(scores.obs["n_treated"][scores.obs["is_sham"]]) == [30, 30]
    assert set(scores.obs["n_control"]) == {30}


def test_cells_scored_as_wells_get_a_pointer(caplog):
    signwise.zscore(cells(), **BULK)
    assert "add `pseudobulk=True`" in caplog.text
