"""`signwise plot`."""

from pathlib import Path
from typing import Annotated, cast

import typer

import signwise
from signwise.cli.shared import option, output_option, say
from signwise.report.plots.catalogue import PLOTS, PlotKind

EXAMPLE = """
signwise plot out volcano --condition imatinib -o volcano.pdf
"""


def plot(
    source: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that `signwise evaluate` wrote.")
    ],
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="The figure to draw. "
            + " ".join(f"`{name}` shows {own.shows}." for name, own in PLOTS.items()),
        ),
    ],
    output: Annotated[
        Path, output_option("FILE", "The file to write, ending in .png, .svg or .pdf.")
    ],
    condition: Annotated[
        str | None,
        option(
            "ID",
            "For a volcano plot, the condition to draw, by its id or its name in conditions.tsv, "
            "such as 'drug|10'. For a gene plot, a label such as a drug or a target: only the "
            "conditions that have it are drawn.",
        ),
    ] = None,
    gene: Annotated[
        str | None,
        option("NAME", "For a gene plot, the gene to draw. For a volcano plot, a gene to mark."),
    ] = None,
) -> None:
    """Draw a figure for a paper from the results of `evaluate`."""
    signwise.plot(source, cast(PlotKind, kind), output, condition=condition, gene=gene)
    say(f"Wrote {output}.")
