"""`info` on count files of one sample each."""

from pathlib import Path

import anndata as ad
import pytest
from proposals import commands, crossed, options, run_scoring, screen_of
from screens import assert_same_scores, cli, saved

import signwise

SCREEN = screen_of(crossed(donor=["p", "q", "r"], drug=["DMSO", "a", "b"]), depth=500)
FILES = [f"{name}.counts" for name in SCREEN.obs_names]


@pytest.fixture(autouse=True)
def count_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCREEN.obs.rename_axis("sample").to_csv("sheet.csv")
    for path, (_, counts) in zip(FILES, SCREEN.to_df().astype(int).iterrows(), strict=True):
        Path(path).write_text(counts.to_csv(sep="\t", header=False) + "__no_feature\t9000\n")


def test_they_get_the_analysis_of_the_whole_table():
    text = cli("info", *FILES, "--metadata", "sheet.csv").stdout
    whole = options(signwise.info(SCREEN))
    assert commands(text)["zscore"][1:] == [
        *FILES,
        *f"-o scores.h5ad {whole} --metadata sheet.csv".split(),
    ]
    run_scoring(text)
    cli("zscore", saved(SCREEN, Path("whole.h5ad")), "-o", "expected.h5ad", *whole.split())
    assert_same_scores(ad.read_h5ad("scores.h5ad"), ad.read_h5ad("expected.h5ad"))


def test_what_is_missing_for_a_proposal_is_named():
    assert "pass all the count files" in cli("info", FILES[0], "--metadata", "sheet.csv").stdout
    assert "join a table of them with --metadata" in cli("info", *FILES).stdout
    whole = saved(SCREEN, Path("whole.h5ad"))
    assert "Pass this one alone" in cli("info", FILES[0], whole, status=2).stderr
