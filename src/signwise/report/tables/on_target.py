"""on_target.tsv: what each condition did to the gene that it was meant to hit."""

import numpy as np
import pandas as pd

from signwise.calling.effects.sizes import effect_columns, effect_names
from signwise.calling.inputs.target_genes import TargetGenes
from signwise.calling.record import Record
from signwise.report.tables.status import STATUS_TEXTS, Status
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.messages import counted


def on_target_table(
    record: Record, genes: TargetGenes, statuses: Large, statistic: Large
) -> pd.DataFrame:
    """One row for each condition and target gene. The measured ones come first.

    `statuses` and `statistic` are conditions x genes, from `pair_status` and `signed_statistic`.
    """
    scores, row, gene = record.scores, genes.row, genes.gene
    measured, estimate = gene >= 0, record.fits[0].estimate[row, gene]
    status = np.where(measured, statuses[row, gene], Status.UNMEASURED)
    effects = effect_columns(scores, (row, gene), np.sign(estimate))
    strength = np.abs(statistic[row, gene])
    rank = [
        (np.abs(statistic[i]) > own).sum() + 1 if own else np.nan
        for i, own in zip(row, strength, strict=True)
    ]
    numbers = pd.DataFrame({**effects, "estimate": estimate, "rank": rank})
    numbers = numbers.assign(
        q_value=record.q_values[row, gene], **record.moderated.columns((row, gene))
    )
    labels = {
        "condition_id": scores.conditions.index[row],
        "target_gene": genes.name,
        "gene": np.where(measured, scores.var.index[gene], ""),
        "direction": np.where(status == Status.CALLED, np.where(estimate > 0, "up", "down"), ""),
        "status": np.array(STATUS_TEXTS)[status],
    }
    table = pd.DataFrame(labels).join(numbers[measured])
    lower = effect_columns(scores, (row, gene), -np.ones(len(row)))["n_agreeing"]
    active = record.activity.active[row] if record.activity else np.ones(len(row), bool)
    table["note"] = np.where(
        status == Status.NOT_CALLED, _why_not(record, table, active, lower), ""
    )
    return table.iloc[np.argsort(~measured, kind="stable")].reset_index(drop=True)


def _why_not(
    record: Record, table: pd.DataFrame, active: np.ndarray, lower: np.ndarray
) -> list[str]:
    """For each row, what stands between it and a call. It falls in `lower` of its replicates."""
    effect, least = table[effect_names(record.scores)].max(axis=1), record.summary["min_effect"]
    low, high = table["ci_low"], table["ci_high"]
    causes = {
        "Genes are called only in active conditions, and this one is not active.": ~active,
        f"The change is not surely larger than {least:g}, the least effect that was asked for.": (
            (least > 0) & (low < least) & (high > -least)
        ),
        "The model and the measured effect disagree on the sign.": effect * table["estimate"] < 0,
        "Its replicates disagree.": table["n_agreeing"] < table["n_replicates"],
        "The change is within the noise of its replicates.": low * high < 0,
    }
    weak = "The change is too weak to stand out among all the pairs that were judged."
    found = zip(
        np.select([*causes.values()], [*causes], weak), lower, table["n_replicates"], strict=True
    )
    return [
        f"{why} The gene is below the controls in {k} of {n:.0f} replicates." for why, k, n in found
    ]


def on_target_sentence(table: pd.DataFrame) -> str:
    """Sum up the table of `on_target_table`."""
    judged = table["status"].isin(STATUS_TEXTS[: Status.CALLED + 1])
    down, up = (int((table["direction"] == own).sum()) for own in ("down", "up"))
    rest = f" Another {(~judged).sum():,} could not be judged." if not judged.all() else ""
    return (
        f"Of {counted(int(judged.sum()), 'judged pair')} of a condition and its own target gene, "
        f"the gene is called down in {down:,} and up in {up:,}.{rest}"
    )
