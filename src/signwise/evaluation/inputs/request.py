"""What was asked of `evaluate`, and the parts of the answer that every rule shares."""

import logging
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from signwise import __version__
from signwise.errors import InputError
from signwise.evaluation.inputs.estimators import Split, replicate_mean
from signwise.evaluation.presentation import statements
from signwise.evaluation.statistics.guards import checks as guards
from signwise.io.labels import as_labels, natural_order
from signwise.io.stored.headers import FORMAT_VERSION
from signwise.io.stored.scores import Scores

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """The options of `evaluate`, with `genes` as a mask over the genes of the scores."""

    scores: Scores
    split: Split
    rule: str
    target: float
    confidence: float
    modules: str | None
    by: str | None
    genes: np.ndarray
    min_support: float

    def judged_pairs(self, train: list[str]) -> tuple[np.ndarray, int | None]:
        """The pairs that may be called, and how many lack support in these replicates."""
        scores = self.scores
        judged = np.tile(self.genes, (len(scores.conditions), 1))
        if "support" not in scores.data.layers:
            return judged, None
        rare = judged & (replicate_mean(scores, train, "support") < self.min_support)
        return judged & ~rare, int(rare[~scores.is_sham].sum())

    def subsets(self) -> dict[str, np.ndarray]:
        """The conditions that have each label of `by`, shams aside."""
        if not self.by:
            return {}
        real = np.flatnonzero(~self.scores.is_sham)
        labels = as_labels(self.scores.condition_column(self.by, "--by"))
        members = pd.Series(real).groupby(labels[real], observed=True).indices
        if not members:
            raise InputError(
                f"{self.scores.name}: --by {self.by!r} has no labels. Choose another column."
            )
        return {label: real[members[label]] for label in sorted(members, key=natural_order)}

    def summary(
        self,
        outcomes: dict[str, Any],
        agreement: pd.DataFrame,
        *,
        judged_genes: int,
        unsupported: int | None,
        n_modules: int,
        untried_shams: int = 0,
    ) -> dict[str, Any]:
        """Run the checks, log their warnings, and fill summary.json but for `why_empty`."""
        scores, first = self.scores, next(iter(outcomes))
        chosen = outcomes[first]["rules"][self.rule]
        shams = int(scores.is_sham.sum())
        real = len(scores.conditions) - shams
        findings = [
            guards.check_shams(
                shams,
                chosen["sham_calls"],
                real,
                chosen["calls"],
                self.target,
                guards.possible_shams(scores),
                untried=untried_shams,
            ),
            guards.check_depth(scores),
            guards.check_copies(agreement),
            guards.check_support(unsupported, self.min_support, guards.blind_rows(scores)),
            *guards.check_gene_choice(scores, self.split.held_out),
            *guards.check_size(scores),
        ]
        for finding in findings:
            if finding.status == "warning":
                logger.warning(finding.text)
        independent = f"groups of {self.modules!r}" if self.modules else "conditions"
        summary = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "estimator": first,
            "rule": self.rule,
            "target": self.target,
            "confidence": self.confidence,
            "calls": chosen["calls"],
            "promise": statements.promise(self.rule, self.target, self.confidence, independent),
            "scores": scores.name,
            "train_replicates": self.split.train,
            "holdout_replicates": self.split.held_out,
            "conditions": real,
            "shams": shams,
            "genes": len(scores.var),
            "judged_genes": judged_genes,
            "min_support": self.min_support,
            "modules": {"column": self.modules, "count": n_modules},
            "estimators": outcomes,
            "findings": [asdict(finding) for finding in findings],
        }
        return summary | {"answer": statements.answer(summary)}
