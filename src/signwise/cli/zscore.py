"""`signwise zscore`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from signwise.cli.options import corrections, reading
from signwise.cli.shared import (
    Memory,
    Scheduler,
    Scratch,
    Threads,
    describe_scores,
    flag,
    option,
    output_option,
    save,
    say,
    under,
)
from signwise.scoring.catalogue import METHODS, MethodName

if TYPE_CHECKING:
    from signwise.scoring.opening import GenesIn
    from signwise.scoring.options import Multiple, Reference

Text = str | None
Texts = list[str] | None

EXAMPLE = """
# Single cells:
signwise zscore cells.h5ad -o scores.h5ad --treatment drug --control DMSO --replicate rep

# Bulk counts, with a sample sheet:
signwise zscore counts.csv -o scores.h5ad --metadata samples.csv --treatment drug \\
    --treatment dose --control vehicle --replicate donor --method difference --log-cpm
"""
_COMMON = "Common options"
_MATCHING = "Matching the controls"
_FILTERS = "Choosing samples and genes"
_GUIDES = "Cells with several perturbations"
_MACHINE = "Cores, memory and clusters"


def zscore(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="This is the screen, as h5ad, zarr, h5mu, 10x, GCT, GCTX, CSV, TSV, xlsx or "
            "Parquet, or as one count file for each sample. Several inputs are joined by gene "
            "name.",
        ),
    ],
    output: Annotated[
        Path, output_option("FILE", "Write the scores to this h5ad file.", panel=_COMMON)
    ],
    treatment: Annotated[
        list[str],
        option(
            "COL",
            "Name the column that says what was applied to each sample. Repeat the option for "
            "further columns, such as the dose.",
            panel=_COMMON,
        ),
    ],
    control: Annotated[
        Texts,
        option(
            "LABEL",
            "Give the label of the negative controls, such as DMSO. Repeat the option if they "
            "have several labels.",
            panel=_COMMON,
        ),
    ] = None,
    replicate: Annotated[
        Text,
        option(
            "COL",
            "Name the column of independent replicates; samples meet only the controls of their "
            "own. Write @file if each input is one replicate. Without this option, the wells of "
            "each condition are numbered as replicates.",
            panel=_COMMON,
        ),
    ] = None,
    context: Annotated[
        Texts,
        option(
            "COL",
            "Name a column, such as the cell line, whose labels each have their own controls and "
            "their own conditions. The option can be repeated.",
            panel=_COMMON,
        ),
    ] = None,
    method: Annotated[
        str,
        option(
            "NAME",
            "Choose how a condition is compared with its controls: "
            + "; ".join(f"{name} {own.use}" for name, own in METHODS.items())
            + ".",
            panel=_COMMON,
        ),
    ] = "mann-whitney",
    log_cpm: Annotated[
        bool, flag("--log-cpm", "Score bulk counts as log2 counts per million.", panel=_COMMON)
    ] = False,
    metadata: Annotated[
        list[Path] | None,
        option(
            "TABLE",
            "Join this sample sheet or plate map to the samples by their ids. Give one for all "
            "the inputs, or one for each, in the same order.",
            panel=_COMMON,
        ),
    ] = None,
    batch: Annotated[
        Text,
        option(
            "COL",
            "Name the column of plates or lanes, or write @file. Samples meet only the controls "
            "of their own batch, and the batches of a replicate are then pooled.",
            panel=_MATCHING,
        ),
    ] = None,
    control_column: Annotated[
        Text,
        option(
            "COL",
            "Look for the --control label in this column alone. By default, a control has the "
            "label in every treatment column where that label occurs.",
            panel=_MATCHING,
        ),
    ] = None,
    replicate_pattern: Annotated[
        Text,
        option(
            "REGEX",
            "Take the replicate from the part of its column that this regular expression matches, "
            "such as '_(X\\d+)' for LINCS plates.",
            panel=_MATCHING,
        ),
    ] = None,
    unit: Annotated[
        Text,
        option(
            "COL",
            "Name the column of cultures, animals or libraries, so that the technical repeats of "
            "each are merged. Replicates that share a unit become one; without --replicate, units "
            "are numbered in place of wells.",
            panel=_MATCHING,
        ),
    ] = None,
    unpaired: Annotated[
        bool,
        flag(
            "--unpaired",
            "Use this in place of --replicate if nothing pairs the bulk samples across conditions, "
            "as when each is its own animal. They are dealt into replicates by a fingerprint of "
            "their values, so the result does not depend on their numbers, names or order.",
            panel=_MATCHING,
        ),
    ] = False,
    reference: Annotated[
        Text,
        option(
            "controls|plate",
            "Compare each well with the median of the controls, or with that of its whole plate. "
            "The default is the controls, if --control names them.",
            panel=_MATCHING,
        ),
    ] = None,
    pseudobulk: Annotated[
        bool,
        flag(
            "--pseudobulk",
            "First sum the cells of each condition, replicate and batch, and score the sums as "
            "wells. Use it with --method difference --log-cpm.",
            panel=_MATCHING,
        ),
    ] = False,
    library_size: corrections.LibrarySize = None,
    size_genes: corrections.SizeGenes = None,
    log: corrections.Log = False,
    centre: corrections.Centre = False,
    well: corrections.Well = None,
    plate: corrections.Plate = None,
    covariate: corrections.Covariate = None,
    layer: reading.Layer = None,
    modality: reading.Modality = None,
    gene_column: reading.GeneColumn = None,
    genes_in: reading.GenesIn = None,
    annotation: reading.Annotation = None,
    metadata_key: reading.MetadataKey = None,
    sample_column: reading.SampleColumn = None,
    value_column: reading.ValueColumn = None,
    block: reading.Block = None,
    missing: reading.Missing = None,
    ct: reading.Ct = False,
    transcripts: reading.Transcripts = None,
    where: Annotated[
        Texts,
        option(
            "COL=VALUE",
            "Keep only the samples with this label or, with COL!=VALUE, leave them out. The "
            "option can be repeated, and the values kept for one column are alternatives.",
            panel=_FILTERS,
        ),
    ] = None,
    min_cells: Annotated[
        int,
        option(
            "N",
            "Leave a condition out of a replicate in which it has fewer than N cells, or fewer "
            "than N control cells.",
            panel=_FILTERS,
        ),
    ] = 10,
    min_depth: Annotated[
        float,
        option(
            "N",
            "Leave out the cells or wells that have fewer than N counts in all.",
            panel=_FILTERS,
        ),
    ] = 0,
    genes: Annotated[
        Path | None,
        option(
            "FILE",
            "Score only the genes in this list. Library sizes still count every gene.",
            panel=_FILTERS,
        ),
    ] = None,
    top_genes: Annotated[
        int | None, option("N", "Score only the N most expressed genes.", panel=_FILTERS)
    ] = None,
    top_genes_from: Annotated[
        Texts,
        option(
            "REPLICATE",
            "Choose the --top-genes in this replicate, which should not be one that you will hold "
            "out. The default is the first, and the option can be repeated.",
            panel=_FILTERS,
        ),
    ] = None,
    separator: Annotated[
        Text,
        option(
            "TEXT",
            "Split labels that list several perturbations, such as A|B, at this text.",
            panel=_GUIDES,
        ),
    ] = None,
    multiple: Annotated[
        Text,
        option(
            "drop|combine|each",
            "Say what becomes of a cell with several perturbations: drop leaves it out, combine "
            "makes the combination a condition, and each, for high MOI, compares each guide's "
            "cells with all the other cells.",
            panel=_GUIDES,
        ),
    ] = None,
    sham: corrections.Sham = None,
    sham_column: corrections.ShamColumn = None,
    seed: corrections.ShamSeed = 0,
    threads: Annotated[int | None, under(_MACHINE, Threads)] = None,
    memory: Annotated[Text, under(_MACHINE, Memory)] = None,
    scratch: Annotated[Path | None, under(_MACHINE, Scratch)] = None,
    scheduler: Annotated[Text, under(_MACHINE, Scheduler)] = None,
) -> None:
    """Compare each condition with its controls, inside each replicate.

    The result is a z-score and an effect size for each condition, replicate and gene. If you are
    unsure which options your screen needs, run `signwise info` on it first.
    """
    if method == "mann-whitney" and "numpy" not in sys.modules:
        # The rank test has little for BLAS to do, whose idle threads would spin on our cores.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from signwise.io.stored.output import check_output
    from signwise.runtime.blocks.machine import Machine
    from signwise.scoring.opening import Inputs
    from signwise.scoring.options import ScoreOptions
    from signwise.scoring.pipeline import run

    tables = genes, transcripts, Path(size_genes) if size_genes else None, *(metadata or ())
    check_output(output, [*inputs, *tables])
    given = Inputs(
        sources=[*inputs],
        modality=modality,
        genes=genes,
        gene_column=gene_column,
        top_genes_from=top_genes_from or [],
        metadata=[*(metadata or ())],
        metadata_key=metadata_key or [],
        sample_column=sample_column or [],
        genes_in=cast("GenesIn | None", genes_in),
        annotation=annotation or [],
        value_column=value_column,
        block=block,
        missing=missing or [],
        transcripts=transcripts,
    )
    options = ScoreOptions(
        treatment=treatment,
        control=control or [],
        control_column=control_column,
        replicate=replicate,
        replicate_pattern=replicate_pattern,
        unit_column=unit,
        unpaired=unpaired,
        batch=batch,
        method=cast(MethodName, method),
        library_size=library_size,
        log_cpm=log_cpm,
        reference=cast("Reference | None", reference),
        layer=layer,
        min_cells=min_cells,
        min_depth=min_depth,
        top_genes=top_genes,
        sham=sham,
        sham_column=sham_column,
        seed=seed,
        pseudobulk=pseudobulk,
        separator=separator,
        multiple=cast("Multiple | None", multiple),
        context=context or [],
        where=where or [],
        size_genes=size_genes,
        log=log,
        ct=ct,
        centre=centre,
        well=well or [],
        plate=plate,
        covariate=covariate or [],
    )
    machine = Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=scheduler)
    scores = run(given, options, machine)
    save(scores, output)
    say(describe_scores(scores, output))
