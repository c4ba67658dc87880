"""Writes simulated_combinations.h5ad, in which each gene is named after its true response."""

from itertools import product
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

TREATMENTS = [("DMSO", 0), *(("A", dose) for dose in (0.01, 0.1, 1, 10, 100)), ("B", 1), ("A+B", 1)]
EACH_KIND, IDLE = 15, 225

rows = product(["rep1", "rep2", "rep3"], ["liver", "lung", "skin"], [TREATMENTS[0], *TREATMENTS])
obs = pd.DataFrame(
    [(replicate, line, *treatment) for replicate, line, treatment in rows],
    columns=["replicate", "line", "drug", "dose"],
)
a, b = (obs["dose"] * obs["drug"].str.contains(drug) for drug in "AB")
log2_fold_changes = {
    "by_A": 2 * a / (a + 1),
    "by_A_in_lung": 3 * a / (a + 1) * (obs["line"] == "lung"),
    "by_middle_A": 1.5 * a.isin([0.1, 1]),
    "by_B": 1.5 * b,
    "by_both": 2 * a * b,
}
genes = [f"{kind}_{i + 1}" for kind in log2_fold_changes for i in range(EACH_KIND)]
genes += [f"idle_{i + 1}" for i in range(IDLE)]
effect = np.pad(
    np.column_stack([*log2_fold_changes.values()]).repeat(EACH_KIND, 1), ((0, 0), (0, IDLE))
)

random = np.random.default_rng(0)
rate = random.lognormal(5.5, 0.8, len(genes)) * 2 ** random.normal(effect, 0.2)
screen = anndata.AnnData(
    random.poisson(rate).astype(np.int32),
    obs=obs.set_axis([f"sample{i + 1}" for i in range(len(obs))]),
    var=pd.DataFrame(index=genes),
    uns={"note": "Simulated: every count and every effect is made up."},
)
screen.write_h5ad(Path(__file__).with_name("simulated_combinations.h5ad"), compression="gzip")
