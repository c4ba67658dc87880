"""What labels cost: the same wells under 90 replicate labels as under 3, and `--by` with 4,000.

    python benchmarks/labels.py [PART ...]

The parts are the keys of `PARTS`. Without any, all of them run.
"""

import sys
from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, Run, paired, run

import signwise
from signwise.io.stored.h5ad_writer import write_h5ad

FOLDER = BUILD / "labels"
COPIES, PROGRAMS = 3, 8


def screen(name: str, n_conditions: int, n_genes: int, *, plates: int) -> Path:
    """Each condition has three wells, on one plate of each copy. A third of them respond.

    One more condition, a positive control, is on every plate.
    """
    random = np.random.default_rng(0)
    loadings = random.standard_normal((n_conditions + 1, PROGRAMS), np.float32)
    loadings[1:] *= random.random((n_conditions, 1)) < 1 / 3
    effect = loadings @ random.laplace(0, 0.5, (PROGRAMS, n_genes)).astype(np.float32)
    copy, condition = np.indices((COPIES, n_conditions)).reshape(2, -1)
    plate = np.append(copy * plates + condition % plates, np.arange(COPIES * plates))
    condition = np.append(condition + 1, np.zeros(COPIES * plates, int))
    z = effect[condition] + random.standard_normal((len(condition), n_genes), np.float32)
    obs = pd.DataFrame({"drug": [f"d{i}" for i in condition], "plate": [f"p{i}" for i in plate]})
    wells = anndata.AnnData(z, obs=obs.rename(index=str))
    scores = signwise.zscore(wells, treatment="drug", replicate="plate", method="precomputed")
    write_h5ad(scores, FOLDER / f"{name}.h5ad")
    return FOLDER / f"{name}.h5ad"


def last_copy(plates: int) -> list[str]:
    return [f"--holdout=p{i}" for i in range((COPIES - 1) * plates, COPIES * plates)]


def fit(scores: Path, *options: str) -> Run:
    return run(*SIGNWISE, "fit", scores, "-o", scores.with_suffix(".fit.h5ad"), *options, repeats=1)


def evaluate(scores: Path, *options: str) -> Run:
    files = scores, scores.with_suffix(".fit.h5ad"), "-o", FOLDER / "out"
    return run(*SIGNWISE, "evaluate", *files, *options, repeats=1)


def replicate_labels(results: Results, *, held_out: bool) -> None:
    """A cross-fit of 90 labels has six rotations, each with its estimate; one of 3 has three."""
    kind, bound = ("held out", 1.2) if held_out else ("cross-fit", 1.3)
    screens = {plates: screen(f"plates{plates}", 1500, 1000, plates=plates) for plates in (30, 1)}

    def megabytes(command: str, plates: int) -> float:
        if command == "evaluate":
            return evaluate(screens[plates]).peak_bytes / 1e6
        return fit(screens[plates], *(last_copy(plates) if held_out else [])).peak_bytes / 1e6

    for command in ("fit", "evaluate"):
        peaks = paired(*(partial(megabytes, command, plates) for plates in screens))
        results.add(
            f"{kind}: peak memory of {command}, 90 labels over 3",
            peaks.ratio,
            f"{peaks.first:.0f} MB against {peaks.second:.0f} MB",
            most=bound,
        )


def subsets(results: Results, *, n_genes: int, held_out: bool) -> None:
    """With few genes the run without `--by` is short, and what each label costs shows most."""
    scores = screen("subsets", 3999, n_genes, plates=1)
    fit(scores, "--model=pca", f"--rank={PROGRAMS}", *(last_copy(1) if held_out else []))

    def seconds(*options: str) -> float:
        return evaluate(scores, *options).seconds

    for rule in ("confirmed", "certified") if held_out else ("consensus",):
        without = partial(seconds, f"--rule={rule}")
        times = paired(partial(without, "--by=drug"), without)
        what = f"{rule}, {n_genes} genes: --by of 4,000 labels over none"
        results.add(what, times.ratio, times.detail, most=3)


PARTS = {
    "memory-held-out": partial(replicate_labels, held_out=True),
    "memory-cross-fit": partial(replicate_labels, held_out=False),
    "by-held-out-50": partial(subsets, n_genes=50, held_out=True),
    "by-cross-fit-50": partial(subsets, n_genes=50, held_out=False),
    "by-held-out-500": partial(subsets, n_genes=500, held_out=True),
    "by-cross-fit-500": partial(subsets, n_genes=500, held_out=False),
}

if __name__ == "__main__":
    results = Results("labels")
    FOLDER.mkdir(exist_ok=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](results)
    results.finish()
