import subprocess
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proposals import commands, crossed, notes, options, roles, run_scoring, screen_of
from scipy import sparse
from screens import LAYOUTS, saved

import signwise
from signwise.advice.design.values import read_values
from signwise.advice.design.vocabulary import control_rank
from signwise.advice.proposal import quote
from signwise.io.screens.matrix import in_memory

DRUGS = ["DMSO", "imatinib", "taxol", "rapamycin"]
REPLICATES = ["r1", "r2", "r3"]


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def proposed(screen, path="in.h5ad"):
    """The text of `info`, once its `zscore` and `embed` have run."""
    text = signwise.info(saved(screen, Path(path)))
    run_scoring(text)
    return text


@settings(max_examples=20)
@given(st.booleans(), st.booleans(), st.booleans(), st.booleans(), st.randoms())
def test_a_design_is_found_from_its_labels_alone(cells, doses, lines, reverse, random):
    table = crossed(
        12 if cells else 1,
        drug=DRUGS,
        dose=[1.0, 10.0][: 1 + doses],
        line=["A549", "MCF7"][: 1 + lines],
        replicate=REPLICATES,
    )
    table.loc[table["drug"] == "DMSO", "dose"] = 0
    table["sample"] = table["drug"] + "_" + table["replicate"]
    name = dict(zip(table, random.sample(["v", "w", "x", "y", "z"], 5), strict=True))
    table = table.rename(columns=name).sample(frac=1, random_state=random.randrange(99))
    assert roles(signwise.info(screen_of(table.iloc[:, :: -1 if reverse else 1]))) == {
        "treatment": [name["drug"], *[name["dose"]] * doses],
        "control": ["DMSO"],
        "replicate": [name["replicate"]],
        **({"context": [name["line"]]} if lines else {}),
        **({} if cells else {"method": ["difference"], "log-cpm": []}),
    }


LABELS = st.sampled_from(
    [*DRUGS, "control", "NT_1", "a|b", "a", "b", "1 uM", "6h", "r1", "0", None]
)
NAMES = st.sampled_from(["drug", "guide", "dose", "unit", "time", "rep", "plate", "donor", "x"])


@given(st.dictionaries(NAMES, st.lists(LABELS, min_size=1, max_size=5), min_size=1), st.randoms())
def test_any_table_of_labels_gets_a_proposal_or_a_reason(levels, random):
    rows = random.choice([1, 2, 12, 300])
    table = pd.DataFrame({name: random.choices(own, k=rows) for name, own in levels.items()})
    text = signwise.info(screen_of(table))
    if not commands(text):
        assert "No column looks like a treatment" in text
        return
    found = roles(text)
    design = [c for role in ("treatment", "context", "batch") for c in found.get(role, [])]
    assert len(set(design)) == len(design) > 0
    assert set(design) <= set(table)


@pytest.mark.parametrize(
    ("rank", "labels"),
    [
        (3, ["DMSO", "0.1% DMSO", "ctl_vehicle", "NO-TARGET", "NTg7", "sgNTC_2", "neg. control"]),
        (2, ["Control", "ctrl+ctrl", "untreated", "PBS control", "sgCtrl"]),
        (1, ["PBS", "WT", "A549_DMSO"]),
        (0, ["positive control", "poscon_cp", "NT5E", "ctrl+KO1", "Negative", "CTLA4", "g1"]),
    ],
)
def test_control_labels_are_told_from_their_lookalikes(rank, labels):
    assert {label: control_rank(label) for label in labels} == dict.fromkeys(labels, rank)


@given(st.sampled_from(list(LAYOUTS)), st.sampled_from([7, 10**6]), st.integers(0, 9))
def test_the_sums_that_are_known_are_right(layout, most, seed):
    dense = np.random.default_rng(seed).poisson(1, (9, 6)).astype(float)
    values = read_values(in_memory("m", LAYOUTS[layout](dense)), most)
    known = ~np.isnan(values.sums)
    assert known.all() == (most > dense.size)
    np.testing.assert_array_equal(values.sums[known], dense.sum(axis=1)[known])
    if known.all():
        np.testing.assert_allclose(values.gene_means, dense.mean(axis=0))
        assert values.zero_share == (dense == 0).mean()


