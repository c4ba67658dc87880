import json
import os
import re
import runpy
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from screens import FLAGS, cells, cli, process, saved

import signwise
from signwise.cli import terminal

ROOT = Path(__file__).parents[2]


def calls(folder, rule):
    summary = json.loads((folder / "summary.json").read_text())
    return {name: own["rules"][rule]["calls"] for name, own in summary["estimators"].items()}


def run_lines(*lines):
    return [cli(*line.split()) for line in lines]


def test_the_crispr_screen(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.h5ad").symlink_to(data_dir / "papalexi2021/papalexi2021.h5ad")
    run_lines(
        "zscore in.h5ad -o z.h5ad --treatment guide --control-column target --control non-targeting"
        " --replicate bio_rep --library-size total_umis",
        "embed z.h5ad -o e.h5ad --one-hot target",
        "fit z.h5ad -o f.h5ad --embedding e.h5ad --holdout rep_3 --model lowrank",
        "evaluate z.h5ad f.h5ad -o out --rule csep",
    )
    found = calls(Path("out"), "csep")
    assert found["f"] > found["raw"] > 0


def test_the_noisy_plates_give_no_calls_and_say_so(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.h5ad").symlink_to(data_dir / "l1000_cpc006_ht115/demo.h5ad")
    *_, evaluation = run_lines(
        "zscore in.h5ad -o z.h5ad --method robust --treatment pert_id --replicate rna_plate",
        "embed z.h5ad -o e.h5ad --smiles canonical_smiles",
        "fit z.h5ad -o f.h5ad --embedding e.h5ad --holdout CPC006_HT115_6H_X2 --model lowrank",
        "evaluate z.h5ad f.h5ad -o out --rule csep",
    )
    assert evaluation.stdout.startswith("No calls")


def code_of(page, language):
    return "".join(
        re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    )


@pytest.mark.slow
def test_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text(code_of("python.md", "python"))
    assert len(runpy.run_path("page.py")["result"].discoveries) > 0


def test_the_command_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert generated == (ROOT / "docs/commands.md").read_text(), "run `make docs`"


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "rich"}),
        (["zscore", "in.h5ad", "-o", "z.h5ad", *FLAGS], {"anndata", "dask", "distributed"}),
    ],
)
def test_a_command_imports_only_what_it_needs(tmp_path, words, unwanted):
    saved(cells(), tmp_path / "in.h5ad")
    log = process(*words, cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


def test_an_input_is_never_the_output(tmp_path):
    source = saved(cells(), tmp_path / "in.h5ad")
    (tmp_path / "link.h5ad").symlink_to(source)
    before = source.read_bytes()
    for command in (["zscore", *FLAGS], ["embed"], ["fit"], ["merge"]):
        assert (
            "also an input" in cli(*command, source, "-o", tmp_path / "link.h5ad", status=2).stderr
        )
    assert source.read_bytes() == before


def test_quiet_debug_and_progress(tmp_path, monkeypatch):
    words = "zscore", saved(cells(), tmp_path / "in.h5ad"), "-o", tmp_path / "z.h5ad", *FLAGS
    assert cli(*words, "--quiet").stderr == cli("--quiet", *words).stderr == ""
    assert "Traceback" in process(*words, "--layer", "no", "--debug", status=2).stderr


def test_a_batch_log_estimates_the_time_left(capsys, monkeypatch):
    clock = iter([0, 30, 120])
    monkeypatch.setattr(terminal, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with terminal._lines("Ranking", 4) as advance:
        advance(1)
    assert capsys.readouterr().err == "Ranking: 25%, about 90.0 s left\nRanking: done in 2 min\n"


def test_simulate_is_seeded_and_info_finds_its_design(tmp_path):
    path = tmp_path / "s.h5ad"
    cli(
        "simulate",
        "-o",
        path,
        "--drugs",
        45,
        "--genes",
        20,
        "--seed",
        3,
        "--compounds",
        tmp_path / "c.csv",
    )
    again = signwise.simulate(drugs=45, genes=20, seed=3)
    np.testing.assert_array_equal(ad.read_h5ad(path).X.toarray(), again.X.toarray())
    described = cli("info", path).stdout
    assert "--treatment drug --treatment dose --control DMSO --replicate replicate" in described
    assert "Simulated" in described
    assert "46 rows" in cli("info", tmp_path / "c.csv").stdout
