"""Every sample gets its own row of a sheet, or the user is told."""

import logging
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import annotated, assert_same_scores, cli, saved

import signwise
from signwise import InputError
from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions
from signwise.io.screens.sheets.metadata import Metadata
from signwise.io.screens.sheets.spellings import Labels

WELLS = [f"{row}{column:02}" for row in "AB" for column in range(1, 5)]
OPTIONS = {"treatment": "drug", "control": "ctrl", "method": "robust", "replicate": "@file"}
SHARED = "labels samples of several inputs"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "signwise")


def layout(plate):
    drugs = np.random.default_rng(plate).permutation(["ctrl"] * 4 + list("abcd"))
    return pd.DataFrame({"well": WELLS, "drug": drugs})


def plate(number, **columns):
    return annotated(np.random.default_rng(number).normal(size=(8, 3)), ids=WELLS, **columns)


def files(pattern="plate{}.h5ad"):
    return [str(saved(plate(i), Path(pattern.format(i)))) for i in (1, 2, 10)]


def labelled():
    """The scores when each plate holds its own labels."""
    plates = [plate(i, drug=layout(i)["drug"].to_numpy(), rep=f"plate{i}") for i in (1, 2, 10)]
    return signwise.zscore(plates, **OPTIONS | {"replicate": "rep"})


def stacked(column, pattern):
    return pd.concat(
        [layout(i).assign(**{column: pattern.format(i)}) for i in (10, 1, 2)], ignore_index=True
    )


def joined(ids, sheet, names=("screen",), key=None, sample_column=None, **columns):
    """The drug that each sample of each input gets."""
    screens = []
    for name, own in zip(names, ids, strict=True):
        with open_screen(
            annotated(np.ones((len(own), 1)), ids=own, **columns), ReadOptions()
        ) as screen:
            screen.name = name
            screens.append(screen)
    Metadata(pd.DataFrame(sheet), key, ["drug"]).join(screens, sample_column)
    return [[None if pd.isna(x) else x for x in s.samples.read("drug")] for s in screens]


def test_one_sheet_for_each_input(caplog):
    flags = [word for name, value in OPTIONS.items() for word in (f"--{name}", value)]
    for i in (1, 2, 10):
        layout(i).to_csv(f"map{i}.csv", index=False)
        flags += ["--metadata", f"map{i}.csv"]
    cli("zscore", *files(), "-o", "z.h5ad", *flags)
    assert_same_scores(ad.read_h5ad("z.h5ad"), labelled())
    assert "also an input" in cli("zscore", *files(), "-o", "map2.csv", *flags, status=2).stderr
    assert (
        "3 inputs and 2 --metadata"
        in cli("zscore", *files(), "-o", "z", *flags[:-2], status=2).stderr
    )
    assert SHARED not in caplog.text
    signwise.zscore(files(), **OPTIONS, metadata=["map1.csv", "map10.csv", "map2.csv"])
    assert "another order than the inputs, which gives map10.csv for plate2.h5ad" in caplog.text


def test_sheets_that_name_another_input_are_refused():
    sheets = [layout(i).assign(plate=f"plate{i}") for i in (1, 10, 2)]
    with pytest.raises(InputError, match=r"names plate10.h5ad .* given for plate2.h5ad"):
        signwise.zscore(files(), **OPTIONS, metadata=sheets)
    assert signwise.zscore(files(), **OPTIONS, metadata=sheets[:1] * 3).n_obs == 12


def test_with_one_input_the_last_sheet_counts(caplog):
    both = signwise.zscore(files()[0], **OPTIONS, metadata=[layout(2), layout(1)])
    assert_same_scores(both, signwise.zscore(files()[0], **OPTIONS, metadata=layout(1)))
    assert "only the last is read" in caplog.text