def test_cells_with_plates_lines_and_annotations_that_are_results():
    table = crossed(12, perturbation=DRUGS, dose_value=[10, 100], cell_line=["A549", "K562"],
                    replicate=["rep1", "rep2"])  # fmt: skip
    random = np.random.default_rng(1)
    table["plate"] = table["replicate"] + table["cell_line"] + random.choice([*"ab"], len(table))
    table["phase"] = random.choice(["G1", "S", "G2M"], len(table))
    table["leiden"] = random.choice(["0", "1", "2"], len(table))
    table.loc[table["perturbation"] == "DMSO", "dose_value"] = 0
    screen = screen_of(table)
    screen.obs["ncounts"] = screen.X.sum(axis=1)
    assert options(proposed(screen)) == (
        "--treatment perturbation --treatment dose_value --control DMSO --replicate replicate "
        "--context cell_line --batch plate"
    )


def test_the_replicate_is_cut_from_the_names_of_plates():
    table = crossed(pert_id=["DMSO", *"abcdef"], replicate=["X1", "X2"], layout=[1, 2, 3])
    table["pert_id"] += np.where(table["pert_id"] == "DMSO", "", table["layout"].astype(str))
    table["det_plate"] = "LJP" + table.pop("layout").astype(str) + "_" + table.pop("replicate")
    found = roles(proposed(screen_of(table)))
    assert found["replicate"] == found["batch"] == ["det_plate"]
    assert set(ad.read_h5ad("scores.h5ad").obs["replicate_id"]) == {"X1", "X2"}


def test_a_time_without_controls_is_part_of_the_treatment():
    table = crossed(drug=DRUGS, time=["30 min", "2 h"], donor=["D1", "D2", "D3"])
    assert roles(proposed(screen_of(table)))["context"] == ["time"]
    table.loc[table["drug"] == "DMSO", "time"] = "0 h"
    text = proposed(screen_of(table))
    assert roles(text)["treatment"] == ["drug", "time"]
    assert options(text, "embed") == "--one-hot drug --log time"


def test_a_trait_of_the_donors_is_left_to_the_user():
    table = crossed(drug=DRUGS, donor=["ann", "bo", "cy", "di"])
    table["sex"] = np.where(table["donor"] < "c", "female", "male")
    text = proposed(screen_of(table))
    assert "context" not in roles(text)
    assert "also differ in 'sex'" in notes(text)


def test_two_drug_columns_are_one_treatment():
    found = roles(proposed(screen_of(crossed(drug1=DRUGS, drug2=DRUGS[:2], rep=REPLICATES))))
    assert (found["treatment"], found["control"]) == (["drug1", "drug2"], ["DMSO"])


@pytest.mark.parametrize(
    ("labels", "expected", "conditions"),
    [
        (["NT", "a", "b", "a|b"], "--separator | --multiple drop --control NT", 2),
        (["ctrl", "a+ctrl", "b+a", "a+b"], "--separator + --multiple combine --control ctrl", 2),
        (["a;b;c", "b;c;d", "d;a;b", "c;d;a"], "--separator ; --multiple each", 4),
    ],
)
@pytest.mark.slow
def test_lists_of_guides_are_split(labels, expected, conditions):
    text = proposed(screen_of(crossed(20, guides=labels, rep=REPLICATES)))
    assert options(text) == f"--treatment guides {expected} --replicate rep"
    assert ad.read_h5ad("scores.h5ad").obs["condition_id"].nunique() == conditions


def test_the_modality_is_carried_into_the_command():
    screen = screen_of(crossed(drug=DRUGS, rep=REPLICATES))
    screen.var["feature_types"] = ["Gene Expression"] * 7 + ["Antibody Capture"] * 5
    run_scoring(signwise.info(saved(screen, Path("in.h5ad")), modality="Antibody Capture"))
    assert ad.read_h5ad("scores.h5ad").n_vars == 5


def test_controls_are_found_by_a_flag_or_by_a_dose_of_zero():
    table = crossed(compound=DRUGS[1:], dose=[0, 1, 10], rep=REPLICATES)
    text = proposed(screen_of(table))
    assert "--treatment dose --control 0 --control-column dose" in options(text)
    assert "Check --control" in notes(text)
    table["is_control"] = table["dose"] == 0
    assert "--control True --control-column is_control" in options(proposed(screen_of(table)))


def test_a_flag_that_marks_other_samples_than_the_vehicle_is_pointed_out():
    table = crossed(drug=DRUGS, rep=REPLICATES)
    table["control"] = table["drug"] == "taxol"
    text = signwise.info(screen_of(table))
    assert "'True' in 'control' marks other samples" in notes(text)
    assert roles(text)["control"] == ["DMSO"]


