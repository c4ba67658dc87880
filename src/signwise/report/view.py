"""What the report and the figures show of results.h5ad, so that both show the same."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.calling.catalogue import RULES
from signwise.calling.effects.sizes import ERROR, MEAN_Z
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.headers import header
from signwise.io.stored.scores import DIFFERENCE, FOLD_CHANGE
from signwise.io.stored.tables import StoredTable
from signwise.io.text.units import name_words
from signwise.report.dose_curves import BENCHMARKS, LOG_RATIO, DoseCurves, spaced_ticks
from signwise.report.tables.by_replicate import read_replicates
from signwise.report.tables.results_header import ResultsHeader
from signwise.report.tables.similarity import cluster_order
from signwise.report.tables.status import Status, is_too_rare
from signwise.runtime.blocks.lazy import by_rows, lazily, summed

_TITLES = {FOLD_CHANGE: "log2 fold change", DIFFERENCE: "difference", MEAN_Z: "mean z-score"}
_MAP_CONDITIONS, _MAP_GENES = 50, 40
OPPOSED = (
    "A call can have the other sign than its effect size. The call follows the model's estimate "
    "from the z-scores, while a few extreme cells or one noisy replicate can move the mean effect."
)
_SYMBOL_WORDS = frozenset(("symbol", "symbols", "name", "names"))


@dataclass
class Heatmap:
    """The positions of its conditions and genes, its values, and the ends of its colour scale."""

    rows: np.ndarray
    genes: np.ndarray
    values: np.ndarray
    title: str
    limit: float


@dataclass
class DoseCurve:
    """Conditions in order of their dose or time, their places on the axis, and its ticks."""

    name: str
    rows: np.ndarray
    x: np.ndarray
    ticks: list[float]
    tick_labels: list[str]


class View:
    """results.h5ad, with the orders and selections that are drawn from it.

    Attributes:
        names: What the `conditions` are shown as: their ids, or the names of `--label`.
        call: Conditions x genes, as are `status`, `statistic`, `effect` and `error`.
        replicates: For each replicate, by name, the positions of its conditions and their effect
            sizes.
        responds: A mask of the conditions that are active or, if they were not tested, have calls.
        response_words: What a legend calls a condition that does not respond, and one that does.
        axis_title: What the dose or time of the `curves` measures.
        effect_title: What an effect size is. For contrasts, `arm_effect_title` is that of an arm.
        meaning: For contrasts, sentences that say what they are and what "up" means.
    """

    def __init__(self, results: StoredTable) -> None:
        self.results, self.header = results, header(results, ResultsHeader)
        layers = results.layers
        self.conditions, self.genes = results.obs_names, results.var_names
        titled = self.header.get("label_column")
        self.names = pd.Index(results.obs[titled], dtype=object) if titled else self.conditions
        self.call, self.status = layers["call"], layers["status"]
        self.statistic = layers["statistic"]
        unknown = np.broadcast_to(np.float32(np.nan), self.call.shape)
        self.error, self.error_title = (
            layers.get(ERROR, unknown),
            " ± standard error" * (ERROR in layers),
        )
        if "ci_low" in layers:  # The results of an earlier release have none.
            self.error = lazily(
                lambda low, high: (high - low) / 2, layers["ci_low"], layers["ci_high"]
            )
            self.error_title = " ± 95% interval"
        first, *others = (layers[name] for name in self.header["effects"])
        self.effect = lazily(np.fmax, first, others[0]) if others else first
        self.arm_effect_title = " or ".join(_TITLES[name] for name in self.header["effects"])
        contrast = self.header.get("contrast")
        self.effect_title = (contrast["effect"] if contrast else "{}").format(self.arm_effect_title)
        self.meaning = contrast["meaning"] if contrast else ""
        self.axis_title = self.header.get("series_axis") or ""
        self.replicates = read_replicates(results)
        self.n_calls = by_rows(lambda own: np.count_nonzero(own, axis=1), self.call)
        self.responds = results.obs["verdict"].isin(["active", "has calls"]).to_numpy()
        tested = not RULES[self.header["options"]["rule"]].holds_out
        self.response_words = ("not active", "active") if tested else ("no calls", "has calls")

    @cached_property
    def symbols(self) -> list[str] | None:
        """The genes' symbols ('' if unknown), if they are named by ids such as Ensembl's."""
        for title, column in self.results.var.items():
            if _SYMBOL_WORDS.intersection(name_words(title)):
                texts = label_texts(as_labels(column))
                # A column such as `chromosome_name` repeats its few labels.
                if len(set(texts[texts != self.genes])) > len(texts) / 2:
                    return list(texts)
        return None

    def gene_name(self, gene: int) -> str:
        """The symbol of the gene at this position if it has one, and otherwise its name."""
        return (self.symbols and self.symbols[gene]) or str(self.genes[gene])

    @cached_property
    def condition_order(self) -> np.ndarray:
        """The conditions that respond come first, sorted by their calls and strongest gene."""
        peak = by_rows(lambda own: np.abs(own).max(axis=1), self.statistic)
        return np.lexsort((-peak, -self.n_calls, ~self.responds))

    @cached_property
    def gene_order(self) -> np.ndarray:
        """The genes that are called in the most conditions come first, and then the strongest."""
        strength = summed(lambda own: np.einsum("pg,pg->g", own, own), self.statistic)
        return np.lexsort((-strength, -np.add(*self.gene_calls)))

    @cached_property
    def gene_calls(self) -> tuple[np.ndarray, ...]:
        """For each gene, the number of its calls up, and of those down."""
        return tuple(summed(lambda own: ((own > 0).sum(axis=0), (own < 0).sum(axis=0)), self.call))

    def genes_of(self, row: int) -> np.ndarray:
        """The genes in order for the condition at `row`: its calls first, each by strength."""
        return np.lexsort((-np.abs(self.statistic[row]), self.call[row] == 0))

    @cached_property
    def heatmap(self) -> Heatmap:
        """The conditions with the most calls, and the strongest genes of each of them in turn."""
        enough = self.responds.sum() if self.responds.sum() > 1 else len(self.conditions)
        rows = self.condition_order[: min(enough, _MAP_CONDITIONS)]
        turns = np.array([self.genes_of(row)[:_MAP_GENES] for row in rows])
        uncalled = self.call[rows[:, None], turns] == 0
        genes = pd.unique(turns.T.ravel()[np.argsort(uncalled.T.ravel(), kind="stable")])
        genes = genes[:_MAP_GENES]
        # Differences are in each gene's own unit, so they cannot share a colour scale.
        comparable = DIFFERENCE not in self.header["effects"]
        shown = np.ix_(rows, genes)
        values = np.array((self.effect if comparable else self.results.X)[shown], float)
        status = self.status[shown]
        values[(status == Status.UNMEASURED) | is_too_rare(status)] = np.nan
        down, across = cluster_order(values), cluster_order(values.T)
        sizes = np.abs(values[np.isfinite(values)])
        limit = float(np.quantile(sizes, 0.98)) if sizes.size else 0.0
        title = self.effect_title if comparable else "estimate (z)"
        return Heatmap(rows[down], genes[across], values[down][:, across], title, limit or 1.0)

    @cached_property
    def doses(self) -> DoseCurves | None:
        """The dose curves, if the conditions are trends."""
        contrast = self.header.get("contrast")
        if not contrast or BENCHMARKS not in self.results.uns:
            return None
        return DoseCurves(self.results, self.names, str(contrast["options"]["trend"]))

    @cached_property
    def curves(self) -> list[DoseCurve]:
        """The dose or time curves. There are none if the conditions have no dose or time."""
        if "series" not in self.results.obsm:
            return []
        series = self.results.obsm["series"].reset_index(drop=True).dropna(subset="amount")
        return [
            _dose_curve(str(name), own.sort_values("amount", kind="stable")["amount"])
            for name, own in series.groupby("curve", observed=True, sort=False)
        ]


def _dose_curve(name: str, amounts: pd.Series) -> DoseCurve:
    amount = amounts.to_numpy(float)
    positive = amount[amount > 0]
    x = amount
    if len(positive) and amount[0] >= 0 and positive[-1] >= LOG_RATIO * positive[0]:
        # Zero has no logarithm, and stands a decade below the lowest dose.
        x = np.log10(np.where(amount > 0, amount, positive[0] / 10))
    return DoseCurve(name, amounts.index.to_numpy(), x, *spaced_ticks(x, amount))
