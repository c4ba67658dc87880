"""supplement.xlsx: the conditions and the calls, with a legend."""

from pathlib import Path

import pandas as pd

from signwise.calling.doses.shapes import PARAMETERS
from signwise.calling.effects.sizes import ERROR, effect_names
from signwise.report import xlsx
from signwise.report.headlines import overview
from signwise.report.methods.text import paragraph
from signwise.report.tables.derived import Tables

_OWN_COLUMN = "A column of the input that describes the condition."
# The file that holds each sheet in full.
_FILES = {
    "Conditions": "conditions.tsv",
    "Calls": "discoveries.tsv",
    "On target": "on_target.tsv",
    "Gene sets": "gene_sets.tsv",
    "By gene": "by_gene.tsv",
    "On or off": "on_off.tsv",
    "Points of departure": "points_of_departure.tsv",
    "Benchmark doses": "benchmark_doses.tsv",
}
_MEANINGS = {
    "condition_id": "The condition: its treatment and context labels, joined by |.",
    "condition_label": "The name under which the report and the figures show the condition.",
    "gene": "The measured gene or feature.",
    "direction": "Whether the gene is called up or down against the controls.",
    "log2_fold_change": "log2 of treated over control, averaged over the replicates.",
    "difference": "Treated less control, in the input's units, averaged over the replicates.",
    "mean_z": "The z-score, averaged over the replicates. These scores hold no effect size.",
    ERROR: "The standard error of that average, from the spread of the replicates.",
    "n_agreeing": "The replicates whose own effect has the sign of the estimate.",
    "n_replicates": "The replicates that measured it.",
    "min_target": "A copy of q_value.",
    "ci_low": "The lower end of a 95% confidence interval on the effect size.",
    "ci_high": "The upper end of that interval.",
    "t": "The effect size over its moderated standard error.",
    "gene_set": "The set of genes. Its effect size is the mean of theirs.",
    "n_genes": "The genes of the set that were measured and could be judged.",
    "n_guides": "The guides of the gene that were measured and could be judged.",
    "top_guides": "The most confident of the gene's guides that move in its direction.",
    "n_one_sided": "The replicates in which only one side has a value.",
    "level": "The gene's mean level on the side that has it.",
    "top_genes": "The most confident of the set's genes that move in its direction.",
    "estimate": "The model's estimate of the effect, in z units.",
    "sd": "The standard deviation of that estimate, where the model has one.",
    "priority": "The model's confidence in the sign. Larger is more confident.",
    "held_out_z": "The mean z-score of the replicates that checked the call.",
    "flag": "Why the call is suspect, if it is: ambient RNA, or a shift between cell states.",
    "verdict": "The result in a word. 'inconclusive' means that nothing was found in data that "
    "are flagged, 'not scored' that all its samples were left out, and 'sham' marks controls that "
    "were analysed as a treatment.",
    "active": "Whether the condition has a reproducible effect, at the target.",
    "p_value": "For the hypothesis that the condition has no effect on any gene.",
    "q_value": "The smallest error target at which this would be called.",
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
    "n_pooled": "The pooled conditions, such as guides, that measured the gene.",
    "n_pooled_agreeing": "Those that show at least half of the pooled effect, in its direction.",
    "shape": "How the fitted curve runs as the dose rises.",
    "trend": "The direction in which the trend is called. Blank if it is not.",
    "bmd": "The benchmark dose: where the curve first lies one residual SD from the controls.",
    "bmd_low": "Its one-sided 95% lower limit (BMDL).",
    "bmd_high": "Its one-sided 95% upper limit (BMDU).",
    "unit": "The unit of the doses, if their labels give one.",
    "extrapolated": "Whether it lies below the lowest dose, where only the model speaks.",
    "fit_p_value": "For the hypothesis that the curve fits the doses' means.",
    "residual_sd": "The standard deviation of one replicate about the curve.",
    "model": "The family of the curve.",
    **dict.fromkeys(("height", *PARAMETERS[1:]), "A parameter of the curve."),
    "point_of_departure": "The benchmark dose of the most sensitive genes, or of such a gene set.",
    "pod_low": "The same for their lower limits.",
    "pod_high": "The same for their upper limits.",
    "lowest_active_dose": "The lowest dose that has a reproducible effect by itself.",
    "lowest_dose": "The lowest dose that was tested.",
    "highest_dose": "The highest dose that was tested.",
    "basis": "The gene set, or the place among the genes, that gives the point of departure.",
}
# Where a title means something else in one sheet.
_IN_SHEET = {
    ("On or off", "direction"): "On if only the treated samples have it, off if only the controls.",
    ("On or off", "q_value"): "How often such a pair would go missing by chance, as an FDR.",
    **{
        (sheet, f"n_{way}"): f"The {members} that are themselves called {way}."
        for sheet, members in (("Gene sets", "set's genes"), ("By gene", "gene's guides"))
        for way in ("up", "down")
    },
    ("Conditions", "q_value"): "The smallest false discovery rate at which the condition would be "
    "active.",
    ("On target", "note"): "Why the target was judged and not called.",
    ("Benchmark doses", "note"): "Why it does not count towards the point of departure.",
    ("Points of departure", "n_genes"): "The genes with a usable benchmark dose.",
}


