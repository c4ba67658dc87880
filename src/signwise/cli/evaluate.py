"""`signwise evaluate`."""

from pathlib import Path
from typing import Annotated, cast

import typer

import signwise
from signwise.calling.catalogue import RULES, RuleName, ShamAction, rules_for
from signwise.cli.shared import (
    Memory,
    Scheduler,
    ScoresFile,
    Scratch,
    Threads,
    command_line,
    flag,
    option,
    output_option,
    say,
)
from signwise.report.formats import LONG_TABLES, LongTableFormat
from signwise.runtime.messages import require_choice

_CALLS, _FURTHER = "Choosing the calls", "Further results"
_HELD_OUT, _EXTERNAL = "For a fit with --holdout", "For estimates made elsewhere"

EXAMPLE = """
signwise evaluate scores.h5ad fit.h5ad -o out --target 0.1
"""


def _rule_help() -> str:
    sentences = ["How the calls are chosen."]
    for fit, holds_out in (("A fit to all replicates", False), ("A fit with --holdout", True)):
        default, *others = rules_for(holds_out=holds_out)
        choice = f" by default, or else {' or '.join(others)}" if others else ""
        sentences.append(f"{fit} takes {default}{choice}.")
    return " ".join([*sentences, *(f"The {name} rule {own.help}" for name, own in RULES.items())])


