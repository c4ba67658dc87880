"""Turn the published table of counts into an h5ad of its most expressed genes."""

import argparse
from pathlib import Path

import pandas as pd
from anndata import AnnData

GENES = 4000


def convert(path: Path) -> AnnData:
    """A column is named like 01-tb-none: the donor's number and group, and the treatment."""
    counts = pd.read_csv(path, sep="\t", index_col=0)
    kept = (counts / counts.sum()).mean(axis=1).rank(ascending=False) <= GENES
    name = counts.columns.to_series().str.split("-", expand=True)
    obs = pd.DataFrame({"context": name[1].map({"tb": "suscep", "contact": "resist"})})
    obs["replicate"] = obs["context"].str[0] + name[0]
    obs["treatment"] = name[2].map({"none": "control", "infected": "MTB"})
    return AnnData(counts[kept].T, obs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    args.output.parent.mkdir(parents=True, exist_ok=True)
    convert(args.counts).write_h5ad(args.output)
