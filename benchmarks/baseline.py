"""Wrong calls where three replicates share one baseline, on real noise. It needs SIGNWISE_DATA.

Four of 48 yeast cultures of one strain are drawn, and the first is named the baseline. Effects are
planted by thinning the reads. The same scores are also judged as if each replicate had its own.
"""

import logging
import os
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import signwise

SEEDS = 40
SHEET = pd.DataFrame({"arm": ["T0", *["late"] * 3], "rep": list("0ABC")}, list("abcd"))
DESIGN = {"treatment": "arm", "control": "T0", "replicate": "rep", "method": "difference"}


def one_run(cultures: np.ndarray, share: float, seed: int) -> list[float]:
    """The calls and the share that is wrong: with the allowance, and without."""
    rng = np.random.default_rng(seed)
    counts, genes = cultures[rng.choice(len(cultures), 4, replace=False)], cultures.shape[1]
    truth = (rng.random(genes) < share) * rng.choice([-1, 1], genes) * rng.uniform(1, 3, genes)
    counts = rng.binomial(counts, np.minimum(np.exp2(np.outer([-1, 1, 1, 1], truth)), 1))
    scores = signwise.zscore(anndata.AnnData(counts, SHEET), log_cpm=True, **DESIGN)
    fit, found = signwise.fit(scores), []
    for weight in (1, 0):
        scores.obs["shared_baseline"] = weight
        calls = signwise.evaluate(scores, fit).to_anndata().X[0]
        wrong = (calls != 0) & (calls != np.sign(truth))
        found += [np.count_nonzero(calls), wrong.sum() / max(np.count_nonzero(calls), 1)]
    return found


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    yeast = anndata.read_h5ad(Path(os.environ["SIGNWISE_DATA"]) / "wells" / "yeast.h5ad")
    for strain, own in yeast.to_df().groupby(yeast.obs["treatment"], observed=True):
        for share in (0, 0.1):
            runs = [one_run(own.to_numpy(int), share, 200 + seed) for seed in range(SEEDS)]
            allowed, wrong, plain, plainly_wrong = np.mean(runs, axis=0)
            print(
                f"{strain}, {share:.0%} of genes moved: {allowed:.0f} calls, {wrong:.0%} wrong; "
                f"without the allowance {plain:.0f} calls, {plainly_wrong:.0%} wrong"
            )
