import re
import shlex

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData, read_h5ad
from making import make, script


def test_papalexi_runs_from_its_r_files_to_the_known_biology(data_dir, tmp_path):
    out = tmp_path / "case_studies/papalexi"
    make("papalexi", "-j2", out / "biology.tsv", build=tmp_path, data=data_dir)
    again = make(
        "papalexi", "--question", out / "biology.tsv", build=tmp_path, data=data_dir, check=False
    )
    assert again.returncode == 0

    ours = read_h5ad(out / "cells.h5ad")
    theirs = read_h5ad(data_dir / "papalexi2021/papalexi2021.h5ad")
    assert (ours.X != theirs.X).nnz == 0 and list(ours.var_names) == list(theirs.var_names)
    assert ours.obs.to_numpy().tolist() == theirs.obs[ours.obs.columns].to_numpy().tolist()

    pairs = pd.read_csv(out / "biology.tsv", sep="\t")
    down = (pairs["direction"] == "down").groupby(pairs["check"]).mean()
    assert down["pathway"] > 0.5 and down["own target"] > 0.5
    assert (pairs["direction"] == "up").mean() < 0.1


@pytest.mark.parametrize(
    ("study", "replicates"), [("nelisa", 4), ("cpc006", 2), ("ntp_liver", 4), ("olfaction", 4)]
)
def test_make_holds_out_each_replicate_of_the_real_file(study, replicates, data_dir, tmp_path):
    scores = tmp_path / "case_studies" / study / "scores.h5ad"
    make(study, scores, build=tmp_path, data=data_dir)
    plan = make(study, "--dry-run", build=tmp_path, data=data_dir).stdout
    held_out = set(re.findall(r"--holdout (\S+)", plan))
    assert held_out == set(read_h5ad(scores).obs["replicate_id"]) and len(held_out) == replicates


def test_each_contrast_of_the_studies_asks_a_question(data_dir, tmp_path):
    plan = make(".", "--dry-run", "studies", build=tmp_path, data=data_dir).stdout
    asked = re.findall(r"signwise contrast \S+ -o \S+ *(\S*)", plan)
    assert set(asked) == {"--versus", "--versus-rest", "--synergy", "--trend", "--pool"}


def test_driad_chooses_genes_in_the_training_wells_only(tmp_path):
    plan = make("driad", "--dry-run", build=tmp_path).stdout
    commands = [shlex.split(line) for line in plan.splitlines() if "--holdout" in line]
    assert commands
    for words in commands:
        (zscore,) = re.findall(rf"signwise zscore \S+ -o {re.escape(words[2])} .*", plan)
        training = {"1", "2", "3"} - {words[words.index("--holdout") + 1]}
        assert set(re.findall(r"--top-genes-from=(\S+)", zscore)) == training


def test_driad_training_scores_ignore_the_held_out_wells(data_dir, tmp_path):
    counts = pd.read_csv(data_dir / "driad_dge2/DGE2-counts.csv.gz", index_col=0, nrows=2500)
    wells = pd.read_csv(data_dir / "driad_dge2/DGE2-meta.csv").dropna().sort_values("Well")
    third = wells["Well"][wells.groupby(["Drug", "Concentration"]).cumcount() == 2]
    changed = counts.copy()
    changed[third] = 3 * counts[third].to_numpy()[::-1]
    scored = []
    for name, table in (("original", counts), ("changed", changed)):
        target = tmp_path / name / "case_studies/driad/held_out/3/scores.h5ad"
        # The table stands in for the thinned one, whose random draws run through all the wells.
        thinned = target.parents[2] / "thinned.csv"
        thinned.parent.mkdir(parents=True)
        table.to_csv(thinned)
        make("driad", target, "DEPTH=10000", build=tmp_path / name, data=data_dir)
        scores = read_h5ad(target)
        scored.append(scores[scores.obs["replicate_id"] != "3"].to_df())
    pd.testing.assert_frame_equal(*scored)


def test_thinning_gives_deep_wells_one_depth_and_leaves_shallow_ones():
    counts = pd.DataFrame(np.random.default_rng(0).poisson([1, 20, 90], (100, 3)))
    thinned = script("driad/thin").thin(counts, 1000)
    assert thinned.sum().tolist() == [counts[0].sum(), 1000, 1000]
    assert (thinned <= counts).all(axis=None)


def test_ratings_are_standardised_inside_each_person():
    ratings = pd.DataFrame({"sweet": [0, 10, 20, 50, 70, 90], "fish": [0, 0, 0, 1, np.nan, 3]})
    z = script("olfaction/standardise").standardised(ratings, pd.Series([1, 1, 1, 2, 2, 2]))
    assert z["sweet"].tolist() == [-1, 0, 1] * 2
    assert z["fish"].isna().tolist() == [True, True, True, False, True, False]


def test_odour_signs_are_judged_among_the_surest_pairs_that_the_others_rated():
    fit = AnnData(np.array([[1.0, 1, -1, 1]]), layers={"priority": np.array([[9.0, 8, 7, 1]])})
    judge = pd.DataFrame([[np.nan, 2, 3, -1]], fit.obs_names, fit.var_names)
    wrong_share = script("olfaction/chemistry").wrong_share
    assert [wrong_share(fit, judge, top) for top in (1, 2, 3)] == [0, 1 / 2, 2 / 3]
