"""List the pairs that are known to go down, with the call that the analysis made on each."""

import argparse
from pathlib import Path

import anndata
import pandas as pd

# Interferon gamma acts through its receptor, JAK2 and STAT1, and induces these genes.
PATHWAY = ("IFNGR1", "IFNGR2", "JAK2", "STAT1")
INDUCED = ("PSMB9", "UBE2L6", "STAT1")
DIRECTIONS = {-1: "down", 0: "no call", 1: "up"}


def expected_down(results: anndata.AnnData) -> pd.DataFrame:
    """A guide that only one replicate holds cannot be called, and is left out."""
    calls, guides = results.to_df("call"), results.obs.query("n_replicates > 1")
    rows = []
    for guide, target in guides["target"].items():
        pairs = [("pathway", gene) for gene in INDUCED if target in PATHWAY]
        if target in results.var_names:
            pairs.append(("own target", target))
        for check, gene in pairs:
            rows.append((check, guide, target, gene, DIRECTIONS[calls.loc[guide, gene]]))
    return pd.DataFrame(rows, columns=["check", "guide", "target", "gene", "direction"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluation", type=Path, help="the folder that `evaluate` wrote")
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    pairs = expected_down(anndata.read_h5ad(args.evaluation / "results.h5ad"))
    pairs.to_csv(args.output, sep="\t", index=False)
