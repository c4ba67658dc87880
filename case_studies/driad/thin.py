"""Draw the same number of counts from every well of a table with genes in rows."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd


def thin(counts: pd.DataFrame, depth: int, seed: int = 0) -> pd.DataFrame:
    """Shallower wells stay, for `--min-depth` to drop: removing them would renumber the others."""
    random = np.random.default_rng(seed)
    wells = {
        well: random.multivariate_hypergeometric(column.to_numpy(), min(depth, column.sum()))
        for well, column in counts.items()
    }
    return pd.DataFrame(wells, index=counts.index)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--depth", type=int, required=True)
    args = parser.parse_args()
    args.output.parent.mkdir(parents=True, exist_ok=True)
    thin(pd.read_csv(args.counts, index_col=0), args.depth).to_csv(args.output)
