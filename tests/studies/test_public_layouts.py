"""The Makefiles for the paper's data sets, on simulated files laid out like the public ones."""

import gzip
import json
from itertools import product

import h5py
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData, read_h5ad
from making import make
from scipy import io, sparse

GENES = [f"G{i}" for i in range(30)]
SMILES = ["CCO", "CCCO", "c1ccccc1O", "CC(=O)O", "CCN.Cl"]


def effects(random, treatments):
    return pd.DataFrame(
        random.choice([-1.0, 1.0], (len(treatments), len(GENES))), treatments, GENES
    )


def counts(random, truth, labels):
    """Untreated where a label is not in the truth."""
    change = truth.reindex(labels).fillna(0).to_numpy()
    return sparse.csr_matrix(random.poisson(5 * np.exp(0.6 * change)))


def run(study, report, tmp_path, truth, treatment, **variables):
    """Make one report, check its calls against the truth, and return its folder and summary."""
    folder = tmp_path / "case_studies" / study / report
    words = [folder / "report.html", *(f"{key}={value}" for key, value in variables.items())]
    make(study, "-j2", *words, build=tmp_path)
    assert make(study, "--question", *words, build=tmp_path, check=False).returncode == 0
    # The study's other reports are not made, but each must have a rule.
    make(study, "--dry-run", *words[1:], build=tmp_path)
    calls = pd.read_csv(folder / "discoveries.tsv", sep="\t", dtype={"gene": str})
    true = truth.stack()[list(zip(calls[treatment], calls["gene"], strict=True))].to_numpy()
    assert len(calls) > truth.size
    assert np.mean(true * calls["estimate"] > 0) > 0.9
    return folder, json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_schmidt(tmp_path):
    random = np.random.default_rng(0)
    truth = effects(random, ["VAV1", "IL2", "FOXQ1"])
    design = product(
        [*truth.index, "NO-TARGET"], "AB", ["CD4", "CD8"], ["rest", "stim"], ["d1", "d2"], range(15)
    )
    cells = pd.DataFrame(
        design, columns=["gene", "guide_id", "CD4.or.CD8", "condition", "donor", "n"]
    )
    cells["guide_id"] = cells["gene"] + "-" + cells["guide_id"]
    cells.index = [f"BARCODE{i}-1" for i in range(len(cells))]
    cells.drop(columns="n").to_csv(tmp_path / "cells.csv.gz")
    matrix = tmp_path / "matrix"
    matrix.mkdir()
    with gzip.open(matrix / "matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, counts(random, truth, cells["gene"]).T)
    features = pd.DataFrame(
        {"id": [f"ENSG{g}" for g in GENES], "name": GENES, "type": "Gene Expression"}
    )
    for name, table in (("features", features), ("barcodes", cells.index.to_frame())):
        table.to_csv(matrix / f"{name}.tsv.gz", sep="\t", header=False, index=False)

    files = {"MATRIX": matrix, "CELLS": tmp_path / "cells.csv.gz"}
    folder, summary = run(
        "schmidt", "held_out/d2", tmp_path, truth, "input_gene", DONORS="d1 d2", **files
    )

    assert (summary["conditions"], summary["holdout_replicates"]) == (8 * len(truth), ["d2"])
    fit = read_h5ad(folder / "diagonal.h5ad").uns["signwise"]
    assert fit["options"]["fold"] == "gene"
    assert set(fit["lengthscales"]["name"]) == {"CD4.or.CD8", "guide", "condition"}


@pytest.mark.slow
def test_sciplex3(tmp_path):
    random = np.random.default_rng(0)
    truth = effects(random, ["Drug A", "(+)-B", "C, salt", "D", "E", "not in the table"])
    wells = [*product(truth.index, [10.0, 1000.0]), ("control", 0.0), ("control", 0.0)]
    design = product(wells, ["A549", "K562"], ["rep1", "rep2"], [24.0, 72.0], range(15))
    cells = pd.DataFrame(
        [(*well, line, rep, time, f"{line}{rep}{time}") for well, line, rep, time, _ in design],
        columns=["perturbation", "dose_value", "cell_line", "replicate", "time", "plate"],
    ).rename(index=str)
    # The 72-hour cells respond the other way, so that mixing the times would show.
    labels = cells["perturbation"].where(cells["time"] == 24, "late " + cells["perturbation"])
    values = counts(random, pd.concat([truth, -truth.add_prefix("late ", axis=0)]), labels)
    AnnData(values, obs=cells, var=pd.DataFrame(index=GENES)).write_h5ad(tmp_path / "cells.h5ad")
    drugs = pd.DataFrame({"name": truth.index[:-1], "smiles": SMILES, "pathway": "Other"})
    drugs.to_csv(tmp_path / "drugs.csv", header=False, index=False)

    files = {"SCREEN": tmp_path / "cells.h5ad", "COMPOUNDS": tmp_path / "drugs.csv"}
    folder, summary = run(
        "sciplex3",
        "held_out/rep1",
        tmp_path,
        truth,
        "perturbation",
        GENES=25,
        MODELS="lowrank",
        **files,
    )

    assert (summary["conditions"], summary["genes"]) == (4 * len(truth), 25)
    assert list(read_h5ad(folder / "scores.h5ad").uns["signwise"]["genes_chosen_in"]) == ["rep2"]


@pytest.mark.slow
def test_lincs(tmp_path):
    random = np.random.default_rng(0)
    truth = effects(random, [f"BRD-K{i}" for i in range(7)]).rename(columns=lambda g: f"10{g[1:]}")
    design = product([*truth.index, "DMSO"], [1.0, 10.0], ["MCF7", "PC3"], ["X1", "X2", "X3"])
    wells = pd.DataFrame(design, columns=["pert_id", "pert_dose", "cell_id", "rna_plate"])
    wells["rna_plate"] = "CPC001_" + wells["cell_id"] + "_24H_" + wells["rna_plate"]
    wells["pert_type"] = np.where(wells["pert_id"] == "DMSO", "ctl_vehicle", "trt_cp")
    wells["pert_time"] = 24
    wells["inst_id"] = [f"{plate}_B3:A{i}" for i, plate in enumerate(wells["rna_plate"])]
    z = 3 * truth.reindex(wells["pert_id"]).fillna(0).to_numpy()
    z[wells["cell_id"] == "PC3"] *= -1
    with h5py.File(tmp_path / "level4.gctx", "w") as file:
        file["0/DATA/0/matrix"] = (z + random.normal(size=z.shape)).astype(np.float32)
        file["0/META/COL/id"] = np.array(wells["inst_id"].tolist(), "S")
        file["0/META/ROW/id"] = np.array(truth.columns.tolist(), "S")
    tables = {
        "INST_INFO": wells.sample(frac=1, random_state=0),
        "PERT_INFO": {"pert_id": truth.index, "canonical_smiles": [*SMILES, "-666", "restricted"]},
        "GENE_INFO": {"pr_gene_id": truth.columns, "pr_is_lm": [1] * 20 + [0] * 10},
    }
    files = {name: tmp_path / f"{name}.txt.gz" for name in tables}
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(files[name], sep="\t", index=False)

    _, summary = run(
        "lincs", "report", tmp_path, truth, "pert_id", GCTX=tmp_path / "level4.gctx", **files
    )

    assert (summary["conditions"], summary["genes"]) == (2 * len(truth), 20)
    assert (summary["rule"], summary["train_replicates"]) == ("consensus", ["X1", "X2", "X3"])


@pytest.mark.parametrize(
    ("study", "variable"), [("schmidt", "MATRIX"), ("sciplex3", "SCREEN"), ("lincs", "GCTX")]
)
def test_a_missing_input_is_named(study, variable, tmp_path):
    done = make(study, build=tmp_path, check=False)
    assert done.returncode != 0 and f"Set {variable} to" in done.stderr