@pytest.mark.parametrize(
    ("path", "column", "label"),
    [
        ("plate{}.h5ad", "Plate_ID", "plate{}"),
        ("plate{}.h5ad", "file", "C:\\data\\plate{}.h5ad"),
        ("plate{}.h5ad", "origin", "Plate {}"),
        ("p{}.h5ad", "plate", "{}"),
        ("GSM7_day2_lane{}_counts.h5ad", "lane", "{}"),
        ("GSM7_run{}_final.h5ad", "orig.ident", "run{}"),
        ("lib{}/outs/filtered_feature_bc_matrix.h5", "sample", "lib{}"),
    ],
)
@pytest.mark.slow
def test_one_sheet_keyed_by_file_and_well(caplog, path, column, label):
    sheet, inputs = stacked(column, label), files(path)
    for key in (None, [column, "well"]):
        scores = signwise.zscore(inputs, **OPTIONS, metadata=sheet, metadata_key=key)
        np.testing.assert_array_equal(scores.X, labelled().X)
    alone = signwise.zscore(inputs[1], **OPTIONS, metadata=sheet)
    np.testing.assert_array_equal(alone.X, labelled().X[4:8])
    assert SHARED not in caplog.text


def test_a_plate_that_names_no_input_is_explained():
    with pytest.raises(InputError, match=r"'plate' \('X10', 'X1', 'X2'\) tells them apart"):
        signwise.zscore(files(), **OPTIONS, metadata=stacked("plate", "X{}"))
    twice = pd.concat([stacked("plate", "plate{}"), layout(2).assign(plate="plate1")])
    with pytest.raises(InputError, match="one row for each in each 'plate'"):
        signwise.zscore(files(), **OPTIONS, metadata=twice)


def test_one_layout_for_several_plates_runs_with_a_warning(caplog):
    # Neither a plate's label nor numbers that the files also have may cut the layout up.
    sheet = layout(1).assign(
        plate="plate1", dose=[1, 2, 10, 1] * 2, sample=[1, 2, 10, 3, 4, 5, 6, 7]
    )
    for pattern in ("plate{}.h5ad", "{}.h5ad"):
        scores = signwise.zscore(files(pattern), **OPTIONS, metadata=sheet)
        plates = [plate(i, drug=sheet["drug"].to_numpy()) for i in (1, 2, 10)]
        np.testing.assert_array_equal(scores.X, signwise.zscore(plates, **OPTIONS).X)
    assert [r.levelname for r in caplog.records if SHARED in r.message] == ["WARNING"] * 2


def test_a_barcode_that_recurs_by_chance_takes_no_other_lanes_row(caplog):
    first, second = [f"a{i}" for i in range(20)], [f"b{i}" for i in range(20)]
    sheet = {
        "cell": first + second,
        "lane": ["L1"] * 20 + ["L2"] * 20,
        "drug": list("x" * 20 + "y" * 20),
    }
    inputs, expected = [[*first, "b0"], second], [["x"] * 20 + [None], ["y"] * 20]
    assert joined(inputs, sheet, ["L1.h5", "L2.h5"]) == expected
    assert joined(inputs[:1], sheet, ["L1.h5"]) == expected[:1]
    assert SHARED not in caplog.text
    del sheet["lane"]
    joined(inputs, sheet, ["L1.h5", "L2.h5"])
    assert SHARED in caplog.text


@pytest.mark.parametrize("spelling", ["L{}_AAAC-1", "AAAC-1-L{}"])
def test_barcodes_that_carry_their_lane(spelling):
    sheet = {"cell": [spelling.format(1), spelling.format(2)], "drug": ["x", "y"]}
    assert joined([["AAAC-1", "TTTG-1"]] * 2, sheet, ["L2.h5", "L1.h5"]) == [
        ["y", None],
        ["x", None],
    ]


def test_plate_and_well_inside_one_input():
    sheet = {"plate": [1, 1, 2, 2], "well": ["A1", "A2", "A01", "A02"], "drug": list("wxyz")}
    own = {"Plate": [2, 1, 2, 1], "position": ["A02", "A02", "A01", "A01"]}
    ids, expected = [list("abcd")], [list("zxyw")]
    assert joined(ids, sheet, sample_column="position", **own) == expected
    assert joined(ids, sheet, sample_column=["Plate", "position"], **own) == expected
    assert (
        joined(ids, sheet, key=["well", "plate"], sample_column=["position", "Plate"], **own)
        == expected
    )
    assert joined([["2_A02", "1_A02", "2_A01", "1_A01"]], sheet) == expected
    assert joined([["B01", "A02"]], {"Row": list("AB"), "Col": [2, 1], "drug": list("xy")}) == [
        list("yx")
    ]


