"""The error with `--covariate` where slopes are learnt across replicates: covariates.py [RUNS].

The noise is that of designs/tb_suscept under SIGNWISE_DATA: 25 donors with two samples each, less
the mean effect of the infection. One sample of each donor is then named as treated, at random or
mostly the one with the higher RIN, and known effects are added to it. With `shared` off, each gene
swaps the two samples of a donor at random, so that genes share no noise, and gets a slope on the
RIN.
"""

import logging
import os
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import signwise

DESIGN = {"treatment": "drug", "control": "ctrl", "replicate": "replicate", "method": "difference"}
ADJUSTMENTS = {"none": [], "RIN": ["rin"]}
GENES, PLANTED = 1000, 100


def noise() -> anndata.AnnData:
    screen = anndata.read_h5ad(Path(os.environ["SIGNWISE_DATA"]) / "designs/tb_suscept.h5ad")
    counts = screen.to_df()
    logs = np.log2(1 + 1e6 * counts.div(counts.sum(axis=1), axis=0))
    logs = logs.sub((logs - logs.mean()).median(axis=1), axis=0)
    by_treatment = logs.groupby(screen.obs["treatment"], observed=True)
    return anndata.AnnData(logs - by_treatment.transform("mean") + logs.mean(), obs=screen.obs)


def one_run(
    source: anndata.AnnData, shared: bool, by_rin: float, planted: int, seed: int
) -> list[dict]:
    random = np.random.default_rng(seed)
    screen = source[:, random.permutation(source.n_vars)[:GENES]].copy()
    donor = screen.obs["replicate"].astype("category").cat.codes.to_numpy()
    if not shared:
        means = screen.to_df().groupby(donor).transform("mean").to_numpy()
        swapped = random.choice([-1, 1], (donor.max() + 1, GENES))[donor]
        slopes = np.outer(screen.obs["rin"], random.normal(0, 0.5, GENES))
        screen.X = means + swapped * (screen.X - means) + slopes
    is_higher = screen.obs["rin"].groupby(donor).rank(method="first").to_numpy() == 2
    treated = is_higher == (random.random(donor.max() + 1) < by_rin)[donor]
    screen.obs["drug"] = np.where(treated, "drug", "ctrl")
    truth = pd.Series(0.0, screen.var_names)
    truth.iloc[:planted] = random.choice([-1, 1], planted) * random.uniform(0.1, 0.6, planted)
    screen.X = screen.X + np.outer(treated, truth)
    rows = []
    for name, covariates in ADJUSTMENTS.items():
        scores = signwise.zscore(screen, **DESIGN, covariate=covariates)
        calls = signwise.evaluate(scores, signwise.fit(scores)).discoveries
        right = (np.sign(truth[calls["gene"]].to_numpy()) == np.sign(calls["estimate"])).sum()
        wrong = (len(calls) - right) / max(len(calls), 1)
        rows.append(
            {
                "shared": shared,
                "higher RIN treated": by_rin,
                "effects": planted,
                "adjusted for": name,
            }
            | {"right calls": right, "wrong": wrong}
        )
    return rows


if __name__ == "__main__":
    logging.getLogger("signwise").setLevel(logging.ERROR)
    source, runs = noise(), int(sys.argv[1]) if sys.argv[1:] else 40
    table = pd.DataFrame(
        row
        for shared in (False, True)
        for by_rin in (0.5, 0.85)
        for planted in (0, PLANTED)
        for seed in range(runs)
        for row in one_run(source, shared, by_rin, planted, seed)
    )
    print(table.groupby(list(table.columns[:4]), sort=False).mean().round(3).to_string())
