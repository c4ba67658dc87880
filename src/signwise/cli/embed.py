"""`signwise embed`."""

from pathlib import Path
from typing import Annotated

import typer

import signwise
from signwise.cli.shared import Output, Scheduler, ScoresFile, Threads, option, save, say
from signwise.errors import counted

Columns = list[str] | None

EXAMPLE = """
signwise embed scores.h5ad -o embedding.h5ad --smiles smiles --log dose
"""


def embed(
    scores: ScoresFile,
    output: Output,
    smiles: Annotated[
        str | None, option("COL", "Mordred descriptors, from the scores or from --compounds.")
    ] = None,
    compounds: Annotated[
        Path | None, option("TABLE", "A row for each treatment. Its columns go by name or number.")
    ] = None,
    compounds_key: Annotated[
        str | None, option("COL", "Its column of names. Default: the one that matches best.")
    ] = None,
    one_hot: Annotated[
        Columns, option("COL", "A category, such as the target. Repeatable.")
    ] = None,
    numeric: Annotated[
        Columns,
        option(
            "COL", "A number, such as the time. Units such as min and h are converted. Repeatable."
        ),
    ] = None,
    log: Annotated[
        Columns,
        option(
            "COL",
            "A number on a log scale, such as the dose. Units are converted, whether in the "
            "label (100 nM) or in a column such as dose_unit. Repeatable.",
        ),
    ] = None,
    vectors: Annotated[
        list[Path] | None, option("TABLE", "Your own vectors: a name, then numbers. Repeatable.")
    ] = None,
    join_on: Annotated[
        str | None, option("COL", "The column of the scores that tables are matched on.")
    ] = None,
    allow_missing: Annotated[
        bool,
        typer.Option("--allow-missing", help="Treat what cannot be placed as similar to nothing."),
    ] = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Say which conditions are alike. Each option adds a block of coordinates."""
    options = {name: value for name, value in locals().items() if name != "output"}
    from signwise.io.stored.output import check_output

    check_output(output, [scores, compounds, *(vectors or [])])
    embedding = signwise.embed(**options)
    save(embedding, output)
    widths = embedding.var.groupby(["block", "kind"], observed=True, sort=False).size()
    say(
        f"Wrote {output}: {counted(embedding.n_obs, 'condition')}.",
        *(f"  {block}: {kind}, {counted(n, 'column')}" for (block, kind), n in widths.items()),
    )
