"""Designs whose names mislead: donors as lines, treatments as numbers, genes as controls."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proposals import crossed, notes, options, roles, run_scoring, screen_of

import signwise
from signwise import InputError
from signwise.advice.design.vocabulary import baselines, control_rank

DRUGS = ["DMSO", "imatinib", "taxol"]
GENES = ["NT5C", "NT5E", "NTRK1", "CTRL", "WT1", "SCRG1", "TP53", "KRAS", "MYC", "JAK2", "STAT1"]
DONORS = [
    ["ann", "bo", "cy"],
    ["NA18855", "GM12878", "HG002"],
    ["diku_1", "eiwy_1", "fikt_3"],
    [101, 107, 1015],
]


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def found(table):
    return roles(signwise.info(screen_of(table)))


def count_files(table):
    screen = screen_of(table, depth=500)
    for name, counts in screen.to_df().astype(int).iterrows():
        counts.to_csv(f"{name}.counts", sep="\t", header=False)
    return [f"{name}.counts" for name in screen.obs_names], screen.obs.rename_axis("sample")


@settings(max_examples=30)
@given(
    st.sampled_from(["line_id", "donorID", "Donors", "x"]), st.sampled_from(DONORS), st.booleans()
)
def test_what_alone_repeats_the_conditions_is_the_replicate(name, donors, timed):
    proposed = found(crossed(drug=DRUGS, time=["6h", "24h"][: 1 + timed], **{name: donors}))
    assert (proposed["replicate"], proposed.get("context", [])) == ([name], ["time"] * timed)


def test_donors_with_a_file_and_two_rows_for_each_sample_are_scored():
    files, sheet = count_files(crossed(line_id=DONORS[1], Treatments=[0, 5, 50]))
    pd.concat([sheet.assign(lane=1), sheet.assign(lane=2)]).to_csv("sheet.csv")
    text = signwise.info(files, metadata="sheet.csv")
    assert "--treatment Treatments --control 0 --replicate line_id --method" in text
    assert "--context line_id" in notes(text)
    run_scoring(text)
    assert ad.read_h5ad("scores.h5ad").n_obs == 6


@pytest.mark.parametrize(
    "levels",
    [
        {"line_id": DONORS[1], "rep": [1, 2]},
        {"cell_line": ["A549", "K562", "MCF7"]},
        {"tissue": ["liver", "lung", "heart"]},
        {"x": ["6h", "24h", "48h"]},
    ],
)
def test_a_context_stays_one(levels):
    assert found(crossed(drug=DRUGS, **levels))["context"] == [*levels][:1]


def test_the_donors_are_preferred_to_the_days_on_which_they_came():
    table = crossed(x=["ann", "bo", "cy", "di", "ed", "fay"], drug=DRUGS)
    table["y"] = np.repeat(["a1", "a2", "a3"], 6)
    assert found(table)["replicate"] == ["x"]


@pytest.mark.parametrize("name", ["Treatments", "x"])
@pytest.mark.parametrize("amounts", [[0, 1], [0, 1, 2, 3], [0, 0.5, 10]])
@pytest.mark.parametrize("donors", [{"donor": DONORS[0]}, {"y": ["p1", "p2", "p3"]}])
def test_treatments_may_be_numbers(name, amounts, donors):
    proposed = found(crossed(**{name: amounts}, **donors))
    assert [proposed[k] for k in ("treatment", "control", "replicate")] == [
        [name],
        ["0"],
        [*donors],
    ]


def test_a_tables_numeric_treatments_are_no_gene():
    table = crossed(Treatments=[0, 5, 50], donorID=[101, 107, 1015])
    values = screen_of(table).to_df()
    table.set_axis(values.index).join(values).to_csv("wells.csv")
    run_scoring(signwise.info("wells.csv"))
    assert ad.read_h5ad("scores.h5ad").shape == (6, 12)


def test_a_letter_after_a_number_makes_a_gene():
    assert {control_rank(label) for label in ("NT5C", "Nt5c", "NT5C2", "sgNT5C_1", "NTRK1")} == {0}
    assert {control_rank(label) for label in ("NT1", "NTg1", "NT_5", "NT1g2", "NTC5")} == {3}


@pytest.mark.parametrize("guide", ["{}", "{}_1", "sg{}"])
@pytest.mark.parametrize("control", ["NT1", "non-targeting", "control", "GFP"])
def test_a_gene_among_genes_is_no_control(guide, control):
    text = signwise.info(screen_of(crossed(t=[*map(guide.format, GENES), control], rep=[1, 2])))
    assert roles(text)["control"] == [control]
    assert "scored as treated" not in text


def test_ctrl_is_the_control_where_it_stands_out():
    many = [*GENES, "EGFR", "BRAF"]
    assert found(crossed(gene=many, rep=[1, 2]))["control"] == ["CONTROL_LABEL"]
    assert found(crossed(gene=[*many, "CTRL", "CTRL"], rep=[1, 2]))["control"] == ["CTRL"]
    assert found(crossed(gene=["CTRL", "TP53", "KRAS"], rep=[1, 2]))["control"] == ["CTRL"]


@pytest.mark.parametrize("name", ["condition", "timepoint", "x"])
@pytest.mark.parametrize(
    ("start", "end"),
    [("T0", "T18"), ("day0", "day21"), ("D0", "D14"), ("plasmid", "late"), ("pDNA", "A375")],
)
def test_the_start_of_a_pooled_screen_is_its_control(name, start, end):
    table = pd.DataFrame({name: [start, end, end, end], "y": [None, *"ABC"]})
    table["sample"] = table[name] + table["y"].fillna("")
    proposed = found(table)
    assert (proposed["treatment"], proposed["control"]) == ([name], [start])
    assert "control-column" not in proposed


def test_the_samples_of_a_pooled_screen_are_grouped_by_their_day():
    table = pd.DataFrame({"sample": ["T0", "T18A", "T18B", "T18C"], "day": [0, 18, 18, 18]})
    assert options(signwise.info(screen_of(table))).startswith("--treatment day --control 0 --m")


def test_a_baseline_gives_way_to_a_vehicle():
    assert baselines(["T0.5", "T01", "CD0", "T10", "pDNA", "HAP1_T0"]) == ["HAP1_T0"]
    proposed = found(crossed(drug=DRUGS, time=["T0", "T18"], rep=[1, 2]))
    assert (proposed["control"], proposed["context"]) == (["DMSO"], ["time"])


def test_a_sheet_of_images_gets_the_proposal_of_the_wells():
    screen = screen_of(crossed(drug=DRUGS, dose=[1, 10], rep=["r1", "r2", "r3"]))
    wells = screen.obs.reset_index(names="id")
    screen.obs = screen.obs[[]]
    images = wells.merge(crossed(site=[1, 2], stain=["DNA", "ER"]), how="cross")
    images["FileName"] = [f"{i}.tif" for i in images.index]
    text = signwise.info(screen, metadata=images)
    assert options(text) == options(signwise.info(screen, metadata=wells))
    assert "site: differs between the rows of 18 samples" in text
    for column, slip in {"drug": "taxol", "dose": 10, "rep": "r2"}.items():
        wrong = images.copy()
        wrong.loc[images["drug"].eq("imatinib").idxmax(), column] = slip
        with pytest.raises(InputError, match=f"disagree for 1 sample: 'c6', in '{column}'"):
            signwise.info(screen, metadata=wrong)


@pytest.mark.parametrize(("numbers", "multiple"), [([0, *[1] * 8, 2], "drop"), ([2, 3, 4], "each")])
def test_a_guide_table_gets_a_proposal_that_runs(numbers, multiple):
    screen, random = screen_of(crossed(300, rep=["r1", "r2"])), np.random.default_rng(0)
    screen.write_h5ad("cells.h5ad")
    rows = [
        (cell, guide, random.integers(3, 30))
        for cell in screen.obs_names
        for guide in random.choice(["NT_1", *"abcde"], random.choice(numbers), replace=False)
    ]
    pd.DataFrame(rows, columns=["cell", "gRNA", "UMI"]).to_csv("guides.csv", index=False)
    text = signwise.info("cells.h5ad", metadata=Path("guides.csv"))
    assert options(text).startswith(f"--treatment gRNA --separator | --multiple {multiple}")
    assert roles(text)["replicate"] == ["rep"]
    run_scoring(text)
    assert set(ad.read_h5ad("scores.h5ad").obs["gRNA"]) >= set("abcde")


@pytest.mark.parametrize(("cells", "expected"), [(40, ["sgRNA"]), (5, None)])
def test_control_guides_are_shams_although_the_treatment_pools_them(cells, expected):
    treated = crossed(40, sgRNA=["A_1", "B_1", "C_1"], rep=["r1", "r2"])
    controls = crossed(cells, sgRNA=[f"x{i}" for i in range(8)], rep=["r1", "r2"])
    table = pd.concat(
        [treated.assign(treatment=treated.sgRNA), controls.assign(treatment="control")]
    )
    proposed = found(table[["treatment", "sgRNA", "rep"]])
    assert (proposed["treatment"], proposed.get("sham-column")) == (["treatment"], expected)
