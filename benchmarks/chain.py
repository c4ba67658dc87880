"""The whole chain on a screen of sci-Plex's size, beside limma, and PyDESeq2 on a part of it.

It needs R with limma and edgeR, which Debian has as r-bioc-edger.
"""

import shutil
import sys
from pathlib import Path
from statistics import median

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, paired, run

FOLDER = BUILD / "chain"
DRUGS, DOSES, LINES, REPLICATES, GENES = 188, 4, 3, 2, 10_000
CONTROLS, PROGRAMS = 16, 30
# PyDESeq2 gets the controls of one cell line, and every dose of this many drugs in it.
PEERS_DRUGS = 6


def screen() -> anndata.AnnData:
    """Negative binomial counts, about a million a well. A third of the drugs act."""
    random = np.random.default_rng(0)
    drug, dose, line, replicate = np.indices((DRUGS + 1, DOSES, LINES, REPLICATES)).reshape(4, -1)
    wells = pd.DataFrame({"drug": drug, "dose": dose, "line": line, "replicate": replicate})
    vehicle = wells[wells["drug"] == DRUGS]
    wells = pd.concat([wells, *[vehicle] * (CONTROLS // DOSES - 1)], ignore_index=True)
    drug, dose, line, replicate = wells.to_numpy().T
    acts = np.append(random.random(DRUGS) < 1 / 3, False)
    loadings = random.standard_normal((DRUGS + 1, 1, PROGRAMS)) * acts[:, None, None]
    loadings = loadings * random.normal(1, 0.5, (DRUGS + 1, LINES, PROGRAMS))
    programs = (
        random.laplace(0, 0.1, (PROGRAMS, GENES)) / np.arange(1, PROGRAMS + 1)[:, None] ** 0.7
    )
    level = random.normal(3.5, 1.5, GENES) + random.normal(0, 0.5, (LINES, GENES))[line]
    level += (loadings[drug, line] * (dose[:, None] + 1) / DOSES) @ programs
    level += random.normal(0, 0.3, (len(wells), 1))
    counts = random.poisson(np.exp(level) * random.gamma(50, 1 / 50, level.shape))
    obs = pd.DataFrame(
        {
            "drug": np.where(drug == DRUGS, "vehicle", np.char.add("drug", drug.astype(str))),
            "dose": np.where(drug == DRUGS, 0, 10 ** (dose + 1)),
            "line": np.char.add("line", line.astype(str)),
            "replicate": np.char.add("r", replicate.astype(str)),
        },
        index=[f"well{i}" for i in range(len(wells))],
    )
    var = pd.DataFrame(index=[f"gene{i}" for i in range(GENES)])
    return anndata.AnnData(counts.astype(np.int32), obs=obs, var=var)


def steps(counts: Path) -> dict[str, list[object]]:
    scores, embedding, fit = (FOLDER / f"{name}.h5ad" for name in ("scores", "embedding", "fit"))
    design = (
        "--treatment drug --treatment dose --context line --control vehicle --replicate replicate "
        "--method difference --log-cpm"
    )
    blocks = "--one-hot drug --one-hot line --log dose"
    return {
        "zscore": [counts, "-o", scores, *design.split()],
        "embed": [scores, "-o", embedding, *blocks.split()],
        "fit": [scores, "-o", fit, "--embedding", embedding],
        "evaluate": [scores, fit, "-o", FOLDER / "out"],
    }


def chain(results: Results) -> None:
    FOLDER.mkdir(exist_ok=True)
    counts, whole, part = screen(), FOLDER / "counts.h5ad", FOLDER / "part.h5ad"
    drugs = ["vehicle", *(f"drug{i}" for i in range(PEERS_DRUGS))]
    counts.write_h5ad(whole)
    counts[counts.obs["drug"].isin(drugs) & (counts.obs["line"] == "line0")].write_h5ad(part)
    counts.X.tofile(FOLDER / "counts.bin")
    counts.obs.to_csv(FOLDER / "wells.csv")
    del counts
    runs = {name: [] for name in steps(whole)}

    def ours() -> float:
        for name, arguments in steps(whole).items():
            runs[name].append(run(*SIGNWISE, name, *arguments, repeats=1))
        return sum(own[-1].seconds for own in runs.values())

    def theirs() -> float:
        script = Path(__file__).with_name("peers.py")
        return run(sys.executable, script, "pydeseq2", part, FOLDER / "peer.npz", repeats=1).seconds

    def limma() -> float:
        files = (FOLDER / name for name in ("counts.bin", "wells.csv", "limma.rds"))
        script = Path(__file__).with_name("limma.R")
        return run(shutil.which("Rscript") or "Rscript", script, *files, repeats=1).seconds

    times = paired(ours, limma)
    results.add("the chain over limma-trend, on the whole screen", times.ratio, times.detail)
    times = paired(ours, theirs, rounds=1)
    for name, own in runs.items():
        peak = f"a peak of {max(one.peak_bytes for one in own) / 1e9:.1f} GB"
        results.add(f"seconds in {name}", median(one.seconds for one in own), peak)
    config, out = FOLDER / "screen.toml", FOLDER / "run"
    config.unlink(missing_ok=True)
    (out / "run.json").unlink(missing_ok=True)
    run(*SIGNWISE, "info", whole, "--config", config, repeats=1)
    for what in ("`run`", "a second `run`"):
        done = run(*SIGNWISE, "run", config, "-o", out, repeats=1)
        detail = f"{done.seconds:.1f} s, and a peak of {done.peak_bytes / 1e9:.1f} GB"
        results.add(f"{what} over the four commands", done.seconds / times.first, detail)
    conditions, peers_conditions = DRUGS * DOSES * LINES, PEERS_DRUGS * DOSES
    what = f"the chain on {conditions:,} conditions over PyDESeq2 on {peers_conditions} of them"
    results.add(what, times.ratio, times.detail)
    results.add("times as fast for each condition", conditions / peers_conditions / times.ratio)


if __name__ == "__main__":
    results = Results("chain")
    chain(results)
    results.finish()
