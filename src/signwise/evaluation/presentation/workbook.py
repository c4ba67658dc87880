"""supplement.xlsx: the conditions and the calls, with a legend."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from signwise.evaluation.presentation import xlsx
from signwise.evaluation.presentation.methods import paragraph
from signwise.evaluation.presentation.statements import overview
from signwise.evaluation.statistics.effects import ERROR, effect_names

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

_OWN_COLUMN = "A column of the input that describes the condition."
_MEANINGS = {
    "condition_id": "The condition: its treatment and context labels, joined by |.",
    "gene": "The measured gene or feature.",
    "direction": "Whether the gene is called up or down against the controls.",
    "log2_fold_change": "log2 of treated over control, averaged over the replicates.",
    "difference": "Treated less control, in the input's units, averaged over the replicates.",
    "mean_z": "The z-score, averaged over the replicates. These scores hold no effect size.",
    ERROR: "The standard error of that average, from the spread of the replicates.",
    "n_agreeing": "The replicates whose own effect has the sign of the estimate.",
    "n_replicates": "The replicates that measured it.",
    "min_target": "The smallest error target at which this call was also found to be made.",
    "estimate": "The model's estimate of the effect, in z units.",
    "sd": "The standard deviation of that estimate, where the model has one.",
    "priority": "The model's confidence in the sign. Larger is more confident.",
    "held_out_z": "The mean z-score of the replicates that checked the call.",
    "verdict": "The result in a word. 'inconclusive' means that nothing was found in data that "
    "are flagged, 'not scored' that all its samples were left out, and 'sham' marks controls that "
    "were analysed as a treatment.",
    "active": "Whether the condition has a reproducible effect, at the target.",
    "p_value": "For the hypothesis that the condition has no effect on any gene.",
    "q_value": "The smallest false discovery rate at which the condition would be active.",
    "n_up": "The genes called up.",
    "n_down": "The genes called down.",
    "top_up": "The most confident of the genes called up.",
    "top_down": "The most confident of the genes called down.",
    "n_judged": "The genes that had enough data to be called or not.",
    "n_cells": "The treated cells, over all replicates.",
    "n_wells": "The treated wells or bulk samples, over all replicates.",
    "n_samples": "The treated cells or wells, over all replicates.",
    "depth_ratio": "Sequencing depth, as a multiple of the controls'.",
    "well_quality": "The fit's mean weight for the replicates. 1 is typical, and less is noisy.",
    "note": "Why the condition could not be judged, or is flagged.",
    "is_sham": "Whether these are controls that were analysed as a treatment.",
    "target_gene": "The gene that the condition was meant to hit.",
    "status": "Whether the pair was called, not called, or not judged, and why.",
    "rank": "The gene's place among all the condition's genes, 1 being the most confident.",
}


def write_workbook(evaluation: Evaluation, path: Path) -> None:
    scores, summary = evaluation.scores, evaluation.summary
    effect = [*effect_names(scores), ERROR, "n_agreeing", "n_replicates"]
    sheets = {
        "Conditions": _leading(
            evaluation.condition_table,
            ["condition_id", "verdict", "q_value", "n_up", "n_down", "top_up", "top_down", "note"],
        ),
        "Calls": _leading(
            evaluation.discoveries, ["condition_id", "gene", "direction", *effect, "min_target"]
        ),
    }
    if evaluation.on_target is not None:
        sheets["On target"] = evaluation.on_target
    files = {"Conditions": "conditions", "Calls": "discoveries", "On target": "on_target"}
    legend = [("", "Result", overview(evaluation.summary, evaluation.n_responding))]
    for name, table in list(sheets.items()):
        if len(table) >= xlsx.MOST_ROWS:
            kept = xlsx.MOST_ROWS - 2
            text = (
                f"A sheet cannot hold all {len(table):,} rows. The last {len(table) - kept:,} are "
                f"left out here; {files[name]}.tsv has them all."
            )
            legend.append((name, "Left out", text))
            sheets[name] = table.head(kept)
            sheets[name].attrs = {xlsx.FOOTNOTE: text}
    legend += [("", "Warning", text) for text in evaluation.warnings]
    legend += [("", "Methods", paragraph(evaluation))]
    if summary["why_empty"]:
        legend.insert(1, ("Calls", "Empty", summary["why_empty"]))
    for name, table in sheets.items():
        legend += [(name, own, _meaning(evaluation, name, own)) for own in table]
    sheets["Legend"] = pd.DataFrame(legend, columns=["sheet", "item", "meaning"])
    xlsx.write_sheets(sheets, path)


def _meaning(evaluation: Evaluation, sheet: str, column: str) -> str:
    table = evaluation.discoveries if sheet == "Calls" else evaluation.condition_table
    own = column in evaluation.scores.conditions and f"input_{column}" not in table
    if own and sheet != "On target" and column != "is_sham":
        return _OWN_COLUMN
    return _MEANINGS.get(column, _OWN_COLUMN)


def _leading(table: pd.DataFrame, first: list[str]) -> pd.DataFrame:
    return table[list(dict.fromkeys([*(own for own in first if own in table), *table]))]