def test_what_the_file_does_not_show_is_left_blank():
    text = signwise.info(screen_of(crossed(30, guide=["a", "b", "c"])))
    assert "to be completed" in text
    assert options(text).endswith("--control CONTROL_LABEL --replicate REPLICATE_COLUMN")
    assert "in place of CONTROL_LABEL" in notes(text)


def test_with_nothing_to_embed_the_fit_takes_no_embedding():
    text = proposed(screen_of(crossed(drug=DRUGS, rep=REPLICATES)))
    assert list(commands(text)) == ["zscore", "fit", "evaluate", "contrast"]
    assert "--embedding" not in commands(text)["fit"]
    assert "nothing to embed" in text


def test_a_single_plate_is_not_evaluated():
    text = proposed(screen_of(crossed(drug=DRUGS, dose=[1, 10])))
    assert "evaluate" not in commands(text)
    assert "nothing to evaluate against" in notes(text)


def test_the_library_size_is_the_column_that_the_sums_follow():
    screen = screen_of(crossed(12, drug=DRUGS, rep=REPLICATES), depth=50)
    sums, random = screen.X.sum(axis=1), np.random.default_rng(2)
    screen.obs["unrelated"] = random.uniform(1e6, 2e6, len(sums))
    screen.obs["n_genes"], screen.obs["n_counts"] = 90 * sums, sums
    assert "library-size" not in roles(signwise.info(screen))
    screen.obs["whole"] = 30 * sums * random.lognormal(0, 0.1, len(sums))
    assert roles(signwise.info(screen))["library-size"] == ["whole"]


def test_a_layer_of_counts_is_preferred_unless_another_is_named():
    screen = screen_of(crossed(12, drug=DRUGS, rep=REPLICATES))
    screen.layers["counts"] = sparse.csr_matrix(screen.X)
    screen.X = screen.layers["logs"] = np.log1p(screen.X)
    assert options(proposed(screen)).endswith("--replicate rep --layer counts")
    assert options(signwise.info(screen, layer="logs")).endswith("--library-size none --layer logs")


def test_a_tables_columns_of_numbers_are_not_scored_as_genes():
    table = crossed(drug=DRUGS, dose=[10, 100], dose_unit=["nM", "uM"], plate=[1, 2], day=[3])
    table.loc[table["drug"] == "DMSO", ["dose", "dose_unit"]] = 0, "nM"
    values = screen_of(table).to_df().reset_index(drop=True)
    table.join(values.rename(columns={"g0": "total protein"})).to_csv("my wells.csv", index=False)
    text = signwise.info("my wells.csv")
    run_scoring(text)
    assert roles(text)["treatment"] == ["drug", "dose", "dose_unit"]
    assert ad.read_h5ad("scores.h5ad").shape == (3 * 4 * 2, 12)


def test_an_unusable_structure_does_not_stop_the_printed_embed():
    table = crossed(drug=DRUGS, rep=REPLICATES)
    table["smiles"] = table["drug"].map({"imatinib": "CC(=O)O", "taxol": "CC(C)N"}).fillna("?")
    text = signwise.info(screen_of(table))
    assert options(text, "embed") == "--smiles smiles --allow-missing"


def test_an_input_called_like_an_output_is_kept():
    text = proposed(screen_of(crossed(drug=DRUGS, rep=REPLICATES)), "scores.h5ad")
    assert commands(text)["zscore"][3] == "signwise_scores.h5ad"


def test_the_shell_gives_back_each_quoted_word():
    words = ["drug name", "it's", "$HOME", "a|b", "10 µM", "tab\there", "two\nlines", "a\\b", "*"]
    line = "printf '%s\\0' " + " ".join(map(quote, words))
    assert "\n" not in line
    printed = subprocess.run(["bash", "-c", line], capture_output=True, check=True).stdout
    assert printed.decode().split("\0")[:-1] == words


def test_text_for_a_missing_label_is_not_proposed_as_a_treatment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = crossed(25, guide=["ctrl", "A", "B", "nan"], rep=["r1", "r2"])
    run_scoring(signwise.info(saved(screen_of(table), Path("screen.h5ad"))))
    assert set(ad.read_h5ad("scores.h5ad").obs["condition_id"]) == {"A", "B"}
    table = table[table["guide"] != "ctrl"]
    table = table.assign(kind=np.where(table["guide"] == "nan", "control", "treated"))
    proposed = roles(signwise.info(screen_of(table)))
    assert proposed["control-column"] == ["kind"]
    assert "where" not in proposed