def evaluate(
    scores: ScoresFile,
    fits: Annotated[
        list[Path],
        typer.Argument(
            metavar="FIT...",
            help="One or more files from `signwise fit`. The first gives discoveries.tsv, and the "
            "others are compared with it. With --holdout, a file may also be a table or an AnnData "
            "of estimates made elsewhere.",
        ),
    ],
    output: Annotated[
        Path,
        output_option(
            "DIR", "The folder to write the tables, the plots and report.html into.", panel="Output"
        ),
    ],
    target: Annotated[
        float,
        option(
            "V",
            "The share of the calls that may have the wrong sign, between 0 and 1. A lower target "
            "gives fewer and safer calls.",
            panel=_CALLS,
        ),
    ] = 0.1,
    rule: Annotated[str | None, option("NAME", _rule_help(), panel=_CALLS)] = None,
    genes: Annotated[
        Path | None,
        option(
            "FILE",
            "Judge and call only the genes that this file names, one on each line. The target then "
            "holds for those genes.",
            panel=_CALLS,
        ),
    ] = None,
    min_support: Annotated[
        float,
        option(
            "N",
            "Do not call a gene in a condition if, in an average training replicate, fewer treated "
            "cells than this detect it, or are expected to. For counts of wells, this is the "
            "number of its reads. In such rare genes the replicates can agree on a wrong sign.",
            panel=_CALLS,
        ),
    ] = 3,
    min_effect: Annotated[
        float,
        option(
            "SIZE",
            "Call only the genes whose true effect exceeds this, up or down. It is in the units of "
            "the effect size, so 1 is twofold for a log2 fold change. The target then holds for "
            "that claim, which it does not if you filter the calls by size afterwards.",
            panel=_CALLS,
        ),
    ] = 0,
    gene_sets: Annotated[
        Path | None,
        option(
            "FILE|COL",
            "A GMT file of gene sets, such as pathways, or a gene column whose labels make them. "
            "Each set is scored in each replicate, and called up or down as a gene is. The results "
            "go to gene_sets.tsv, with the number of calls among each set's own genes.",
            panel=_FURTHER,
        ),
    ] = None,
    by: Annotated[
        str | None,
        option(
            "COL",
            "Also choose calls afresh inside each label of this column, such as each cell line. "
            "They go to subset_discoveries.tsv.",
            panel=_FURTHER,
        ),
    ] = None,
    target_genes: Annotated[
        str | None,
        option(
            "COL",
            "The column that names each condition's own target gene, as in a CRISPR screen. This "
            "adds on_target.tsv, which shows whether each target moved.",
            panel=_FURTHER,
        ),
    ] = None,
    label: Annotated[
        str | None,
        option(
            "COL",
            "A column of names, such as the compounds', which the report and the figures show in "
            "place of their ids. The tables keep the ids, and gain the column condition_label.",
            panel="Output",
        ),
    ] = None,
    label_table: Annotated[
        Path | None,
        option(
            "FILE",
            "A table of compounds or samples that holds the column of --label beside the ids. It "
            "is needed only if the scores lack that column.",
            panel="Output",
        ),
    ] = None,
    all_pairs: Annotated[
        bool,
        flag(
            "--all-pairs",
            "Also write a table with a row for every condition and gene, called or not.",
            panel=_FURTHER,
        ),
    ] = False,
    all_pairs_format: Annotated[
        str | None,
        option(
            "NAME",
            "Write the table of --all-pairs as parquet, which is the default, or as gzipped tsv.",
            panel=_FURTHER,
        ),
    ] = None,
    shams: Annotated[
        str,
        option(
            "filter|warn",
            "Keep only the calls and the active conditions that stand out from the shams (filter), "
            "or only warn if shams get many calls (warn). Under a held-out rule they only warn.",
        ),
    ] = "filter",
    confidence: Annotated[
        float,
        option(
            "P",
            "The confidence level of the upper limits in the CSEP plot, and of the certified rule.",
            panel=_HELD_OUT,
        ),
    ] = 0.95,
    modules: Annotated[
        str | None,
        option(
            "COL",
            "For those limits, the column whose labels group the conditions that may err together, "
            "such as a drug or a plate. By default each condition errs independently.",
            panel=_HELD_OUT,
        ),
    ] = None,
    holdout: Annotated[
        list[str] | None,
        option(
            "REPLICATE",
            "A replicate that was left out when the external estimates were computed, and that can "
            "therefore check them. Repeat the option for each such replicate.",
            panel=_EXTERNAL,
        ),
    ] = None,
    estimate_column: Annotated[
        str | None,
        option(
            "COL",
            "The column of a table, or the layer of an AnnData, that holds the estimates. The "
            "default is the column `estimate`, or X.",
            panel=_EXTERNAL,
        ),
    ] = None,
    priority_column: Annotated[
        str | None,
        option(
            "COL",
            "The column or layer whose magnitude ranks the calls, such as a t statistic. The "
            "default is `priority` if there is one, and otherwise the estimate.",
            panel=_EXTERNAL,
        ),
    ] = None,
    slim: Annotated[
        bool,
        flag(
            "--slim",
            "Leave the intervals, the standard errors, t and the single replicates out of "
            "results.h5ad, which then is under half as large. The tables and the report keep them.",
        ),
    ] = False,
    threads: Threads = None,
    memory: Memory = None,
    scratch: Scratch = None,
    scheduler: Scheduler = None,
) -> None:
    """Call genes up or down, and write tables, plots and a report.

    Each pair of a condition and a gene is ranked, and replicates that the fit never saw decide how
    far down that ranking to call. Open report.html first.
    """
    from signwise.io.stored.output import check_output

    # Mistakes in what to write are caught before the work, and not after it.
    check_output(output, [scores, *fits, genes, gene_sets, label_table], folder=True)
    if all_pairs_format is not None:
        require_choice("--all-pairs-format", all_pairs_format, list(LONG_TABLES))
    evaluation = signwise.evaluate(
        scores,
        fits,
        target=target,
        rule=cast(RuleName | None, rule),
        confidence=confidence,
        modules=modules,
        by=by,
        genes=genes,
        min_support=min_support,
        holdout=holdout or (),
        estimate_column=estimate_column,
        priority_column=priority_column,
        target_genes=target_genes,
        shams=cast(ShamAction, shams),
        min_effect=min_effect,
        gene_sets=gene_sets,
        label=label,
        label_table=label_table,
        threads=threads,
        memory=memory,
        scratch=scratch,
        scheduler=scheduler,
    )
    evaluation.write(
        output,
        command=command_line(),
        all_pairs=all_pairs,
        slim=slim,
        all_pairs_format=cast(LongTableFormat | None, all_pairs_format),
    )
    say(
        *evaluation.headlines(), f"Wrote {output / 'report.html'}, with tables and plots beside it."
    )
