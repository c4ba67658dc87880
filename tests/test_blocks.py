"""Work by block gives what one block does, and stays within its budget or refuses at once."""

import re
import time

import anndata as ad
import numpy as np
import pandas as pd
import psutil
import pytest
from blocked import awkward_scores, tiny_blocks
from scipy.sparse import csc_matrix
from screens import COMMAND, cli, saved, scores_of, signal

import signwise

SETS = {f"set{i}": [f"g{j}" for j in range(i, 90, 9)] for i in range(9)}


def assert_same_layers(found, expected, tolerance=0.0):
    assert set(found.layers) == set(expected.layers)
    for name in [None, *expected.layers]:
        ours, theirs = (own.layers[name] if name else own.X for own in (found, expected))
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=name)


@pytest.fixture(scope="module")
def scores():
    return awkward_scores()


@pytest.mark.parametrize(
    "options",
    [{}, {"fold": "dose"}, {"inference": "approximate"}, {"model": "pca", "holdout": "r0"}],
    ids=str,
)
def test_a_fit_by_block_is_that_of_one_block(scores, options, tmp_path):
    if "inference" in options:
        options = options | {"embedding": signwise.embed(scores, one_hot="drug")}
    whole = signwise.fit(scores, **options)
    with tiny_blocks(on_scratch=True):
        found = signwise.fit(saved(scores, tmp_path / "s.h5ad"), **options)
    assert_same_layers(found, whole, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "holdout", "options"),
    [
        (None, (), {"by": "drug", "min_effect": 0.2, "gene_sets": SETS}),
        (None, "r0", {"by": "line"}),
        ({"trend": "dose"}, (), {}),
        ({"pool": "line"}, (), {"shams": "warn"}),
    ],
    ids=str,
)
def test_every_file_by_block_is_that_of_one_block(scores, question, holdout, options, tmp_path):
    path = saved(scores, tmp_path / "s.h5ad")
    if question:
        scores = signwise.contrast(scores, **question)
        with tiny_blocks(on_scratch=True):
            words = [f"--{name}={value}" for name, value in question.items()]
            cli("contrast", path, "-o", path := tmp_path / "c.h5ad", *words)
        assert_same_layers(ad.read_h5ad(path), scores, 1e-5)
    fit = saved(signwise.fit(path, model="raw", holdout=holdout), tmp_path / "f.h5ad")
    signwise.evaluate(path, fit, **options).write(tmp_path / "whole")
    with tiny_blocks(on_scratch=True):
        signwise.evaluate(path, fit, **options).write(tmp_path / "blocks")
        assert signwise.plot(tmp_path / "blocks", "gene", gene="g85").axes
    assert len(pd.read_csv(tmp_path / "whole" / "discoveries.tsv", sep="\t")) > 50
    for file in (tmp_path / "whole").glob("*.tsv"):
        found, expected = (
            pd.read_csv(own / file.name, sep="\t") for own in (tmp_path / "blocks", file.parent)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=2e-3, atol=1e-5, obj=file.name)
    found, expected = (ad.read_h5ad(tmp_path / own / "results.h5ad") for own in ("blocks", "whole"))
    assert_same_layers(found, expected, 2e-3)


def test_neither_memory_nor_threads_change_a_bit(scores):
    found = []
    for on_scratch, threads in ((False, 1), (True, 3)):
        with tiny_blocks(on_scratch=on_scratch):
            fit = signwise.fit(scores, threads=threads)
            found.append((fit, signwise.evaluate(scores, fit, threads=threads).results))
    for ours, theirs in zip(*found, strict=True):
        assert_same_layers(ours, theirs)


@pytest.mark.parametrize("save", [{"compression": "gzip"}, {"sparse": True}])
def test_scores_that_another_program_saved_are_read_by_block(save, tmp_path):
    scores = scores_of(signal(80, 40))
    expected = signwise.fit(scores, model="raw")
    scores = scores[::-1].copy()
    scores.X = csc_matrix(scores.X) if "sparse" in save else scores.X.astype(float)
    scores.write_h5ad(tmp_path / "s.h5ad", compression=save.get("compression"))
    with tiny_blocks():
        assert_same_layers(signwise.fit(tmp_path / "s.h5ad", model="raw"), expected)


def test_a_slim_folder_is_smaller_and_can_be_plotted(scores, tmp_path):
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
    result.write(tmp_path, slim=True)
    layers = set(filter(None, ad.read_h5ad(tmp_path / "results.h5ad").layers))
    assert layers == {"statistic", "status", "call", "q_value", "log2_fold_change"}
    assert "ci_low" in pd.read_csv(tmp_path / "discoveries.tsv", sep="\t")
    for kind in ("volcano", "gene", "heatmap"):
        assert signwise.plot(tmp_path, kind, condition="d0|1|x", gene="g85").axes


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["fit", "s.h5ad", "--model", "lowrank"], "use --model robust"),
        (["contrast", "s.h5ad", "--versus", "drug=t0"], "score fewer genes"),
        (["evaluate", "s.h5ad", "f.h5ad"], "without --holdout"),
    ],
)
def test_too_little_memory_is_refused_before_any_work(words, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scores = saved(scores_of(signal()), tmp_path / "s.h5ad")
    saved(signwise.fit(scores, model="raw", holdout="r1"), tmp_path / "f.h5ad")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "50")
    message = cli(*words, "-o", "out", status=2).stderr
    assert re.fullmatch(
        rf"error: .* needs \d+MB .* by SLURM_MEM_PER_NODE\. .*{advice}.*\n", message
    )


@pytest.mark.slow
def test_the_memory_that_a_refusal_names_is_enough_and_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(scores_of(signal(1500, 2500, size=0.4)), tmp_path / "s.h5ad")
    for words in (["fit", "s.h5ad", "-o", "f.h5ad"], ["evaluate", "s.h5ad", "f.h5ad", "-o", "out"]):
        refusal = psutil.Popen([*COMMAND, *words, "--memory", "1MB"], stderr=-1, text=True)
        needed = int(re.search(r"needs (\d+)MB", refusal.communicate()[1])[1])
        job, peak = psutil.Popen([*COMMAND, *words, "-q", "--memory", f"{needed}MB"]), 0
        while job.poll() is None:
            peak = max(peak, job.memory_info().rss)
            time.sleep(0.01)
        assert job.returncode == 0
        assert needed / 2.5 < peak / 1e6 < needed
