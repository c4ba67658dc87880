"""Fit each group of four people with and without chemistry, and let the others judge the signs."""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData, read_h5ad

import signwise

GROUP, TOP = 4, 1000


def wrong_share(fit: AnnData, judge: pd.DataFrame, top: int = TOP) -> float:
    """The share of the fit's `top` surest pairs that do not have the judge's sign."""
    agreement = fit.to_df().to_numpy() * judge.loc[fit.obs_names, fit.var_names].to_numpy()
    judged = np.isfinite(agreement)
    surest = np.argsort(-fit.layers["priority"][judged], kind="stable")[:top]
    return float((agreement[judged][surest] <= 0).mean())


def groups(scores: AnnData, descriptors: AnnData) -> Iterator[dict[str, object]]:
    """A row for each estimate in each group. No person is in two groups."""
    # Descriptors also tell that two dilutions are one molecule. Names tell that and nothing more.
    names = signwise.embed(scores, one_hot=["treatment", "dose"])
    estimates = {
        "raw": {"model": "raw"},
        "no embedding": {},
        "names": {"embedding": names},
        "descriptors": {"embedding": descriptors},
    }
    person = scores.obs["replicate_id"].astype(int)
    people = sorted(person.unique())
    for start in range(0, len(people) - GROUP + 1, GROUP):
        inside = person.isin(people[start : start + GROUP]).to_numpy()
        group, others = scores[inside].copy(), scores[~inside]
        judge = others.to_df().groupby(others.obs["condition_id"].astype(object)).mean()
        for name, options in estimates.items():
            # No calls are made here, so the rotations are not needed.
            fit = signwise.fit(group, cross_fit=False, threads=1, **options)
            yield {"group": start // GROUP + 1, "estimate": name, "wrong": wrong_share(fit, judge)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scores", type=Path, help="the scores of all the people")
    parser.add_argument("embedding", type=Path, help="the descriptors and the dilution")
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    logging.getLogger("signwise").setLevel(logging.ERROR)
    table = pd.DataFrame(groups(read_h5ad(args.scores), read_h5ad(args.embedding)))
    table.to_csv(args.output, sep="\t", index=False)
