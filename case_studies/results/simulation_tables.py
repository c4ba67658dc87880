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
    rows = []
    for (model, training), part in _compared(outcomes).groupby(["model", "training"], sort=False):
        for second, own in part.groupby("second", sort=False):
            wrong = own["wrong_calls"].sum() / max(1, own["calls"].sum())
            rows.append(
                {
                    "Model": f"`{model}`",
                    "Training replicates": training,
                    "Second platform": second,
                    "Wrong signs, all pairs": spread(own["type_s"].tolist(), ".1%"),
                    "Seeds with fewer": "" if second == "none" else _count(own["fewer"]),
                    "RMSE": f"{own['rmse'].mean():.2f}",
                    "Calls": f"{own['calls'].mean():,.0f}",
                    "Wrong among the calls": f"{wrong:.1%}",
                }
            )
    return table(rows, labels=3)


def platform_verdicts(outcomes: pd.DataFrame) -> str:
    labelled = _compared(outcomes).query("second in ['less noisy', 'noisier']")
    return "\n".join(
        f"With `{model}`, a rightly labelled second platform lowered the wrong signs on the first "
        f"in {_count(own['fewer'])} runs."
        for model, own in labelled.groupby("model", sort=False)
    )


def _compared(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Add whether each run has `fewer` wrong signs than the first platform fitted alone."""
    keys = ["model", "training", "seed"]
    alone = outcomes.query("second == 'none'").set_index(keys)["type_s"].rename("alone")
    return outcomes.join(alone, on=keys).eval("fewer = type_s < alone")


def _count(passed: pd.Series) -> str:
    return f"{passed.sum()} of {len(passed)}"
