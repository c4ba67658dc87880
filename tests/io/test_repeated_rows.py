"""Sheets with several rows for a sample: one for each guide of a cell, or each image of a well."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import annotated, assert_same_scores, saved

import signwise
from signwise import InputError

TARGETS = {"A_1": "A", "A_2": "A", "B_1": "B", "C_10": "C", "NT_1": "NT", "NT_2": "NT"}
BY_GUIDE = {"treatment": "guide", "control": ["NT_1", "NT_2"], "replicate": "rep", "min_cells": 2}
BY_TARGET = BY_GUIDE | {"treatment": "target", "control": "NT"}
BY_BOTH = BY_GUIDE | {"control": "NT", "control_column": "target"}
WELLS = [f"{row}{column:02}" for row in "AB" for column in range(1, 5)]
OF_WELLS = {"treatment": "drug", "control": "ctrl", "method": "difference", "replicate": "@file"}


@pytest.fixture(autouse=True)
def with_notes(caplog):
    caplog.set_level(logging.INFO, "signwise")


def cells(n=240, seed=0):
    counts = np.random.default_rng(seed).poisson(3, (n, 4)).astype(np.float32) + 1
    return annotated(counts, rep=["r1", "r2"] * (n // 2))


def guide_table(screen, seed=0, numbers=(0, 1, 1, 1, 2, 3)):
    random = np.random.default_rng(seed)
    rows = [
        (cell, guide, TARGETS[guide], random.integers(3, 99))
        for cell in screen.obs_names
        for guide in random.choice(list(TARGETS), random.choice(numbers), replace=False)
    ]
    table = pd.DataFrame(rows, columns=["cell", "guide", "target", "umis"])
    return table.sample(frac=1, random_state=seed).reset_index(drop=True)


def one_row_each(table):
    return table.sort_values("guide").groupby("cell")[["guide", "target"]].agg("|".join)


@settings(max_examples=12, deadline=None)
@given(
    st.sampled_from(["drop", "combine", "each"]),
    st.sampled_from([BY_GUIDE, BY_TARGET, BY_BOTH]),
    st.sampled_from([None, "|"]),
    st.integers(0, 99),
)
def test_a_guide_table_equals_the_sheet_with_a_row_for_each_cell(multiple, design, separator, seed):
    screen = cells()
    table = guide_table(screen, seed)
    options = (BY_GUIDE if multiple == "each" and design is BY_BOTH else design) | {
        "multiple": multiple
    }
    assert_same_scores(
        signwise.zscore(screen, **options, metadata=table, separator=separator),
        signwise.zscore(screen, **options, metadata=one_row_each(table), separator="|"),
    )


def test_a_guides_target_reaches_the_scores_without_a_warning(caplog):
    screen = cells()
    table = guide_table(screen)
    scores = signwise.zscore(screen, **BY_BOTH, metadata=table, multiple="drop")
    assert list(scores.obs["target"]) == [TARGETS[guide] for guide in scores.obs["guide"]]
    assert "read as lists of perturbations in 'guide', 'target'" in caplog.text
    assert [r.levelname for r in caplog.records if "sample ids" in r.message] == ["INFO"]


def test_a_blank_for_one_guide_does_not_make_its_cell_a_control():
    screen = cells()
    table = guide_table(screen)
    expected = signwise.zscore(screen, **BY_BOTH, metadata=table, multiple="combine")
    table["target"] = table["target"].where(table["target"] == "NT")
    found = signwise.zscore(screen, **BY_BOTH, metadata=table, multiple="combine")
    np.testing.assert_array_equal(found.X, expected.X)


def test_blank_rows_and_filtered_droplets_add_nothing():
    screen = cells(600)
    table = guide_table(screen, numbers=(0, 0, 0, 1, 2))
    options = BY_GUIDE | {"multiple": "each"}
    expected = signwise.zscore(screen, **options, metadata=table)
    blank = pd.DataFrame({"cell": table["cell"][:9]})
    droplets = table[:90].assign(cell="empty " + table["cell"][:90])
    found = signwise.zscore(screen, **options, metadata=pd.concat([blank, table, droplets]))
    assert_same_scores(found, expected)


def test_the_separator_that_is_chosen_splits_no_name():
    screen = cells()
    table = guide_table(screen).replace({"A_1": "A|1"})
    scores = signwise.zscore(screen, **BY_GUIDE, metadata=table, multiple="each")
    assert set(scores.obs["guide"]) == {"A|1", "A_2", "B_1", "C_10"}


def test_the_guides_of_two_lanes_are_never_combined():
    lanes = [cells(seed=i) for i in (1, 2)]
    tables = [guide_table(lane, i) for i, lane in enumerate(lanes)]
    options = BY_GUIDE | {"multiple": "combine"}
    expected = signwise.zscore(lanes, **options, metadata=tables)
    both = pd.concat([own.assign(lane=f"L{i}") for i, own in enumerate(tables)])
    with pytest.raises(InputError, match=r"'lane' \('L0', 'L1'\) tells them apart"):
        signwise.zscore(lanes[0], **options, metadata=both)
    with pytest.raises(InputError, match="add a column with each row's file name"):
        signwise.zscore(lanes, **options, metadata=both.drop(columns="lane"))
    for i, lane in enumerate(lanes):
        lane.obs["lane"] = f"L{i}"
    np.testing.assert_array_equal(signwise.zscore(lanes, **options, metadata=both).X, expected.X)


def test_a_target_that_names_the_file_is_no_lane(tmp_path):
    screen, options = cells(), BY_GUIDE | {"multiple": "each", "metadata": guide_table(cells())}
    found = signwise.zscore(saved(screen, tmp_path / "C.h5ad"), **options)
    assert_same_scores(found, signwise.zscore(screen, **options))


def test_only_what_a_cell_was_given_is_listed():
    screen = cells()
    table = guide_table(screen)
    with pytest.raises(InputError, match="one guide of a cell, add one of `multiple='drop'`"):
        signwise.zscore(screen, **BY_GUIDE, metadata=table)
    for other in ({"context": "target"}, {"where": "target=A"}):
        with pytest.raises(InputError, match=r"disagree for .* in 'target'"):
            signwise.zscore(screen, **BY_GUIDE, metadata=table, multiple="drop", **other)
    with pytest.raises(InputError, match="`multiple` needs the text between"):
        signwise.zscore(screen, **BY_GUIDE, metadata=one_row_each(table), multiple="drop")


def layout(plate):
    drugs = np.random.default_rng(plate).permutation(["ctrl"] * 4 + list("abcd"))
    return pd.DataFrame({"plate": f"P{plate}", "well": WELLS, "drug": drugs})


def plate(number):
    values = np.random.default_rng(number).normal(size=(8, 3))
    return annotated(values, ids=WELLS, plate=f"P{number}")


def images(sheet):
    long = sheet.merge(pd.DataFrame({"site": [1, 2, 3]}), how="cross")
    return long.assign(file_name=[f"{i}.tif" for i in range(len(long))])


def test_a_row_for_each_image_equals_a_row_for_each_well(caplog):
    plates, sheet = [plate(1), plate(2)], pd.concat([layout(1), layout(2), layout(3)])
    expected = signwise.zscore(plates, **OF_WELLS, metadata=sheet)
    for long in (images(sheet), [images(layout(1)), images(layout(2))]):
        caplog.clear()
        assert_same_scores(signwise.zscore(plates, **OF_WELLS, metadata=long), expected)
        assert caplog.text.count("left out: 'site', 'file_name'") == 1


@pytest.mark.parametrize("lists", [{}, {"separator": "+", "multiple": "combine"}])
def test_rows_of_a_well_that_conflict_in_a_column_in_use_are_refused(lists):
    long = images(layout(1))
    with pytest.raises(InputError, match=r"disagree for 8 samples: .* in 'site'"):
        signwise.zscore(plate(1), **OF_WELLS, **lists, metadata=long, batch="site")
    long.loc[4, "drug"] = "z"
    with pytest.raises(InputError, match=r"1 sample: 'A02', in 'drug' on lines 4, 5\. Make them"):
        signwise.zscore(plate(1), **OF_WELLS, **lists, metadata=long)


def test_conflicting_rows_for_the_well_of_many_cells_are_no_list():
    screen = cells()
    screen.obs["well"] = np.repeat(WELLS, 30)
    sheet = pd.concat([layout(1), layout(1)[:1].assign(drug="z")])
    options = {"treatment": "drug", "control": "ctrl", "replicate": "rep", "multiple": "combine"}
    with pytest.raises(InputError, match="disagree for 1 sample: 'A01'"):
        signwise.zscore(screen, **options, metadata=sheet, sample_column="well")
