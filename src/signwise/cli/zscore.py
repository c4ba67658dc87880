"""`signwise zscore`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from signwise.cli.shared import Output, Scheduler, Seed, Threads, option, save, say
from signwise.errors import counted, listing

Text = str | None
Texts = list[str] | None

EXAMPLE = """
signwise zscore screen.h5ad -o scores.h5ad --treatment drug --control DMSO --replicate rep
"""


def zscore(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="The screen, as h5ad, zarr, h5mu, 10x, GCT, GCTX, CSV, TSV, xlsx or Parquet, or "
            "as one count file for each sample. Several inputs are joined by gene name.",
        ),
    ],
    output: Output,
    treatment: Annotated[list[str], option("COL", "What was applied. Repeat for drug, then dose.")],
    control: Annotated[Texts, option("LABEL", "The label of the controls. Repeatable.")] = None,
    control_column: Annotated[
        Text,
        option(
            "COL",
            "The one column that marks the controls. Default: a control has the label in every "
            "treatment column where it occurs.",
        ),
    ] = None,
    replicate: Annotated[
        Text,
        option(
            "COL",
            "Controls are matched inside each replicate. @file means one file per replicate. "
            "Without it, repeated wells are numbered.",
        ),
    ] = None,
    replicate_pattern: Annotated[
        Text, option("REGEX", r"Take the replicate from part of that column, such as '_(X\d+)'.")
    ] = None,
    context: Annotated[
        Texts,
        option("COL", "Cell line, stimulation: matched, and part of the condition. Repeatable."),
    ] = None,
    batch: Annotated[
        Text, option("COL", "Plate or lane in a replicate: matched, then pooled. Can be @file.")
    ] = None,
    method: Annotated[
        str,
        option(
            "NAME",
            "How a condition is compared with its controls: mann-whitney for single cells; "
            "difference for bulk wells, with one control or more; robust for plates with many "
            "control wells; precomputed for values that are z-scores already.",
        ),
    ] = "mann-whitney",
    library_size: Annotated[
        Text,
        option(
            "sum|median-ratio|none|COL",
            "What each sample's counts are divided by: their sum, DESeq2's size factor inside the "
            "replicate, nothing, or a column. Default: sum for cells and with --log-cpm.",
        ),
    ] = None,
    log_cpm: Annotated[
        bool, typer.Option("--log-cpm", help="Score bulk counts as log2(1 + counts per million).")
    ] = False,
    pseudobulk: Annotated[
        bool,
        typer.Option(
            "--pseudobulk",
            help="First sum the cells of each condition, replicate and batch, and score the sums "
            "as wells. Use it with --method difference --log-cpm.",
        ),
    ] = False,
    separator: Annotated[
        Text,
        option("TEXT", "Split labels that list several perturbations, such as A|B, at this text."),
    ] = None,
    multiple: Annotated[
        Text,
        option(
            "drop|combine|each",
            "What to do with a cell that has several perturbations: leave it out; treat the "
            "combination as a condition; or, for high MOI, compare each guide's cells with all "
            "the other cells.",
        ),
    ] = None,
    reference: Annotated[
        Text,
        option(
            "controls|plate",
            "Whose median the wells are compared with: the controls' or the whole plate's. "
            "Default: the controls', if they are named.",
        ),
    ] = None,
    layer: Annotated[
        Text,
        option(
            "NAME",
            "Read this layer, or raw, in place of X. In count files it picks a column, such as "
            "STAR's forward or reverse.",
        ),
    ] = None,
    modality: Annotated[
        Text,
        option(
            "NAME",
            "Score this modality of an h5mu, or this feature type, such as 'Antibody Capture', or "
            "all types. Default: gene expression.",
        ),
    ] = None,
    min_cells: Annotated[int, option("N", "Leave out groups of fewer cells.")] = 10,
    min_depth: Annotated[float, option("N", "Leave out cells or wells with fewer counts.")] = 0,
    where: Annotated[
        Texts,
        option(
            "COL=VALUE",
            "Keep these samples or, with COL!=VALUE, leave them out. Values kept for one "
            "column are alternatives. Repeatable.",
        ),
    ] = None,
    genes: Annotated[Path | None, option("FILE", "Score only the genes in this list.")] = None,
    top_genes: Annotated[int | None, option("N", "Score only the N most expressed genes.")] = None,
    top_genes_from: Annotated[
        Texts, option("REPLICATE", "Where they are chosen. Default: the first. Repeatable.")
    ] = None,
    gene_column: Annotated[Text, option("COL", "Name the genes by this annotation.")] = None,
    metadata: Annotated[
        list[Path] | None,
        option(
            "TABLE",
            "A sample sheet or plate map, joined on the sample id. Give one for all the inputs, or "
            "one for each, in the same order.",
        ),
    ] = None,
    metadata_key: Annotated[
        Texts,
        option(
            "COL",
            "The sheet's column of ids. Repeat it for a key such as plate and barcode. Default: "
            "the columns that match best.",
        ),
    ] = None,
    sample_column: Annotated[
        Texts,
        option(
            "COL",
            "Join the sheet on this column of the input, not on the sample id. Can be @file or "
            "@id. Repeat it for a key such as plate and well.",
        ),
    ] = None,
    genes_in: Annotated[
        Text,
        option(
            "rows|columns",
            "Whether the genes are a table's rows or its columns. Default: the sheet's ids tell.",
        ),
    ] = None,
    annotation: Annotated[
        Texts, option("COL", "A table's column of numbers that is not a gene. Repeatable.")
    ] = None,
    sham: Annotated[
        int | None, option("N", "Turn part of the controls into N sham treatments, as a check.")
    ] = None,
    sham_column: Annotated[
        Text, option("COL", "Make shams of whole control guides or wells: a third, or N.")
    ] = None,
    seed: Seed = 0,
    threads: Threads = None,
    memory: Annotated[
        Text, option("SIZE", "Bound the peak memory, such as 8G. Default: the job's allowance.")
    ] = None,
    scratch: Annotated[
        Path | None,
        option("DIR", "Where to spill. Default: TMPDIR; with --scheduler, the current folder."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Score each condition against its controls, inside each replicate."""
    options = {name: value for name, value in locals().items() if name != "output"}
    from signwise.io.stored.output import check_output
    from signwise.scoring.api import score_table

    check_output(output, [*inputs, genes, *(metadata or ())])
    scores = score_table(**options)
    save(scores, output)
    say(describe_scores(scores, output))


def describe_scores(scores: Any, output: Path) -> str:
    replicates = list(scores.obs["replicate_id"].unique())
    return (
        f"Wrote {output}: {counted(scores.obs['condition_id'].nunique(), 'condition')} x "
        f"{counted(len(scores.var), 'gene')}, in {counted(len(replicates), 'replicate')} "
        f"({listing(replicates)})."
    )
