"""`signwise merge`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import Output, option, save, say
from signwise.cli.zscore import describe_scores

EXAMPLE = """
signwise merge rep1.h5ad rep2.h5ad -o scores.h5ad
"""


def merge(
    inputs: Annotated[list[Path], typer.Argument(metavar="SCORES...", help="From `zscore`.")],
    output: Output,
    platform: Annotated[
        list[str] | None,
        option("NAME", "One for each input, in order: makes the platform a context."),
    ] = None,
) -> None:
    """Join the scores of separate jobs, or of several platforms."""
    from signwise.io.stored.output import check_output

    check_output(output, inputs)
    scores = signwise.merge(inputs, platform=platform or ())
    save(scores, output)
    say(describe_scores(scores, output))
