"""The tables and headline figures of the comparison with limma."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from markup import table

METHODS = ("limma", "signwise")
# The screen that had no part in tuning comes first.
ORDER = ("jump_moa", "ntp_liver", "nelisa", "ljp", "matthews", "tggates", "yeast")


@dataclass
class Comparison:
    """A row for each run of each method, as limma/compare.py wrote them."""

    judged: pd.DataFrame
    planted: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Comparison":
        judged, planted = _runs(folder / "judged"), _runs(folder / "planted")
        # A call on a true zero is wrong, and a run without calls has none that are wrong.
        wrong = (planted["calls"] - planted["same"]) / planted["calls"].clip(lower=1)
        return cls(judged.eval("net = same - opposite"), planted.assign(wrong=wrong))

    @property
    def net(self) -> pd.DataFrame:
        """Each method's mean net calls, by screen and number of replicates."""
        keys = ["screen", "replicates"]
        return self.judged.pivot_table("net", keys, "method", observed=True)

    @property
    def ratios(self) -> pd.Series:
        return self.net["signwise"] / self.net["limma"]

    @property
    def typical_ratio(self) -> float:
        return float(np.exp(np.log(self.ratios).mean()))

    def losses(self) -> str:
        lost = self.ratios[self.ratios < 1].sort_values()
        each = [f"`{name}` with {n} replicates ({ratio:.2f})" for (name, n), ratio in lost.items()]
        return ", ".join(each) or "none"

    def calls_table(self) -> str:
        keys = ["screen", "replicates", "method"]
        sums = self.judged.groupby(keys, observed=True)[["same", "opposite"]].sum()
        contradicted = sums["opposite"] / sums.sum(axis=1).clip(lower=1)
        rows = [
            {"Screen": f"`{name}`", "Replicates": n}
            | {f"Net calls, {method}": f"{net[method]:,.0f}" for method in METHODS}
            | {"Ratio": f"{self.ratios[name, n]:.2f}"}
            | {f"Contradicted, {m}": f"{contradicted[name, n, m]:.0%}" for m in METHODS}
            for (name, n), net in self.net.iterrows()
        ]
        return table(rows)

    def share_of_default(self, method: str) -> pd.Series:
        """The net calls of a variant over those of the default, for two and three replicates."""
        sums = self.net.query("replicates <= 3").groupby("screen", observed=True).sum()
        return (sums[method] / sums["signwise"]).map("{:.2f}".format)

    def variants_table(self) -> str:
        variants = {"The raw mean, with no model": "raw", "One replicate held out": "held out"}
        return table(
            [
                {"Variant": label}
                | {f"`{name}`": share for name, share in self.share_of_default(method).items()}
                for label, method in variants.items()
            ]
        )

    def wrong(self, method: str, *by: str) -> pd.Series:
        """The mean share of wrong calls in the runs that have effects."""
        runs = self.planted.query("effects and method == @method")
        return runs.groupby(list(by or ["screen"]), observed=True)["wrong"].mean()

    def false_alarms(self, method: str, screen: str | None = None) -> str:
        """How many runs on pure noise made any call."""
        runs = self.planted.query("not effects and method == @method")
        if screen:
            runs = runs[runs["screen"] == screen]
        return f"{(runs['calls'] > 0).sum()} of {len(runs)}"

    def errors_table(self) -> str:
        rows = []
        for name, runs in self.planted.query("effects").groupby("screen", observed=True):
            wrong, right = (runs.groupby("method")[column] for column in ("wrong", "same"))
            rows.append(
                {"Screen": f"`{name}`"}
                | {f"Wrong, {m}": f"{wrong.mean()[m]:.0%} ± {wrong.sem()[m]:.0%}" for m in METHODS}
                | {f"Right calls, {m}": f"{right.mean()[m]:,.0f}" for m in METHODS}
                | {f"False alarms, {m}": self.false_alarms(m, name) for m in METHODS}
            )
        return table(rows)


def _runs(folder: Path) -> pd.DataFrame:
    paths = sorted(folder.glob("*.tsv"))
    if not paths:
        raise SystemExit(f"{folder} has no results. Run `make case-studies` first.")
    runs = pd.concat([pd.read_csv(path, sep="\t") for path in paths], ignore_index=True)
    return runs.assign(screen=pd.Categorical(runs["screen"], ORDER))
