"""The tables of the real screens, from the files that `evaluate` and `fit` wrote."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import read_h5ad
from markup import spread, table

FOLDERS = {
    "Papalexi": "papalexi",
    "nELISA": "nelisa",
    "DRIAD, all wells": "driad/all",
    "DRIAD, deep wells": "driad/deep",
    "DRIAD, thinned": "driad/thinned",
    "L1000 CPC006": "cpc006",
}
ESTIMATORS = ("raw", "pca", "lowrank", "diagonal", "robust")
# On pure noise the csep rule still returns a few calls, so a ratio to a small count says little.
FEWEST_CALLS = 100


@dataclass
class Study:
    """One evaluation for each held-out replicate."""

    name: str
    folders: list[Path]
    summaries: list[dict[str, Any]]

    @classmethod
    def read(cls, name: str, folder: Path) -> "Study":
        paths = sorted(folder.glob("*/summary.json"))
        if not paths:
            raise SystemExit(f"{folder} has no evaluation. Run `make case-studies` first.")
        return cls(name, [p.parent for p in paths], [json.loads(p.read_text()) for p in paths])

    def each(self, estimator: str, rule: str = "confirmed", key: str = "calls") -> list[Any]:
        return [own["estimators"][estimator]["rules"][rule][key] for own in self.summaries]

    def has(self, estimator: str) -> bool:
        return estimator in self.summaries[0]["estimators"]

    def embedding_adds_calls(self) -> list[bool]:
        pairs = zip(self.each("robust"), self.each("no_embedding"), strict=True)
        return [given > without for given, without in pairs]


def designs(studies: list[Study]) -> str:
    rows = [
        {
            "Screen": study.name,
            "Replicates": len(study.summaries),
            "Conditions": study.summaries[0]["conditions"],
            "Genes": f"{study.summaries[0]['genes']:,}",
            "Pairs judged": spread([own["estimators"]["raw"]["pairs"] for own in study.summaries]),
        }
        for study in studies
    ]
    return table(rows)


def calls(studies: list[Study], rule: str) -> str:
    return table(
        [
            {"Screen": study.name}
            | {
                f"`{name}`": spread(study.each(name, rule))
                for name in ESTIMATORS
                if study.has(name)
            }
            for study in studies
        ]
    )


def gain(ours: list[int], raw: list[int]) -> str:
    """The ratio of the calls, summed over the held-out replicates."""
    if sum(raw) < FEWEST_CALLS * len(raw):
        return "no stable ratio"
    return f"{sum(ours) / sum(raw):.1f} times"


def gains(studies: list[Study]) -> str:
    rows = [
        {"Screen": study.name, "Measured by": "this repository"}
        | {
            f"`{name}` over `raw`": gain(study.each(name, "csep"), study.each("raw", "csep"))
            for name in ("lowrank", "robust")
        }
        for study in studies
    ]
    rows += [
        {"Screen": screen, "Measured by": "the paper", "`lowrank` over `raw`": f"{times} times"}
        for screen, times in (("sci-Plex", 2.5), ("L1000, three replicates", 3.5))
    ]
    return table(rows, labels=2)


def embeddings(studies: list[Study]) -> str:
    rows = []
    for study in studies:
        given, without = study.each("robust"), study.each("no_embedding")
        fits = [read_h5ad(folder / "robust.h5ad").uns["signwise"] for folder in study.folders]
        tests = [fit["embedding_test"] for fit in fits]
        more = sum(study.embedding_adds_calls())
        enough = sum(without) >= FEWEST_CALLS * len(without)
        rows.append(
            {
                "Screen": study.name,
                "Blocks": ", ".join(f"`{block}`" for block in tests[0]["block"]),
                "Calls without": spread(without),
                "Change with": f"{sum(given) / sum(without) - 1:+.1%}"
                if enough
                else "too few calls",
                "Splits with more calls": f"{more} of {len(given)}",
                "Splits where `fit` says it helps": (
                    f"{sum(bool(test['helps'].any()) for test in tests)} of {len(tests)}"
                ),
            }
        )
    return table(rows, labels=2)


def biology(path: Path) -> str:
    pairs = pd.read_csv(path, sep="\t")
    pathway = pairs["check"] == "pathway"
    pairs["expected"] = (pairs["target"] + " guides lower PSMB9, UBE2L6 and STAT1").where(
        pathway, "A guide lowers its own target"
    )
    rows = []
    for expected, own in pairs.groupby("expected"):
        row = {"Expected": expected, "Pairs": len(own) // own["estimator"].nunique()}
        for name, made in own.groupby("estimator", sort=False)["direction"]:
            row |= {f"`{name}`: {way}": int((made == way).sum()) for way in ("down", "up")}
        rows.append(row)
    return table(rows)


def per_target(study: Study) -> str:
    """The targets with the most calls when each is judged on its own curve."""
    counts = pd.DataFrame([row for own in study.summaries for row in own["by"]["subsets"]])
    means = counts.pivot_table("calls", "subset", "estimator", "sum") / len(study.summaries)
    top = means.nlargest(8, "robust")
    return table(
        [
            {"Estimator": f"`{name}`"} | {target: f"{n:.0f}" for target, n in top[name].items()}
            for name in ("raw", "robust")
        ]
    )


def first_targets(study: Study) -> str:
    """The smallest target at which the confirmed rule would make a call."""
    rows = []
    for i, summary in enumerate(study.summaries):
        row = {"Held out": ", ".join(summary["holdout_replicates"])}
        for name in filter(study.has, ESTIMATORS):
            target = study.each(name, key="first_target")[i]
            row[f"`{name}`"] = "none" if target is None else f"{target:.0%}"
        rows.append(row)
    return table(rows)
