"""`signwise plot`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import option, say

EXAMPLE = """
signwise plot out volcano --condition imatinib -o volcano.pdf
"""


def plot(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that `signwise evaluate` wrote.")
    ],
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="The figure to draw: volcano (one condition's genes), gene (one gene in each "
            "condition), heatmap, similarity (a map of the conditions) or csep (the error curves).",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The file to write, ending in .png, .svg or .pdf.",
        ),
    ],
    condition: Annotated[
        str | None,
        option(
            "ID",
            "The condition of a volcano plot, as conditions.tsv names it: 'drug|10'. A gene plot "
            "draws only the conditions with this label, such as a drug or a target.",
        ),
    ] = None,
    gene: Annotated[
        str | None, option("NAME", "The gene of a gene plot, or one to name in a volcano plot.")
    ] = None,
) -> None:
    """Draw a figure for a paper from the results of `evaluate`."""
    signwise.plot(folder, kind, output, condition=condition, gene=gene)
    say(f"Wrote {output}.")
