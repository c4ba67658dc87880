"""`signwise info`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.options import reading
from signwise.cli.shared import option, say

EXAMPLE = """
signwise info counts.csv --metadata samples.csv --config screen.toml
"""


def info(
    source: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="This is a screen, a table or one of signwise's own files. If each sample has its "
            "own count file, give them all.",
        ),
    ],
    config: Annotated[
        Path | None,
        option(
            "FILE", "Also write the proposal to this TOML file, as a config for `signwise run`."
        ),
    ] = None,
    layer: Annotated[
        str | None, option("NAME", "Look at this layer, or at raw, in place of X.")
    ] = None,
    modality: Annotated[
        str | None, option("NAME", "Look at this modality of an h5mu, or this feature type.")
    ] = None,
    metadata: Annotated[
        Path | None, option("TABLE", "Join this sample sheet or plate map to the samples first.")
    ] = None,
    sample_column: reading.SampleColumn = None,
    gene_column: reading.GeneColumn = None,
    value_column: reading.ValueColumn = None,
    block: reading.Block = None,
) -> None:
    """Say what a file holds and, for a screen, propose the commands that analyse it."""
    text = signwise.info(
        source,
        config=config,
        layer=layer,
        modality=modality,
        metadata=metadata,
        sample_column=sample_column or (),
        gene_column=gene_column,
        value_column=value_column,
        block=block,
    )
    say(text)
