"""`signwise info`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import option, say


def info(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A screen, a table or our own file.")
    ],
    layer: Annotated[str | None, option("NAME", "Look at this layer, or raw.")] = None,
    modality: Annotated[str | None, option("NAME", "Look at this modality of an h5mu.")] = None,
    metadata: Annotated[Path | None, option("TABLE", "Join these annotations first.")] = None,
) -> None:
    """Say what a file holds, and which columns could be treatment, control and replicate."""
    say(signwise.info(file, layer=layer, modality=modality, metadata=metadata))
