"""`fit` at atlas sizes, and its calls on the real screens: fit.py [PART ...].

The parts are sciplex, l1000, approximation, crispra, cross_fit and calls; all run by default.
`calls` reads the folder `panel` under SIGNWISE_DATA, and is left out when that is not set.
"""

import logging
import os
import sys
import time
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, run, seconds

import signwise
from signwise.io.stored.h5ad_writer import write_h5ad
from signwise.io.stored.headers import stamp
from signwise.models.fitting.size_limits import EXACT_LIMIT

PROGRAMS = 30
DESCRIPTORS = 1200
# For each screen: its embedding, and the fewest calls to accept from several replicates and one.
PANEL = {
    "nelisa": ({"smiles": "smiles"}, 2200, 950),
    "dge2": ({"one_hot": "drug", "log": "dose"}, 9000, 150),
    "papalexi": ({"one_hot": "target"}, 550, 370),
    "cpc006": ({"smiles": "smiles"}, None, 0),
}


def as_scores(tensor: np.ndarray, conditions: pd.DataFrame) -> anndata.AnnData:
    obs = pd.concat([conditions.assign(rep=f"r{r}") for r in range(len(tensor))], ignore_index=True)
    data = anndata.AnnData(tensor.reshape(len(obs), -1), obs=obs.set_axis(obs.index.astype(str)))
    return signwise.zscore(data, treatment=list(conditions), replicate="rep", method="precomputed")


def measured(loadings: np.ndarray, n_replicates: int, n_genes: int) -> np.ndarray:
    """Wells of unequal noise, around effects whose programs fall off in size."""
    random = np.random.default_rng(1)
    genes = (
        random.laplace(size=(PROGRAMS, n_genes)) * 0.2 / np.arange(1, PROGRAMS + 1)[:, None] ** 0.7
    )
    noise = random.standard_normal((n_replicates, len(loadings), n_genes), np.float32)
    noise *= random.lognormal(0, 0.25, (n_replicates, len(loadings), 1))
    noise += loadings.astype(np.float32) @ genes.astype(np.float32)
    return noise


