"""`zscore`: one z-score for each condition, replicate and gene."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from signwise.io.labels import as_list, as_text
from signwise.io.sources import Source, is_path
from signwise.io.text.label_tables import TableSource
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.messages import InputError, flag, storing_warnings
from signwise.scoring.catalogue import MethodName
from signwise.scoring.opening import GenesIn, Inputs
from signwise.scoring.options import MIN_CELLS, Multiple, Reference, ScoreOptions, where_clauses
from signwise.scoring.pipeline import run

if TYPE_CHECKING:
    from anndata import AnnData


@storing_warnings
def zscore(
    inputs: Source | Sequence[Source],
    *,
    treatment: str | Sequence[str],
    control: Any = (),
    control_column: str | None = None,
    replicate: str | None = None,
    replicate_pattern: str | None = None,
    unit: str | None = None,
    unpaired: bool = False,
    context: str | Sequence[str] = (),
    batch: str | None = None,
    method: MethodName = "mann-whitney",
    library_size: str | None = None,
    log_cpm: bool = False,
    size_genes: str | os.PathLike[str] | Sequence[str] | None = None,
    log: bool = False,
    centre: bool = False,
    well: str | Sequence[str] = (),
    plate: str | None = None,
    covariate: str | Sequence[str] = (),
    pseudobulk: bool = False,
    separator: str | None = None,
    multiple: Multiple | None = None,
    reference: Reference | None = None,
    layer: str | None = None,
    modality: str | None = None,
    min_cells: int = MIN_CELLS,
    min_depth: float = 0,
    where: str | Sequence[str] | Mapping[str, Any] = (),
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    top_genes: int | None = None,
    top_genes_from: Any = (),
    gene_column: str | None = None,
    metadata: TableSource | Sequence[TableSource] | None = None,
    metadata_key: str | Sequence[str] | None = None,
    sample_column: str | Sequence[str] | None = None,
    genes_in: GenesIn | None = None,
    annotation: str | Sequence[str] = (),
    value_column: str | None = None,
    block: str | None = None,
    missing: float | Sequence[float] = (),
    ct: bool = False,
    transcripts: TableSource | None = None,
    sham: int | None = None,
    sham_column: str | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> AnnData:
    """Score each condition against its controls, inside each replicate.

    The options are those of `signwise zscore`. One that can be repeated there takes a value or a
    list here. In place of a column, "@file" stands for a sample's file and "@id" for its id.

    Args:
        inputs: AnnData objects or paths, joined by gene name. They are never changed.
        treatment: The columns that say what was applied, such as the drug and then the dose.
        control: The label or labels of the negative controls, such as "DMSO".
        control_column: The column that holds those labels. By default, the treatment columns.
        replicate: The column of replicates. Samples meet only the controls of their own. Without
            it, the wells of each condition are numbered.
        replicate_pattern: A regular expression that cuts the replicate out of that column.
        unit: The column of cultures, animals or libraries. The samples of one are technical
            repeats, and are merged: replicates that share a unit become one and, without
            `replicate`, units are numbered in place of wells.
        unpaired: In place of `replicate`, for bulk samples that nothing pairs across conditions,
            such as separate animals. They are dealt into replicates by a fingerprint of their
            values, so the result does not depend on their numbers, names or order.
        context: Columns such as the cell line, in which controls are matched, and which are part
            of the condition.
        batch: The column of plates or lanes, in which controls are matched. The batches of a
            replicate are then pooled.
        method: "mann-whitney" for single cells; "difference" for wells with one control or more;
            "robust" for plates with many control wells; "precomputed" for z-scores.
        library_size: What each sample's counts are divided by: "stable" (a size that a few genes
            cannot move), "sum", "median-ratio" (DESeq2's size factor, inside the replicate), "none"
            or a column. By default "stable" for cells and with `log_cpm`, and otherwise "none".
        log_cpm: Whether to score bulk counts as log2 counts per million.
        size_genes: The spike-ins or housekeeping genes that alone give the library size, or the
            centre of values that are not counts: a list, its file, or a pattern such as "^ERCC-".
            They are not scored.
        log: Whether to take the log2 of values that are not counts, such as intensities.
        centre: Whether to subtract from each sample its median shift over the genes, which evens
            out the loading of values that are not counts.
        well: The column of wells, such as "A01", or the columns of their row and of their column.
            Scores and effect sizes are then corrected for the place on the plate. Every control
            place also becomes a sham, scored against the other controls, so that none is used up.
        plate: The column of plates, for `well`. By default, a plate is one replicate, context and
            batch.
        covariate: Columns of numbers or labels to adjust for, such as the RIN or the sex.
        pseudobulk: Whether first to sum the cells of each condition, replicate and batch, and
            score the sums as wells.
        separator: The text at which labels that list several perturbations, such as "A|B", are
            split.
        multiple: What becomes of a cell with several perturbations. "drop" leaves it out.
            "combine" makes the combination a condition, whatever its order and without its control
            guides. "each", for high MOI, compares each guide's cells with all the other cells.
        reference: Whose median the wells are compared with: "controls", the default where they
            are named, or the whole "plate".
        layer: The layer to read in place of X, or "raw". In a count file of one sample, it is the
            column to read.
        modality: The modality of an h5mu, or a feature type such as "Antibody Capture", or "all"
            for every type. By default, gene expression.
        min_cells: A condition is left out of a replicate in which it has fewer cells than this, or
            fewer control cells.
        min_depth: Cells or wells with fewer total counts than this are left out.
        where: The samples to keep, as "column=value" or as a mapping from columns to values.
            Values of one column are alternatives.
        genes: The only genes to score, as a list or its file. The library size still counts all.
        top_genes: Score only this many of the most expressed genes.
        top_genes_from: The replicates in which those are chosen. By default, the first.
        gene_column: The annotation that names the genes, in place of their ids. In a long table,
            the column of genes.
        metadata: A sample sheet or plate map, as a path or a DataFrame, or a list with one for
            each input, in the same order.
        metadata_key: The sheet's column of ids, or the columns that identify a row together, such
            as plate and barcode. By default, those that match best.
        sample_column: The input's column or columns to join the sheet on, in place of the ids.
            In a long table, those that name the samples.
        genes_in: Whether a table's genes are its "rows" or its "columns". By default, the sheet's
            sample ids tell.
        annotation: A table's columns of numbers that are not genes.
        value_column: The column of values in a long table, which has a row for each sample and
            gene. By default, such a table is recognised by the usual titles.
        block: The columns of a table that hold the values, as a title with * in place of the
            sample, such as "LFQ intensity *". By default, the sheet's sample ids tell.
        missing: Numbers that stand for "not measured", such as 0 or 999.
        ct: Whether the values are qPCR's Ct, of which one more is half the RNA. Effects are then
            log2 fold changes of the RNA.
        transcripts: A table of transcripts and their genes, as a path or a DataFrame. The counts of
            each gene's transcripts are summed.
        sham: Set this many sham treatments aside from the controls, in place of the shams that
            `well` or `sham_column` would give. 0 makes none at all.
        sham_column: The column of control guides or wells. Every control label becomes a sham,
            scored against the other controls, so that none is used up. With `pseudobulk`, a third
            of the labels are set aside instead.
        seed: Seeds the choice of shams.
        threads: How many cores to use. By default, the job's allowance.
        memory: The bound on peak memory, in bytes or as "8G". By default, the job's allowance.
        scratch: The folder for what does not fit in memory. By default TMPDIR or, with a
            scheduler, the current folder.
        scheduler: The address of a Dask scheduler, on whose workers to run.

    Returns:
        The scores: one row for each condition in each replicate, with the z-scores in `X` and the
        effect sizes in `layers`.

    Raises:
        InputError: If an input or option cannot be used. The message gives the fix.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=4, genes=50)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> scores.shape  # 4 drugs x 2 doses x 3 replicates, and 50 genes
        (24, 50)
    """
    given = Inputs(
        sources=as_list(inputs),
        modality=modality,
        genes=genes,
        gene_column=gene_column,
        top_genes_from=_texts(top_genes_from),
        metadata=as_list(metadata),
        metadata_key=as_list(metadata_key),
        sample_column=as_list(sample_column),
        genes_in=genes_in,
        annotation=_texts(annotation),
        value_column=value_column,
        block=block,
        missing=_numbers(missing),
        transcripts=transcripts,
    )
    options = ScoreOptions(
        treatment=_texts(treatment),
        control=_texts(control),
        control_column=control_column,
        replicate=replicate,
        replicate_pattern=replicate_pattern,
        unit_column=unit,
        unpaired=unpaired,
        batch=batch,
        method=method,
        library_size=library_size,
        log_cpm=log_cpm,
        reference=reference,
        layer=layer,
        min_cells=min_cells,
        min_depth=min_depth,
        top_genes=top_genes,
        sham=sham,
        sham_column=sham_column,
        seed=seed,
        pseudobulk=pseudobulk,
        separator=separator,
        multiple=multiple,
        context=_texts(context),
        where=where_clauses(where),
        size_genes=_size_genes(size_genes),
        log=log,
        ct=ct,
        centre=centre,
        well=_texts(well),
        plate=plate,
        covariate=_texts(covariate),
    )
    folder = Path(scratch) if scratch else None
    machine = Machine.of(threads=threads, memory=memory, scratch=folder, scheduler=scheduler)
    return run(given, options, machine).to_anndata()


def _size_genes(given: Any) -> str | list[str] | None:
    if given is None:
        return None
    return str(os.fspath(given)) if is_path(given) else _texts(given)


def _numbers(given: Any) -> list[float]:
    try:
        return [float(value) for value in as_list(given)]
    except (TypeError, ValueError):
        raise InputError(
            f"{flag('missing')} takes numbers, such as 0, and not {given!r}."
        ) from None


def _texts(given: Any) -> list[str]:
    return [as_text(value) for value in as_list(given)]
