"""What `evaluate` returns. Whatever only presents the calls is computed on first use."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from signwise.errors import require_choice
from signwise.evaluation.inputs.estimators import Estimator
from signwise.evaluation.presentation.statements import activity
from signwise.evaluation.presentation.tables.conditions import describe_conditions, with_unscored
from signwise.evaluation.presentation.tables.on_target import (
    Targets,
    on_target_sentence,
    on_target_table,
)
from signwise.evaluation.presentation.tables.status import pair_status, signed_statistic
from signwise.io.stored.scores import Scores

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

    `activity` holds a cross-fit's test of each condition, `genes` masks the genes that were to be
    judged, and `targets` pairs the conditions with their own target genes.
    """

    summary: dict[str, Any]
    curves: pd.DataFrame
    sets: dict[str, pd.DataFrame]
    agreement: pd.DataFrame
    subsets: Subsets | None
    scores: Scores = field(compare=False)
    fits: list[Estimator] = field(compare=False)
    activity: dict[str, np.ndarray] | None = field(default=None, compare=False)
    genes: np.ndarray | None = field(default=None, compare=False)
    targets: Targets | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Evaluation: {self.summary['answer']}>"

    @property
    def discoveries(self) -> pd.DataFrame:
        """The first estimator's calls, the most confident first."""
        return self.sets[self.summary["estimator"]]

    @cached_property
    def scored_conditions(self) -> pd.DataFrame:
        """The rows of `condition_table` for the conditions of the scores, in their order."""
        return describe_conditions(self)

    @cached_property
    def condition_table(self) -> pd.DataFrame:
        """conditions.tsv. Only a cross-fit's has `active`, `p_value` and `q_value`."""
        return with_unscored(self.scored_conditions, self.scores)

    @property
    def conditions(self) -> pd.DataFrame | None:
        """`scored_conditions` for a cross-fit, whose conditions were tested; otherwise None."""
        return None if self.activity is None else self.scored_conditions

    @cached_property
    def on_target(self) -> pd.DataFrame | None:
        """on_target.tsv, if `target_genes` was given."""
        return None if self.targets is None else on_target_table(self, self.targets)

    @cached_property
    def results(self) -> AnnData:
        """results.h5ad: every pair of a real condition and a gene, called or not."""
        from signwise.evaluation.presentation.tables.pairs import annotated_pairs

        return annotated_pairs(self)

    @cached_property
    def called_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The calls' positions among the conditions and the genes of the scores."""
        calls = self.discoveries
        return calls["condition_id"].cat.codes.to_numpy(), calls["gene"].cat.codes.to_numpy()

    @cached_property
    def status(self) -> np.ndarray:
        """The layer of that name in `results`, with the shams' rows."""
        return pair_status(self)

    @cached_property
    def statistic(self) -> np.ndarray:
        """The layer of that name in `results`, with the shams' rows."""
        return signed_statistic(self)

    @property
    def n_responding(self) -> int:
        """How many conditions have a call."""
        return int(np.count_nonzero(np.bincount(self.called_pairs[0])))

    @property
    def warnings(self) -> list[str]:
        """The warnings of every step, and those of the checks, each after its source."""
        failed = [own for own in self.summary["findings"] if own["status"] == "warning"]
        return [
            *(f"{own['source']}: {own['text']}" for own in self.summary.get("warnings", [])),
            *(f"{own['check']}: {own['text']}" for own in failed),
        ]

    def to_anndata(self) -> AnnData:
        """The first estimator's calls as conditions x genes: 1 for up, -1 for down, else 0."""
        from anndata import AnnData

        signs = np.zeros((len(self.scores.conditions), len(self.scores.var)), np.int8)
        signs[self.called_pairs] = np.sign(self.discoveries["estimate"])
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
        answer = [summary["answer"], *([] if self.activity is None else [activity(summary)])]
        hits = [] if self.on_target is None else [on_target_sentence(self.on_target)]
        return [*answer, summary["why_empty"] or summary["promise"], *table, *shams, *hits]

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        command: str | None = None,
        all_pairs: bool = False,
        all_pairs_format: str | None = None,
    ) -> None:
        """Write the tables, plots and report. No file appears until all of them are complete.

        Args:
            folder: Where to write. It is made if it does not exist.
            command: The command line to record in the report and the methods.
            all_pairs: Whether also to write `results` as a table with a row for each pair.
            all_pairs_format: "parquet" (the default), or "tsv" for gzipped text. It implies
                `all_pairs`.
        """
        from signwise.evaluation.presentation.folder import LONG_TABLES, write_folder

        kind = all_pairs_format or ("parquet" if all_pairs else None)
        if kind:
            require_choice("--all-pairs-format", kind, list(LONG_TABLES))
        write_folder(self, Path(folder), command, kind)