def compound_screen(n_compounds: int, n_replicates: int) -> tuple[anndata.AnnData, anndata.AnnData]:
    """Scores on 978 genes and wide descriptors, for compounds in families of about ten."""
    random = np.random.default_rng(0)
    family = random.integers(n_compounds // 10, size=n_compounds)
    structure, response = (
        random.standard_normal((n_compounds // 10, width))[family]
        + 0.5 * random.standard_normal((n_compounds, width))
        for width in (20, PROGRAMS)
    )
    loadings = response * random.lognormal(-0.7, 0.5, (n_compounds, 1))
    names = [f"compound{i}" for i in range(n_compounds)]
    scores = as_scores(measured(loadings, n_replicates, 978), pd.DataFrame({"compound": names}))
    var = pd.DataFrame(
        {"block": "smiles", "kind": "mordred"}, [f"d{i}" for i in range(DESCRIPTORS)]
    )
    descriptors = (structure @ random.standard_normal((20, DESCRIPTORS))).astype(np.float32)
    embedding = anndata.AnnData(descriptors, obs=pd.DataFrame(index=names), var=var)
    stamp(embedding, "embedding", {})
    return scores, embedding


def fit_command(
    scores: anndata.AnnData, embedding: anndata.AnnData, *, cross_fit: bool = False
) -> list[object]:
    paths = [BUILD / f"atlas_{kind}.h5ad" for kind in ("scores", "embedding", "fit")]
    write_h5ad(scores, paths[0])
    write_h5ad(embedding, paths[1])
    return [
        *SIGNWISE,
        "fit",
        paths[0],
        "--embedding",
        paths[1],
        "-o",
        paths[2],
        *["--no-cross-fit"] * (not cross_fit),
    ]


def count_calls(fit: anndata.AnnData, scores: anndata.AnnData, replicate: str) -> int:
    """The size of the largest leading set in which at most 5% of signs differ from `replicate`."""
    held_out = scores[scores.obs["replicate_id"] == replicate]
    rows = pd.Index(held_out.obs["condition_id"].astype(str)).get_indexer(fit.obs_names)
    agrees = (fit.X * held_out.X[rows] > 0).ravel()
    disagreements = np.cumsum(
        ~agrees[np.argsort(-fit.layers["priority"], axis=None, kind="stable")]
    )
    sizes = np.arange(1, agrees.size + 1)
    return int(sizes[20 * disagreements <= sizes].max(initial=0))


def sciplex(results: Results) -> None:
    random = np.random.default_rng(0)
    drug, dose, line = np.indices((188, 4, 3)).reshape(3, -1)
    loadings = random.standard_normal((188, 1, PROGRAMS)) * random.lognormal(-0.5, 0.7, (188, 1, 1))
    loadings = (loadings * random.normal(1, 0.5, (188, 3, PROGRAMS)))[drug, line]
    tensor = measured(loadings * (dose[:, None] + 1) / 4, 2, 10_000)
    conditions = pd.DataFrame(
        {"drug": drug.astype(str), "dose": 10**dose, "line": line.astype(str)}
    )
    scores = as_scores(tensor, conditions)
    embedding = signwise.embed(scores, one_hot=["drug", "line"], log="dose")
    ours = run(*fit_command(scores, embedding), repeats=1).seconds
    svd = seconds(lambda: np.linalg.svd(tensor.reshape(-1, 10_000), full_matrices=False), repeats=1)
    detail = f"{ours:.1f} s, whole process; one SVD: {svd:.1f} s"
    results.add("fit of 2 x 2,256 x 10,000, in SVDs", ours / svd, detail, most=2)


def l1000(results: Results) -> None:
    small, large = (run(*fit_command(*compound_screen(n, 3)), repeats=1) for n in (2000, 20_000))
    detail = f"{large.seconds:.1f} s against {small.seconds:.1f} s"
    ratio = large.seconds / small.seconds
    results.add("fit of 3 x 20,000 x 978 over 2,000 conditions", ratio, detail, most=15)
    results.add("GB at its peak", large.peak_bytes / 1e9, most=8)


def approximation(results: Results) -> None:
    """At the size where `fit` switches, and well above it."""
    for size in (EXACT_LIMIT, 1500):
        scores, embedding = compound_screen(size, 3)
        found, took = {}, {}
        for how in ("exact", "approximate"):
            start = time.perf_counter()
            fit = signwise.fit(scores, embedding=embedding, holdout="r2", inference=how)
            took[how], found[how] = time.perf_counter() - start, count_calls(fit, scores, "r2")
        detail = f"{found['approximate']:,} against {found['exact']:,}"
        kept = found["approximate"] / found["exact"]
        results.add(f"approximate over exact calls, {size:,} conditions", kept, detail, least=0.95)
        detail = f"{took['exact']:.1f} s against {took['approximate']:.1f} s"
        results.add("exact over approximate time", took["exact"] / took["approximate"], detail)


def crispra(results: Results) -> None:
    random = np.random.default_rng(0)
    design = np.indices((2, 2, 2)).reshape(3, -1).T
    kernel = np.exp(-((design[:, None] - design) ** 2) @ [0.2, 0.3, 0.6])
    tensor = np.linalg.cholesky(kernel) @ random.standard_normal((8, 222_381))
    tensor = (tensor + random.standard_normal((2, *tensor.shape))).astype(np.float32)
    conditions = pd.DataFrame(design.astype(str), columns=["cell", "guide", "stimulation"])
    scores = as_scores(tensor, conditions)
    command = fit_command(scores, signwise.embed(scores, one_hot=list(conditions)))
    ours = run(*command, "--model", "diagonal").seconds
    reader = "import sys, anndata; anndata.read_h5ad(sys.argv[1])"
    reading = run(sys.executable, "-c", reader, BUILD / "atlas_scores.h5ad").seconds
    detail = f"{ours:.2f} s against {reading:.2f} s"
    results.add("diagonal on 2 x 8 x 222,381 over reading it", ours / reading, detail, most=3)


def cross_fit(results: Results) -> None:
    """What the rotations add to a single fit, in time and in the file's size."""
    for n_replicates in (2, 3, 4, 12):
        screen = compound_screen(400, n_replicates)
        took, size = [], []
        for rotations in (False, True):
            took.append(run(*fit_command(*screen, cross_fit=rotations), repeats=1).seconds)
            size.append((BUILD / "atlas_fit.h5ad").stat().st_size)
        what = f"cross-fit over a single fit, {n_replicates} replicates"
        detail = f"{took[1]:.1f} s against {took[0]:.1f} s"
        results.add(f"{what}: time", took[1] / took[0], detail, most=8)
        results.add(f"{what}: file", size[1] / size[0], most=5)


def calls(results: Results) -> None:
    """Mean calls at CSEP 5%, with each replicate held out in turn."""
    if not os.environ.get("SIGNWISE_DATA"):
        print("calls on real screens: left out, since SIGNWISE_DATA is not set")
        return
    logging.getLogger("signwise").setLevel(logging.ERROR)
    for name, (blocks, *floors) in PANEL.items():
        path = Path(os.environ["SIGNWISE_DATA"]) / "panel" / f"{name}.h5ad"
        scores = signwise.zscore(
            path, treatment="treatment", replicate="replicate", method="precomputed"
        )
        embedding = signwise.embed(scores, **blocks)
        ring = sorted(set(scores.obs["replicate_id"]))
        for n_train, floor in zip((len(ring) - 1, 1), floors, strict=True):
            if floor is None:
                continue
            found = dict.fromkeys(("raw", "robust"), 0.0)
            for i, judge in enumerate(ring):
                holdout = set(ring) - {ring[i - back] for back in range(1, n_train + 1)}
                for model in found:
                    fit = signwise.fit(scores, embedding=embedding, model=model, holdout=[*holdout])
                    found[model] += count_calls(fit, scores, judge) / len(ring)
            detail = f"{found['robust']:,.0f} against {found['raw']:,.0f} for raw"
            what = f"calls on {name}, trained on {n_train}"
            results.add(what, found["robust"], detail, least=floor)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (sciplex, l1000, approximation, crispra, cross_fit, calls)
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    results = Results("fit")
    for name in sys.argv[1:] or parts:
        parts[name](results)
    for leftover in BUILD.glob("atlas_*.h5ad"):
        leftover.unlink()
    results.finish()
