"""What `evaluate` returns, and the folder that it writes."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from signwise.evaluation.estimators import Estimator
from signwise.evaluation.statements import activity
from signwise.io.labels import made_unique
from signwise.io.output import check_output, replacing
from signwise.io.scores import Scores
from signwise.io.tsv import safe_file_name, write_tsv

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass
class Subsets:
    """With `by`: each label's counts and curves for every estimator, and the first one's calls."""

    column: str
    counts: pd.DataFrame
    curves: pd.DataFrame
    discoveries: pd.DataFrame


@dataclass(repr=False)
class Evaluation:
    """`summary` is summary.json, `curves` is curves.tsv, and `sets` each estimator's calls.

    `conditions` is conditions.tsv for a cross-fit, and None for a fit that held replicates out.
    """

    summary: dict[str, Any]
    curves: pd.DataFrame
    sets: dict[str, pd.DataFrame]
    agreement: pd.DataFrame
    subsets: Subsets | None
    scores: Scores = field(compare=False)
    fits: list[Estimator] = field(compare=False)
    conditions: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"<Evaluation: {self.summary['answer']}>"

    @property
    def discoveries(self) -> pd.DataFrame:
        """The first estimator's calls, the most confident first."""
        return self.sets[self.summary["estimator"]]

    def to_anndata(self) -> AnnData:
        """The first estimator's calls as conditions x genes: 1 for up, -1 for down, else 0."""
        from anndata import AnnData

        calls = self.discoveries
        signs = np.zeros((len(self.scores.conditions), len(self.scores.var)), np.int8)
        signs[calls["condition_id"].cat.codes, calls["gene"].cat.codes] = np.sign(calls["estimate"])
        return AnnData(signs, obs=self.scores.conditions.copy(), var=self.scores.var.copy())

    def headlines(self) -> list[str]:
        """The answer, what it promises or why it is empty, and every estimator's calls."""
        summary = self.summary
        rules = list(summary["estimators"][summary["estimator"]]["rules"])
        width = max(map(len, [*summary["estimators"], "calls"]))
        table = [f"  {'calls':{width}}" + "".join(f"{rule:>12}" for rule in rules)] + [
            f"  {name:{width}}" + "".join(f"{own['rules'][rule]['calls']:12,}" for rule in rules)
            for name, own in summary["estimators"].items()
        ]
        shams = [summary["findings"][0]["text"]] if summary["shams"] and summary["calls"] else []
        answer = [summary["answer"], *([] if self.conditions is None else [activity(summary)])]
        return [*answer, summary["why_empty"] or summary["promise"], *table, *shams]

    def write(self, folder: str | os.PathLike[str], *, command: str | None = None) -> None:
        """Write the tables, plots and report. No file appears until all of them are complete."""
        from signwise.evaluation import plots, report

        folder = Path(folder)
        others = list(self.sets)[1:]
        stems = made_unique(safe_file_name(name) for name in others)
        tables = {"curves.tsv": self.curves, "discoveries.tsv": self.discoveries}
        tables |= {f"discoveries_{s}.tsv": self.sets[n] for s, n in zip(stems, others, strict=True)}
        if self.conditions is not None:
            tables["conditions.tsv"] = self.conditions
        figures = {"csep": plots.csep_figure(self.curves, self.summary)}
        if self.subsets:
            tables["subsets.tsv"] = self.subsets.counts
            tables["subset_curves.tsv"] = self.subsets.curves
            tables["subset_discoveries.tsv"] = self.subsets.discoveries
            figures["subsets"] = plots.subset_figure(
                self.subsets.counts, self.subsets.curves, self.summary
            )
        contents = {
            f"{stem}.{kind}": plots.rendered(figure, kind)
            for stem, figure in figures.items()
            for kind in ("png", "svg")
        }
        files = [*tables, *contents, "summary.json", "report.html"]
        contents["summary.json"] = json.dumps({**self.summary, "files": files}, indent=2).encode()
        contents["report.html"] = report.render(self, contents, command).encode(errors="replace")
        writers: dict[str, Callable[[Path], Any]] = {
            **{name: partial(write_tsv, table) for name, table in tables.items()},
            **{name: partial(Path.write_bytes, data=data) for name, data in contents.items()},
        }
        inputs = [Path(self.scores.name), *(Path(fit.source) for fit in self.fits)]
        for name in files:
            check_output(folder / name, inputs)
        stale = [folder / name for name in _earlier_files(folder) if name not in files]
        with ExitStack() as stack:
            # Renamed in reverse order of entry, so the report comes last, as `make` expects.
            for name in reversed(files):
                writers[name](stack.enter_context(replacing(folder / name)))
        for path in stale:
            if path.is_file() and not any(i.exists() and i.samefile(path) for i in inputs):
                path.unlink()


def _earlier_files(folder: Path) -> list[str]:
    """What an earlier run wrote here, which must not be mistaken for part of this one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "summary.json").read_text())
        ours = ("discoveries_", "subset", "conditions.tsv")
        return [n for n in earlier["files"] if Path(n).name == n and n.startswith(ours)]
    return []
