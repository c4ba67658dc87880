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


def every_layer(name, **options):
    scores = signwise.zscore(counts(name), **{**DESIGN, **options})
    layers = {layer: values for layer, values in scores.layers.items() if layer}
    return {"rows": np.array(list(scores.obs_names)), "z": scores.X, **layers}


def noisy_scores(replicates, method):
    """48 conditions in batches of 8, each batch with one control well.

    The noise is heavy-tailed, skewed in two thirds of the genes, shared between genes, and of
    another size in each well and gene. A hundredth of the values are missing, and one well failed.
    One well against one control is free of skew, so only precomputed scores show that.
    """
    values = stored("inputs_noisy")["wells"][:replicates].astype(np.float32)
    well = np.tile(np.arange(54), replicates)
    wells = screen(
        np.vstack(values),
        drug=np.where(well < 48, [f"d{i}" for i in well], "ctrl"),
        family=np.where(well < 48, [f"f{i}" for i in well % 47 // 5], "none"),
        plate=[f"p{i}" for i in np.where(well < 48, well // 8, well - 48)],
        rep=np.repeat([f"r{i + 1}" for i in range(replicates)], 54),
    )
    return signwise.zscore(wells, **DESIGN, batch="plate", method=method)


def consensus(replicates, model, method="difference"):
    scores = noisy_scores(replicates, method)
    result = signwise.evaluate(scores, signwise.fit(scores, model=model), by="family")
    inside, curve = result.subsets, result.curves.query("estimator != 'raw'")
    return {
        "calls": result.to_anndata().X,
        "calls_q_value": call_matrix(result.discoveries, scores),
        "calls_by_family": call_matrix(inside.discoveries, scores),
        "log_p": np.log(result.conditions["p_value"].to_numpy()),
        "set_sizes": inside.counts["set_size"].to_numpy(),
        "csep": np.interp([30, 100, 300, 1000], curve["size"], curve["csep"]),
        "threshold": np.interp([30, 100, 300, 1000], curve["size"], curve["threshold"]),
    }


def call_matrix(calls, scores):
    """Conditions x genes: the q-value of each call, and 0 elsewhere."""
    found = np.zeros((len(calls["condition_id"].cat.categories), scores.n_vars), np.float32)
    found[calls["condition_id"].cat.codes, calls["gene"].cat.codes] = calls["q_value"]
    return found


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
EFFECTS = {
    "effects_ranks": partial(every_layer, "cells", batch="plate"),
    "effects_pseudobulk": partial(
        every_layer, "cells", pseudobulk=True, method="difference", log_cpm=True, context="line"
    ),
    "effects_difference": partial(every_layer, "wells", method="difference", batch="plate"),
    "effects_difference_log_cpm": partial(
        every_layer, "wells", method="difference", log_cpm=True, context="line"
    ),
    "effects_robust_log_cpm": partial(every_layer, "wells", method="robust", log_cpm=True),
}
# Two replicates borrow their noise from other conditions, and five are hidden by halves.
CONSENSUS = {
    f"consensus_{model}_{replicates}": partial(consensus, replicates, model)
    for model, replicates in (("raw", 2), ("raw", 3), ("raw", 5), ("robust", 2), ("robust", 3))
} | {
    f"consensus_raw_{replicates}_skewed": partial(consensus, replicates, "raw", "precomputed")
    for replicates in (2, 3)
}
FITS = {
    **{
        f"fit_{model}": partial(fit_and_calls, model, "r3")
        for model in ("robust", "lowrank", "diagonal", "pca", "raw")
    },
    "fit_robust_one_replicate": partial(fit_and_calls, "robust", ["r2", "r3"]),
}

if __name__ == "__main__":
    cases = SCORES | EFFECTS | CONSENSUS | FITS
    for case in sys.argv[1:] or cases:
        np.savez_compressed(FOLDER / f"{case}.npz", **cases[case]())
