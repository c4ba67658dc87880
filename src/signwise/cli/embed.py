"""`signwise embed`."""

from pathlib import Path
from typing import Annotated

import signwise
from signwise.cli.shared import (
    Scheduler,
    ScoresFile,
    Threads,
    flag,
    option,
    output_option,
    save,
    say,
)
from signwise.runtime.messages import counted

Columns = list[str] | None
_OUTPUT, _BLOCKS, _TABLES = "Output", "What makes conditions alike", "Tables of treatments"

EXAMPLE = """
signwise embed scores.h5ad -o embedding.h5ad --smiles smiles --log dose
"""


def embed(
    scores: ScoresFile,
    output: Annotated[
        Path, output_option("FILE", "Write the embedding to this h5ad file.", panel=_OUTPUT)
    ],
    smiles: Annotated[
        str | None,
        option(
            "COL",
            "Describe each compound by the Mordred descriptors of the SMILES in this column. The "
            "column is in the table of --compounds if you give one, and otherwise in the scores.",
            panel=_BLOCKS,
        ),
    ] = None,
    one_hot: Annotated[
        Columns,
        option(
            "COL",
            "Treat conditions with the same label in this column as alike, such as the doses of "
            "one drug or the guides of one target gene. Repeat the option for several columns.",
            panel=_BLOCKS,
        ),
    ] = None,
    numeric: Annotated[
        Columns,
        option(
            "COL",
            "Treat conditions with close numbers in this column, such as the time, as alike. "
            "Units such as min and h are converted. Repeat the option for several columns.",
            panel=_BLOCKS,
        ),
    ] = None,
    log: Annotated[
        Columns,
        option(
            "COL",
            "Compare the numbers in this column, such as the dose, on a log scale. Units are "
            "converted, whether they are in the label (100 nM) or in a column such as dose_unit. "
            "Repeat the option for several columns.",
            panel=_BLOCKS,
        ),
    ] = None,
    vectors: Annotated[
        list[Path] | None,
        option(
            "TABLE",
            "Use your own coordinates, from a table in which each row holds a treatment's name "
            "and then numbers. Repeat the option for several tables.",
            panel=_BLOCKS,
        ),
    ] = None,
    compounds: Annotated[
        Path | None,
        option(
            "TABLE",
            "Read further columns from this table, which has one row for each treatment. The "
            "options above can name its columns by title, or by number from 1. If they name none, "
            "its SMILES are used.",
            panel=_TABLES,
        ),
    ] = None,
    compounds_key: Annotated[
        str | None,
        option(
            "COL",
            "Take the treatments' names from this column of --compounds. The default is the "
            "column that matches the most of them.",
            panel=_TABLES,
        ),
    ] = None,
    join_on: Annotated[
        str | None,
        option(
            "COL",
            "Match the names in the tables to this column of the scores. The default is the first "
            "treatment column or, if that matches nothing, the column that matches best.",
            panel=_TABLES,
        ),
    ] = None,
    allow_missing: Annotated[
        bool,
        flag(
            "--allow-missing",
            "Carry on if a treatment is absent from a table, or has a value that cannot be used. "
            "It then counts as similar to no other.",
        ),
    ] = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Describe the conditions by numbers, so that `fit` can tell which are alike.

    Each column or table that you name adds one block of coordinates, and at least one is needed.
    This step is optional. Pass its output to `signwise fit --embedding`.
    """
    from signwise.io.stored.output import check_output

    check_output(output, [scores, compounds, *(vectors or [])])
    embedding = signwise.embed(
        scores,
        smiles=smiles,
        compounds=compounds,
        compounds_key=compounds_key,
        one_hot=one_hot or (),
        numeric=numeric or (),
        log=log or (),
        vectors=vectors or (),
        join_on=join_on,
        allow_missing=allow_missing,
        threads=threads,
        scheduler=scheduler,
    )
    save(embedding, output)
    widths = embedding.var.groupby(["block", "kind"], observed=True, sort=False).size()
    say(
        f"Wrote {output}: {counted(embedding.n_obs, 'condition')}.",
        *(f"  {block}: {kind}, {counted(n, 'column')}" for (block, kind), n in widths.items()),
    )