def test_a_row_for_each_file():
    sheet, names = {"name": ["s2", "s1"], "drug": list("xy")}, ["s1.h5", "s2.h5"]
    with pytest.raises(InputError, match="add --sample-column @file"):
        joined([["a", "b"]] * 2, sheet, names)
    assert joined([["a", "b"]] * 2, sheet, names, sample_column="@file") == [["y"] * 2, ["x"] * 2]


@pytest.mark.parametrize(
    ("ids", "labels", "positions"),
    [
        (["A1", "b02", "p1_c3"], ["P1-C03", "B2", "A01"], [2, 1, 0]),
        (["a1", "A1"], ["A1"], [-1, 0]),
        (["a1", "a01"], ["A1"], [-1, -1]),
        (["a1"], ["A1", "A01"], [-1]),
        (["A10", "1_12", "d0.05", "CD4-"], ["A1", "11_2", "d0.5", "CD4"], [-1] * 4),
        (["bam/S1.sorted.bam", "S10Aligned.sortedByCoord.out.bam"], ["S10", "S1"], [1, 0]),
        (["S1_sorted.bam", "S1.bam"], ["S1", "S1_sorted"], [1, 0]),
        (["S1_2.bam", "S1.bam"], ["S1"], [-1, 0]),
        (["S1_L001.bam", "S1_L002.bam"], ["S1"], [-1, -1]),
        (["b/S1.bam", "a/S1.bam"], ["/data/a/S1.bam", "/data/b/S1.bam"], [1, 0]),
        (["GSM1_ctrl_1.txt", "GSM2_ctrl_S2.txt"], ["ctrl", "ctrl_1", "S2"], [1, -1]),
    ],
)
def test_spellings_match_only_where_they_leave_no_doubt(ids, labels, positions):
    assert list(Labels(pd.Index(labels, dtype=object)).match(ids)[0]) == positions


@settings(max_examples=15)
@given(
    listed=st.sets(st.tuples(st.sampled_from([1, 2, 10]), st.sampled_from(WELLS)), max_size=12),
    spell=st.sampled_from([str, str.lower, lambda well: well.replace("0", "")]),
    random=st.randoms(),
)
def test_the_join_equals_a_look_up_by_plate_and_well(listed, spell, random):
    keys = sorted(
        listed | {(i, well) for i in (1, 2, 10) for well in WELLS[i % 3 :: 2][:4] + WELLS[:2]}
    )
    random.shuffle(keys)
    drug = {key: f"d{i}" for i, key in enumerate(keys)}
    sheet = {
        "well": [spell(w) for _, w in keys],
        "plate": [i for i, _ in keys],
        "drug": drug.values(),
    }
    found = joined([WELLS] * 3, sheet, [f"plate{i}.csv" for i in (1, 2, 10)])
    assert found == [[drug.get((i, well)) for well in WELLS] for i in (1, 2, 10)]


def test_of_a_wrong_number_of_sheets_the_last_serves_if_it_tells_the_inputs_apart(caplog):
    scores = signwise.zscore(files(), **OPTIONS, metadata=[layout(1), stacked("plate", "plate{}")])
    assert_same_scores(scores, labelled())
    assert "2 `metadata` sheets for 3 inputs, so only the last is read" in caplog.text
    with pytest.raises(InputError, match="3 inputs and 2 `metadata` sheets"):
        signwise.zscore(files(), **OPTIONS, metadata=[layout(1), layout(2)])


@pytest.mark.parametrize(
    "repeated",
    [
        {"metadata_key": ["drug", "well"]},
        {"metadata_key": ["absent", "well"]},
        {"metadata_key": ["plate", "well"]},
        {"sample_column": ["operator", "position"]},
    ],
)
def test_the_last_of_columns_that_make_no_key_together_counts(repeated, caplog):
    screen, sheet = plate(1, position=WELLS, operator="x"), layout(1).assign(plate="BR0017")
    scores = signwise.zscore(screen, **OPTIONS, metadata=sheet, **repeated)
    is_absent = "absent" in repeated.get("metadata_key", ())
    assert ("joined without it" if is_absent else "alone") in caplog.text
    assert_same_scores(scores, signwise.zscore(screen, **OPTIONS, metadata=sheet))


def test_a_key_that_names_some_inputs_is_not_dropped_for_the_others():
    key = ["plate", "well"]
    with pytest.raises(InputError, match="plate2"):
        signwise.zscore(files(), **OPTIONS, metadata=layout(1).assign(plate=1), metadata_key=key)
