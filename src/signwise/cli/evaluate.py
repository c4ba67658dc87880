"""`signwise evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import ScoresFile, command_line, option, say
from signwise.errors import require_choice

_FOR_WRITING = ("output", "all_pairs", "all_pairs_format")

EXAMPLE = """
signwise evaluate scores.h5ad fit.h5ad -o out --target 0.1
"""


def evaluate(
    scores: ScoresFile,
    fits: Annotated[
        list[Path],
        typer.Argument(
            metavar="FIT...",
            help="From `signwise fit`; or, with --holdout, a long table or AnnData of estimates. "
            "The first gives discoveries.tsv.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write into.")
    ],
    target: Annotated[float, option("V", "The share of wrong signs to stay under.")] = 0.1,
    rule: Annotated[
        str | None,
        option(
            "NAME",
            "How the calls are chosen: consensus for a fit to all replicates; confirmed (the "
            "default), csep or certified for a fit with --holdout.",
        ),
    ] = None,
    confidence: Annotated[
        float,
        option("P", "The confidence level of the plotted upper limits and of the certified rule."),
    ] = 0.95,
    modules: Annotated[
        str | None, option("COL", "Groups whose errors are independent. Default: conditions.")
    ] = None,
    by: Annotated[str | None, option("COL", "Also give curves and sets for each label.")] = None,
    genes: Annotated[Path | None, option("FILE", "Judge and call only these genes.")] = None,
    min_support: Annotated[
        float, option("N", "Leave out pairs resting on fewer cells in a training replicate.")
    ] = 3,
    holdout: Annotated[
        list[str] | None,
        option(
            "REPLICATE",
            "A replicate that was left out when external estimates were computed. Repeatable.",
        ),
    ] = None,
    estimate_column: Annotated[
        str | None,
        option(
            "COL",
            "The column, or an AnnData's layer, that holds external estimates. Default: "
            "estimate, or X.",
        ),
    ] = None,
    priority_column: Annotated[
        str | None,
        option(
            "COL",
            "The column or layer whose magnitude ranks their calls. Default: priority if there "
            "is one, or else the estimate.",
        ),
    ] = None,
    target_genes: Annotated[
        str | None,
        option(
            "COL",
            "The column that names each condition's own target gene, "
            "as in a CRISPR screen. Adds the on-target table.",
        ),
    ] = None,
    all_pairs: Annotated[
        bool,
        typer.Option(
            "--all-pairs",
            help="Also write a table with a row for every condition and gene, called or not.",
        ),
    ] = False,
    all_pairs_format: Annotated[
        str | None,
        option("NAME", "Write that table as parquet (the default) or as gzipped tsv."),
    ] = None,
) -> None:
    """Choose the calls with wells that the fit never saw, and write tables, plots and a report."""
    options = {name: value for name, value in locals().items() if name not in _FOR_WRITING}
    from signwise.io.stored.output import check_output

    check_output(output, [scores, *fits, genes], folder=True)
    if all_pairs_format is not None:
        require_choice("--all-pairs-format", all_pairs_format, ("parquet", "tsv"))
    evaluation = signwise.evaluate(**options)
    evaluation.write(
        output, command=command_line(), all_pairs=all_pairs, all_pairs_format=all_pairs_format
    )
    say(
        *evaluation.headlines(), f"Wrote {output / 'report.html'}, with tables and plots beside it."
    )
