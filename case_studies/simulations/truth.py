"""What the simulations share: true effects taken from real plates, and noisy scores of them."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad

import signwise

TREATMENTS, RANK = 200, 10
Simulation = Callable[[AnnData, np.random.Generator], pd.DataFrame]


def true_effects(plates: AnnData, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Theta = Z V' as treatments x genes, and Z, for a sample of the compounds on every plate."""
    wells = plates.to_df().astype(float).groupby(plates.obs["condition_id"].to_numpy(object))
    means = wells.mean()[wells.size() == plates.obs["replicate_id"].nunique()].fillna(0)
    means = means.sample(min(TREATMENTS, len(means)), random_state=random)
    u, s, vt = np.linalg.svd(means - means.mean(), full_matrices=False)
    loadings = pd.DataFrame(u[:, :RANK] * s[:RANK], means.index).add_prefix("pc")
    return pd.DataFrame(loadings.to_numpy() @ vt[:RANK], means.index, means.columns), loadings


def as_scores(replicates: list[pd.DataFrame]) -> AnnData:
    """Tables of treatments x genes as the replicates r1, r2 and so on."""
    names = [f"r{i + 1}" for i in range(len(replicates))]
    z = pd.concat(replicates, keys=names, names=["replicate", "treatment"])
    obs = z.index.to_frame(index=False).rename(index=str)
    wells = AnnData(z.to_numpy(np.float32), obs=obs, var=pd.DataFrame(index=z.columns))
    return signwise.zscore(
        wells, method="precomputed", treatment="treatment", replicate="replicate"
    )


def wrong_signs(estimate: np.ndarray, priority: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The true type S proportion of the k pairs of highest priority, for k = 1, 2 and so on."""
    order = np.argsort(-priority, axis=None, kind="stable")
    wrong = (estimate * truth <= 0).ravel()[order]
    return np.cumsum(wrong) / np.arange(1, len(wrong) + 1)


def main(simulation: Simulation) -> None:
    parser = argparse.ArgumentParser(description=simulation.__doc__)
    parser.add_argument("plates", type=Path, help="scores of real plates")
    parser.add_argument("output", type=Path)
    parser.add_argument("--seed", type=int, required=True)
    args = parser.parse_args()
    # The simulations provoke, on purpose, the cases that `fit` warns of.
    logging.getLogger("signwise").setLevel(logging.ERROR)
    table = simulation(read_h5ad(args.plates), np.random.default_rng(args.seed))
    args.output.parent.mkdir(parents=True, exist_ok=True)
    table.assign(seed=args.seed).to_csv(args.output, sep="\t", index=False, float_format="%.6g")
