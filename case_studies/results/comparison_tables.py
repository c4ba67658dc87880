"""The tables and headline figures of the comparison with limma and DESeq2."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from markup import table

PEERS = {"limma": "limma", "weighted": "Weighted limma", "DESeq2": "DESeq2"}
METHODS = {"signwise": "signwise"} | PEERS
FRESH = ["mea", "gasperini_cells", "worm", "p100", "tggates_human", "pdc_rhinovirus", "zhao_cells"]
TUNED = ["nelisa", "bbbc021", "tapseq", "papalexi"]
TUNED += ["ntp_liver", "ljp", "matthews", "jump_moa", "tggates", "yeast"]
GROUPS = {"Fresh": FRESH, "Tuned": TUNED}
# It shows what the wells' places add, and is in no headline.
UNCORRECTED = "nelisa_uncorrected"


@dataclass
class Comparison:
    """A row for each run of each method, as the scripts of limma/ wrote them."""

    decoys: pd.DataFrame
    judged: pd.DataFrame
    planted: pd.DataFrame

    @classmethod
    def read(cls, folder: Path) -> "Comparison":
        decoys, judged, planted = (_runs(folder, test) for test in ("decoys", "judged", "planted"))
        # A call on a true zero is wrong, and a run without calls has none that are wrong.
        wrong = (planted["calls"] - planted["same"]) / planted["calls"].clip(lower=1)
        return cls(decoys, judged.eval("net = same - opposite"), planted.assign(wrong=wrong))

    def implied(self) -> pd.DataFrame:
        """The calls of an average decoy over those of an average real condition."""
        calls, on_decoys, decoys, real = (
            _crossed(self.decoys, own, "sum") for own in ("calls", "on_decoys", "decoys", "real")
        )
        return (on_decoys / decoys) / ((calls - on_decoys).clip(lower=1) / real)

    def wrong(self, how: str = "mean") -> pd.DataFrame:
        return _crossed(self.planted.query("effects"), "wrong", how)

    def alarms(self, method: str, screens: list[str]) -> str:
        """How many runs on pure noise made any call."""
        runs = self.planted.query("not effects and method == @method and screen in @screens")
        return f"{(runs['calls'] > 0).sum()} of {len(runs)}" if len(runs) else ""

    def ratios(self, method: str, other: str) -> pd.Series:
        """One method's mean net calls over another's, by screen and number of replicates."""
        net = _crossed(self.judged, "net")[[method, other]].dropna()
        return net[method].clip(lower=0) / net[other].clip(lower=1)

    def gain(self, peer: str, screens: list[str]) -> str:
        own = _among(self.ratios("signwise", peer), screens)
        return f"{span(own, '.2f')}; ahead in {(own > 1).sum()} of {len(own)}"

    def headline(self) -> str:
        implied, wrong = self.implied(), self.wrong().reindex(columns=list(METHODS))
        measures: dict[str, Callable[[str, list[str]], str]] = {
            "Error implied by decoys": lambda method, own: span(_among(implied[method], own)),
            "Wrong calls, with planted effects": lambda method, own: span(
                _among(wrong[method], own)
            ),
            "Runs on pure noise with a call": self.alarms,
            "signwise's net calls, as a multiple of the peer's": lambda method, own: (
                self.gain(method, own) if method in PEERS else ""
            ),
        }
        rows = [
            {"Measure": "" if number else label, "Screens": group}
            | {name: measure(method, screens) for method, name in METHODS.items()}
            for label, measure in measures.items()
            for number, (group, screens) in enumerate(GROUPS.items())
        ]
        return table(rows, labels=2)

    def decoys_table(self) -> str:
        real = _crossed(self.decoys.eval("calls = calls - on_decoys"), "calls")
        return table(_rows("{:.1%} of {:,.0f}", self.implied(), real))

    def errors_table(self) -> str:
        calls = _crossed(self.planted.query("effects"), "calls")
        return table(_rows("{:.0%} ± {:.0%} of {:,.0f}", self.wrong(), self.wrong("sem"), calls))

    def calls_table(self) -> str:
        same, opposite = (_crossed(self.judged, own) for own in ("same", "opposite"))
        contradicted = opposite / (same + opposite).clip(lower=1e-9)
        methods = METHODS | {"raw": "signwise, raw mean"}
        return table(_rows("{:,.0f} ({:.0%})", same - opposite, contradicted, methods=methods))

    def descriptors(self) -> str:
        """The net calls with chemical descriptors, as a multiple of those with names."""
        by_screen = self.ratios("descriptors", "signwise").groupby("screen", observed=True)
        return table([{f"`{name}`": span(own, ".2f") for name, own in by_screen}], labels=0)


def span(values: pd.Series, form: str = ".0%") -> str:
    ends = values.dropna().agg(["min", "max"]).dropna()
    return " to ".join(dict.fromkeys(format(end, form) for end in ends))


def _among(values: pd.Series, screens: list[str]) -> pd.Series:
    return values[values.index.get_level_values("screen").isin(screens)]


def _crossed(runs: pd.DataFrame, column: str, how: str = "mean") -> pd.DataFrame:
    """Designs x methods. A design is a screen, with the number of replicates if that varies."""
    design = [key for key in ("screen", "replicates") if key in runs]
    return runs.groupby([*design, "method"], observed=True)[column].agg(how).unstack("method")


def _rows(
    form: str, *parts: pd.DataFrame, methods: dict[str, str] = METHODS
) -> list[dict[str, object]]:
    """A row for each design. Each method's cell is `form`, filled in from `parts`."""
    rows = []
    for design, first in parts[0].iterrows():
        screen, *replicates = np.atleast_1d(design)
        rows.append(
            {"Screen": f"**`{screen}`**" if screen in FRESH else f"`{screen}`"}
            | dict(zip(["Replicates"], replicates, strict=False))
            | {
                name: form.format(*(part.loc[design, method] for part in parts))
                if pd.notna(first[method])
                else ""
                for method, name in methods.items()
                if method in first
            }
        )
    return rows


def _runs(folder: Path, test: str) -> pd.DataFrame:
    paths = sorted(folder.glob(f"*/{test}/*.tsv"))
    if not paths:
        raise SystemExit(f"{folder} has no results. Run `make case-studies` first.")
    runs = pd.concat([pd.read_csv(path, sep="\t") for path in paths], ignore_index=True)
    return runs.assign(screen=pd.Categorical(runs["screen"], [*FRESH, *TUNED, UNCORRECTED]))
