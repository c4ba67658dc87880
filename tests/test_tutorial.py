"""The manual's first examples run as typed, and find the effects that were put into the data."""

import io
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from screens import annotated, cli
from simulated_noise import wrong_calls

import signwise

ROOT = Path(__file__).parents[1]
DESIGNS, ANALYSIS = (ROOT / "docs/recipes.md").read_text().split("\n## The steps one by one\n")
ANALYSIS, CONTRASTS = ANALYSIS.split("\n## How do responses differ?\n")
TREATED = [f"t{i}" for i in range(12)]
REPLICATES = ["r1", "r2", "r3"]
N_GENES = 60
# Each treatment triples three genes of its own.
RAISED = {name: [f"g{3 * i + j}" for j in range(3)] for i, name in enumerate(TREATED)}


def code(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def layout(control, n_controls, n_each):
    """The treatment and the replicate of each sample."""
    labels = [control] * n_controls + TREATED * n_each
    return labels * len(REPLICATES), np.repeat(REPLICATES, len(labels))


def counts(labels, level):
    means = pd.DataFrame(float(level), range(len(labels)), [f"g{i}" for i in range(N_GENES)])
    for name, genes in RAISED.items():
        means.loc[[name in label.split("|") for label in labels], genes] *= 3
    return np.random.default_rng(0).poisson(means).astype(np.float32)


def single_cells():
    drug, culture = layout("DMSO", 200, 30)
    annotated(counts(drug, 3), drug=drug, culture=culture).write_h5ad("cells.h5ad")


def one_guide_each():
    target, transduction = layout("non-targeting", 180, 30)
    guide = [name if name in RAISED else f"NT{i % 6}" for i, name in enumerate(target)]
    screen = annotated(counts(guide, 3), guide=guide, target=target, transduction=transduction)
    screen.write_h5ad("guides.h5ad")


def many_guides_each():
    random = np.random.default_rng(1)
    guides = ["|".join(random.choice(TREATED, 2, replace=False)) for _ in range(900)]
    screen = annotated(counts(guides, 3), guides=guides, transduction=REPLICATES * 300)
    screen.write_h5ad("high_moi.h5ad")


def donors():
    stimulus, donor = layout("unstimulated", 30, 30)
    screen = annotated(counts(stimulus, 3), stimulus=stimulus, donor=donor, cell_type="B")
    screen.write_h5ad("donors.h5ad")


def bulk_counts():
    drug, donor = layout("DMSO", 1, 1)
    screen = annotated(counts(drug, 200), drug=drug, donor=donor)
    screen.to_df().astype(int).T.to_csv("counts.csv", index_label="gene")
    screen.obs.to_csv("samples.csv", index_label="sample")


def plates():
    compound, repeat = layout("DMSO", 24, 1)
    plate = [f"{own}-{i % 2}" for i, own in enumerate(repeat)]
    values = np.log(counts(compound, 200))
    annotated(values, compound=compound, repeat=repeat, plate=plate).write_h5ad("plates.h5ad")


def ready_scores():
    drug, repeat = layout("", 0, 1)
    annotated((counts(drug, 9) - 9) / 3, drug=drug, repeat=repeat).write_h5ad("z.h5ad")


WRITERS = {
    "cells.h5ad": single_cells,
    "guides.h5ad": one_guide_each,
    "high_moi.h5ad": many_guides_each,
    "donors.h5ad": donors,
    "counts.csv": bulk_counts,
    "plates.h5ad": plates,
    "z.h5ad": ready_scores,
}
COMMANDS = [shlex.split(text.replace("\\\n", ""))[1:] for text in code(DESIGNS, "sh")]


def test_the_recipes_have_a_command_for_each_design():
    assert [words[1] for words in COMMANDS] == list(WRITERS)


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[1])
@pytest.mark.slow
def test_each_design_finds_the_raised_genes(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WRITERS[words[1]]()
    cli(*words)
    calls = signwise.evaluate("scores.h5ad", signwise.fit("scores.h5ad")).discoveries
    up = calls[calls["direction"] == "up"]
    found = {(row.condition_id.split("|")[0], row.gene) for row in up.itertuples()}
    raised = {(name, gene) for name, genes in RAISED.items() for gene in genes}
    assert len(found & raised) >= 0.8 * max(len(raised), len(found))


@pytest.fixture
def clone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example_data").symlink_to(ROOT / "example_data")


@pytest.mark.slow
def test_the_readme_shows_the_first_rows_of_its_own_commands(clone):
    readme = (ROOT / "README.md").read_text()
    for line in re.findall(r"^    signwise (.*)", readme, re.M):
        cli(*shlex.split(line))
    header, _, *rows = (own[2:-2].split(" | ") for own in re.findall(r"^\|.*", readme, re.M)[:5])
    shown = pd.read_csv(io.StringIO("\n".join(map(",".join, [header, *rows]))))
    calls = pd.read_csv("out/discoveries.tsv", sep="\t")[header].head(len(rows))
    pd.testing.assert_frame_equal(shown, calls, atol=0.01)
    np.testing.assert_allclose(shown["q_value"], calls["q_value"], atol=1e-4)


@pytest.mark.slow
def test_the_tutorial_runs_and_repeats_only_what_changed(clone):
    text, config, said = (ROOT / "docs/tutorial.md").read_text(), "", []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "toml":
            Path("screen.toml").write_text(config := config + block)
        else:
            said.append(cli(*shlex.split(block)[1:]).stdout)
    assert re.findall(r"(\w+) is up to date", said[-1]) == ["zscore", "embed", "fit"]
    calls = pd.read_csv("out/discoveries.tsv", sep="\t")
    quoted = re.search(r"about ([\d,]+) calls", text)[1]
    assert len(calls) == pytest.approx(int(quoted.replace(",", "")), rel=0.1)
    truth = ad.read_h5ad("example_data/simulated_screen.h5ad").varm["true_effect"].T
    assert wrong_calls(calls, truth) < 0.1 * len(calls)
    assert Path("volcano.png").read_bytes().startswith(b"\x89PNG")
    for name in ("gene_sets.tsv", "contrasts/by_dose/discoveries.tsv"):
        assert len(pd.read_csv(f"out/{name}", sep="\t")) > 0

    [contrasts] = code((ROOT / "docs/run.md").read_text(), "toml")
    Path("screen.toml").write_text(config.partition("[contrast")[0] + contrasts)
    assert "contrast.by_dose.contrast.lines" in signwise.run("screen.toml", "o", dry_run=True).index


@pytest.mark.slow
def test_the_steps_run_one_by_one_and_their_calls_are_right(clone):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(code(ANALYSIS, "sh"))
    subprocess.run(["bash", "-ec", script], env=os.environ | {"PATH": path}, check=True)

    calls, raw, held_out = (
        pd.read_csv(name, sep="\t")
        for name in (
            "out/discoveries.tsv",
            "out/discoveries_raw.tsv",
            "out_held_out/discoveries.tsv",
        )
    )
    assert len(calls) > len(raw)
    assert len(held_out) == pytest.approx(0.6 * len(calls), rel=0.1)
    truth = ad.read_h5ad("example_data/simulated_screen.h5ad").varm["true_effect"].T
    for own in (calls, held_out):
        assert wrong_calls(own, truth) < 0.1 * len(own)

    Path("page.py").write_text("".join(code(ANALYSIS, "python")))
    enriched = runpy.run_path("page.py")["enrichment"].nlargest(3).index
    family = pd.read_csv("example_data/compounds.csv", index_col="drug")["family"]
    assert {family[name.split("|")[0]] for name in enriched} == {"profen"}


@pytest.mark.slow
def test_each_contrast_finds_the_genes_that_its_example_names(clone):
    # One process runs them all, to spare the start-up of each.
    script = 'signwise() { printf "%q " "$@" >> commands; echo >> commands; }\n'
    subprocess.run(["bash", "-ec", script + "".join(code(CONTRASTS, "sh"))], check=True)
    for line in Path("commands").read_text().splitlines():
        cli(*shlex.split(line))

    def kinds(name, file="discoveries.tsv", where="direction == 'up'"):
        genes = pd.read_csv(f"out_{name}/{file}", sep="\t").query(where)["gene"].drop_duplicates()
        counts = genes.str.rpartition("_")[0].value_counts().drop("idle", errors="ignore")
        return set(counts[counts >= 12].index)

    assert kinds("versus") == kinds("rest") == {"by_A_in_lung"}
    assert kinds("synergy") == {"by_both"}
    assert kinds("trend") == {"by_A", "by_A_in_lung"}
    assert kinds("pool") == {"by_A", "by_middle_A", "by_B", "by_both"}
    assert kinds("weights") == {"by_A"}
    assert kinds("weights", where="direction == 'down'") == {"by_B"}
    assert kinds("trend", "benchmark_doses.tsv", "shape == 'rises, then falls'") == {"by_middle_A"}
    assert Path("doses.png").read_bytes().startswith(b"\x89PNG")