def write_workbook(tables: Tables, path: Path) -> None:
    """Write the conditions, the calls, any targets and gene sets, and a legend."""
    effect = [
        *effect_names(tables.scores),
        "ci_low",
        "ci_high",
        ERROR,
        "n_agreeing",
        "n_replicates",
    ]
    sheets = {
        "Conditions": _leading(
            tables.condition_table,
            ["condition_id", "verdict", "q_value", "n_up", "n_down", "top_up", "top_down", "note"],
        ),
        "Calls": _leading(
            tables.discoveries, ["condition_id", "gene", "direction", "q_value", *effect]
        ),
    }
    if tables.on_target is not None:
        sheets["On target"] = tables.on_target
    if tables.gene_sets is not None:
        sheets["Gene sets"] = tables.gene_sets[tables.gene_sets["direction"] != ""]
    if tables.by_gene is not None:
        sheets["By gene"] = tables.by_gene[tables.by_gene["direction"] != ""]
    if tables.on_off is not None:
        sheets["On or off"] = tables.on_off
    if tables.doses:
        sheets["Points of departure"] = tables.doses.points_of_departure
        sheets["Benchmark doses"] = tables.doses.benchmark_doses
    sheets = {name: _cut_to_fit(table, _FILES[name]) for name, table in sheets.items()}
    xlsx.write_sheets(sheets | {"Legend": _legend(tables, sheets)}, path)


def _cut_to_fit(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """As many rows as a sheet can hold, with a footnote that points to `file` for the rest."""
    if (rows := xlsx.rows_that_fit(table)) == len(table):
        return table
    kept = table.head(min(rows, xlsx.MOST_ROWS - 2))
    kept.attrs = {
        xlsx.FOOTNOTE: f"A sheet cannot hold all {len(table):,} rows. The last "
        f"{len(table) - len(kept):,} are left out here; {file} has them all."
    }
    return kept


def _legend(tables: Tables, sheets: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The result in words, with any warnings and the methods, and then each column's meaning."""
    legend = [("", "Result", overview(tables.summary, tables.n_responding))]
    if why_empty := tables.summary["why_empty"]:
        legend.append(("Calls", "Empty", why_empty))
    for name, table in sheets.items():
        if xlsx.FOOTNOTE in table.attrs:
            legend.append((name, "Left out", table.attrs[xlsx.FOOTNOTE]))
    legend += [("", "Warning", text) for text in tables.warnings]
    legend.append(("", "Methods", paragraph(tables)))
    for name, table in sheets.items():
        legend += [(name, own, _meaning(tables, name, table, own)) for own in table]
    return pd.DataFrame(legend, columns=["sheet", "item", "meaning"])


def _meaning(tables: Tables, sheet: str, table: pd.DataFrame, column: str) -> str:
    """What a column holds. One of the user's may have a name that is ours in another table."""
    own = column in tables.scores.conditions and f"input_{column}" not in table
    if own and sheet != "On target" and column != "is_sham":
        return _OWN_COLUMN
    if (sheet, column) in _IN_SHEET:
        return _IN_SHEET[sheet, column]
    if tables.scores.contrast and column in ("direction", *effect_names(tables.scores)):
        return f"That of the contrast. {tables.scores.contrast['meaning']}"
    return _MEANINGS.get(column.removeprefix("signwise_"), _OWN_COLUMN)


def _leading(table: pd.DataFrame, first: list[str]) -> pd.DataFrame:
    """The table with these columns first, as far as it has them. Nothing is copied."""
    first = [first[0], "condition_label", *first[1:]]
    return pd.DataFrame({own: table[own] for own in [*first, *table] if own in table}, copy=False)
