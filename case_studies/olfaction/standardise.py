"""Turn each person's ratings on each scale into z-scores, since the study has no controls."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import read_h5ad


def standardised(ratings: pd.DataFrame, person: pd.Series) -> pd.DataFrame:
    """A scale on which a person always gave one rating says nothing, and becomes missing."""
    own = ratings.groupby(person, observed=True)
    spread = own.transform("std")
    return (ratings - own.transform("mean")) / spread.where(spread > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ratings", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    study = read_h5ad(args.ratings)
    study.X = standardised(study.to_df(), study.obs["replicate"]).to_numpy(np.float32)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    study.write_h5ad(args.output)
