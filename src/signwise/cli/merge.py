"""`signwise merge`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import Output, describe_scores, option, save, say

EXAMPLE = """
signwise merge rep1.h5ad rep2.h5ad -o scores.h5ad
"""


def merge(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="SCORES...", help="These are the files that `signwise zscore` wrote."
        ),
    ],
    output: Output,
    platform: Annotated[
        list[str] | None,
        option(
            "NAME",
            "Name the platform of each input, in the same order, by repeating this option. The "
            "platform becomes a context of its conditions, and the inputs may then have been "
            "scored with different options.",
        ),
    ] = None,
) -> None:
    """Join the scores of separate jobs, or of several platforms.

    The inputs may hold different replicates, contexts or genes, but no two may hold the same
    score.
    """
    from signwise.io.stored.output import check_output

    check_output(output, inputs)
    scores = signwise.merge(inputs, platform=platform or ())
    save(scores, output)
    say(describe_scores(scores, output))
