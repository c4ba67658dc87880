"""The analyses whose numbers are pinned. Run this file to write the pinned numbers anew:

    python tests/golden/golden_cases.py [CASE ...]

A commit that changes a golden file says why. The inputs are stored too, so that no change to a
random generator can move them.
"""

import sys
from functools import cache, partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import signwise

FOLDER = Path(__file__).parent
DESIGN = {"treatment": "drug", "control": "ctrl", "replicate": "rep"}
DRUGS, DOSES, REPLICATES = 12, 3, 3


@cache
def stored(name):
    with np.load(FOLDER / f"{name}.npz") as file:
        return dict(file)


def screen(values, **columns):
    obs = pd.DataFrame(columns, index=[f"s{i}" for i in range(len(values))])
    return ad.AnnData(
        values, obs=obs, var=pd.DataFrame(index=[f"g{i}" for i in range(values.shape[1])])
    )


def counts(name):
    """Every label meets every replicate, plate and line equally often."""
    values = stored("inputs")[name].astype(np.float32)
    i = np.arange(len(values))
    return screen(
        values,
        drug=np.array(["ctrl", "ctrl", "a", "b", "c", "d"])[i % 6],
        rep=np.array(["r1", "r2"])[i // 6 % 2],
        plate=np.array(["p1", "p2"])[i // 12 % 2],
        line=np.array(["A", "B"])[i // 24 % 2],
    )


def z_of(name, **options):
    scores = signwise.zscore(counts(name), **{**DESIGN, **options})
    support = {"support": scores.layers["support"]} if "support" in scores.layers else {}
    return {"rows": np.array(list(scores.obs_names)), "z": scores.X, **support}


def fit_and_calls(model, holdout):
    z = stored("inputs")["z"]
    i = np.arange(len(z))
    wells = screen(
        z,
        drug=[f"d{n}" for n in i // DOSES % DRUGS],
        dose=10.0 ** (i % DOSES),
        rep=[f"r{n + 1}" for n in i // (DOSES * DRUGS)],
    )
    scores = signwise.zscore(
        wells, treatment=["drug", "dose"], replicate="rep", method="precomputed"
    )
    smooth = model not in ("raw", "pca")
    embedding = signwise.embed(scores, one_hot="drug", log="dose") if smooth else None
    fit = signwise.fit(scores, embedding=embedding, model=model, holdout=holdout)
    numbers = {"estimate": fit.X, **{k: v for k, v in fit.layers.items() if k}}
    for rule, target in (("confirmed", 0.1), ("csep", 0.1), ("certified", 0.95)):
        result = signwise.evaluate(scores, fit, rule=rule, target=target)
        numbers[f"calls_{rule}"] = result.to_anndata().X
    return numbers


SCORES = {
    "z_ranks": partial(z_of, "cells", library_size="sum"),
    "z_ranks_matched": partial(
        z_of, "cells", context="line", batch="plate", min_cells=5, library_size="sum"
    ),
    "z_ranks_shams": partial(z_of, "cells", sham=1, library_size="none"),
    "z_robust": partial(z_of, "wells", method="robust", batch="plate"),
    "z_robust_log_cpm": partial(z_of, "wells", method="robust", log_cpm=True, context="line"),
    "z_robust_plate": partial(z_of, "wells", method="robust", reference="plate"),
    "z_robust_numbered": partial(z_of, "wells", method="robust", replicate=None, control=()),
    "z_precomputed": partial(z_of, "wells", method="precomputed"),
}
FITS = {
    **{
        f"fit_{model}": partial(fit_and_calls, model, "r3")
        for model in ("robust", "lowrank", "diagonal", "pca", "raw")
    },
    "fit_robust_one_replicate": partial(fit_and_calls, "robust", ["r2", "r3"]),
}

if __name__ == "__main__":
    cases = SCORES | FITS
    for case in sys.argv[1:] or cases:
        np.savez_compressed(FOLDER / f"{case}.npz", **cases[case]())
