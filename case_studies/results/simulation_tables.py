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


def accuracy(seeds: pd.DataFrame, measure: str, form: str) -> str:
    return table(
        [
            {"Estimator": estimator}
            | {
                scenario: spread(values.tolist(), form)
                for scenario, values in own.groupby("scenario", sort=False)
            }
            for estimator, own in seeds[measure].groupby("estimator", sort=False)
        ]
    )


def platforms(outcomes: pd.DataFrame) -> str:
    keys = ["model", "training"]
    alone = outcomes.query("second == 'none'").set_index([*keys, "seed"])["type_s"].rename("alone")
    rows = []
    for (model, training), part in outcomes.join(alone, on=[*keys, "seed"]).groupby(
        keys, sort=False
    ):
        for second, own in part.groupby("second", sort=False):
            lower = f"{(own['type_s'] < own['alone']).sum()} of {len(own)}"
            rows.append(
                {
                    "Model": f"`{model}`",
                    "Training replicates": training,
                    "Second platform": second,
                    "Wrong signs, all pairs": spread(own["type_s"].tolist(), ".1%"),
                    "Seeds with fewer": "" if second == "none" else lower,
                    "RMSE": f"{own['rmse'].mean():.2f}",
                    "Calls": f"{own['calls'].mean():,.0f}",
                    "Wrong among the calls": (
                        f"{own['wrong_calls'].sum() / max(1, own['calls'].sum()):.1%}"
                    ),
                }
            )
    return table(rows, labels=3)
