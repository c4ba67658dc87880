"""The tables of the simulations, from the measures of each seed."""

from pathlib import Path

import pandas as pd
from markup import spread, table


def read(folder: Path, name: str) -> pd.DataFrame:
    paths = sorted(folder.glob(f"seed_*/{name}.tsv"))
    if not paths:
        raise SystemExit(f"{folder} has no {name}.tsv. Run `make simulations` first.")
    return pd.concat([pd.read_csv(path, sep="\t") for path in paths], ignore_index=True)


def per_seed(measures: pd.DataFrame) -> pd.DataFrame:
    """The type S proportion of all pairs and the median correlation, by scenario and estimator."""
    keys = ["scenario", "estimator", "seed"]
    whole = measures[measures["size"] == measures["size"].max()]
    correlations = measures[measures["measure"] == "correlation"]
    return pd.DataFrame(
        {
            "type_s": whole.set_index(keys)["value"],
            "correlation": correlations.groupby(keys, sort=False)["value"].median(),
        }
    )


def accuracy(seeds: pd.DataFrame) -> str:
    means = seeds["type_s"].groupby(["estimator", "scenario"], sort=False).mean()
    return table(
        [
            {"Estimator": estimator} | {name: f"{share:.1%}" for (_, name), share in own.items()}
            for estimator, own in means.groupby("estimator", sort=False)
        ]
    )


def platforms(outcomes: pd.DataFrame) -> str:
    return table(
        [
            {"Second platform": second}
            | {
                f"`{model}`": spread(shares.tolist(), ".1%")
                for model, shares in own.groupby("model", sort=False)["type_s"]
            }
            for second, own in outcomes.groupby("second", sort=False)
        ]
    )
