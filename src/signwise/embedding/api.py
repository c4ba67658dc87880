"""`embed`: one row of coordinates for each condition, in named blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from signwise.embedding.blocks import EmbeddingBlock, one_hot_block, vectors_block
from signwise.embedding.columns import find_column, in_scores
from signwise.embedding.compound_table import read_compounds, warn_about_shadowed
from signwise.embedding.lookup import Joined, Problems, join
from signwise.embedding.quantities import quantity_block
from signwise.embedding.storage import side_by_side
from signwise.io.labels import as_list, as_text, made_unique
from signwise.io.sources import Source, source_name
from signwise.io.stored.embedding_header import EmbeddingHeader, EmbeddingOptions
from signwise.io.stored.files import digest
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import TableSource
from signwise.runtime.messages import InputError, flag, listing, warn
from signwise.runtime.resources import allowed_threads

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True)
class _EmbedOptions:
    """The arguments of `embed` of the same names, with each repeatable one as a list."""

    smiles: str | None
    compounds: TableSource | None
    compounds_key: str | None
    one_hot: list[str]
    numeric: list[str]
    log: list[str]
    vectors: list[TableSource]
    join_on: str | None
    allow_missing: bool
    threads: int
    scheduler: str | None


def embed(
    scores: Source,
    *,
    smiles: str | None = None,
    compounds: TableSource | None = None,
    compounds_key: str | None = None,
    one_hot: str | Sequence[str] = (),
    numeric: str | Sequence[str] = (),
    log: str | Sequence[str] = (),
    vectors: TableSource | Sequence[TableSource] = (),
    join_on: str | None = None,
    allow_missing: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
) -> AnnData:
    """Describe the conditions by numbers, so that `fit` can tell which of them are alike.

    Each column or table that you name adds one block of coordinates, and at least one is needed.
    A column is looked for in the scores first, and then in `compounds`. No z-score is read, so an
    embedding cannot leak a held-out replicate into a fit.

    Args:
        scores: The result of `zscore`, or the path of its file.
        smiles: The column that holds each treatment's structure as SMILES, which become Mordred
            descriptors. It is a column of `compounds` if that is given, and otherwise of the
            scores. By default the structures of `compounds` are found and used, unless another
            column of that table is named.
        compounds: A table with one row for each treatment, as a DataFrame or a path. Its columns
            can be named by title, or by number from 1. By default only the scores are used.
        compounds_key: The column of `compounds` that names the treatments. By default it is the
            one that matches the most of them.
        one_hot: One or more columns of categories, such as the drug or a guide's target gene.
            Conditions with the same label are alike.
        numeric: One or more columns of numbers, such as the time. Units such as min and h are
            converted.
        log: One or more columns of positive numbers to compare on a log scale, such as the dose.
            Units are converted, whether in the label (100 nM) or in a column such as `dose_unit`.
        vectors: One or more tables of your own coordinates, as DataFrames or paths. Each has a
            column or an index that names the treatments, and columns of numbers.
        join_on: The column of the scores that the tables' names are matched to. By default it is
            the first treatment column or, if that matches nothing, the column that matches best.
        allow_missing: Whether a condition that is absent from a table, or whose value cannot be
            used, counts as similar to no other. By default it is an error.
        threads: The number of cores that compute descriptors. By default, all that the job is
            allowed.
        scheduler: The address of a Dask scheduler, whose workers then compute the descriptors. By
            default this machine does.

    Returns:
        An AnnData with one row for each condition. `X` holds the coordinates, and `var["block"]`
        names the block of each column. A condition that a block cannot place is NaN there. `X` is
        dense, but may be a CSR matrix if a one-hot block has over ten million values.

    Raises:
        InputError: If no block is asked for, if a column or a table cannot be used, or if some
            conditions cannot be placed and `allow_missing` is false. The message lists them.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=6, doses=2, genes=20, cells=20, controls=100)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> embedding = signwise.embed(scores, one_hot="drug", log="dose")
        >>> embedding.shape
        (12, 7)
        >>> list(embedding.var["block"].unique())
        ['drug', 'dose']
    """
    request = _EmbedOptions(
        smiles=None if smiles is None else as_text(smiles),
        compounds=compounds,
        compounds_key=compounds_key,
        one_hot=[as_text(name) for name in as_list(one_hot)],
        numeric=[as_text(name) for name in as_list(numeric)],
        log=[as_text(name) for name in as_list(log)],
        vectors=as_list(vectors),
        join_on=join_on,
        allow_missing=allow_missing,
        threads=allowed_threads(threads),
        scheduler=scheduler,
    )
    source, problems = Scores.open(scores), Problems()
    joined, smiles = _join_compounds(source, request, problems)
    request = replace(request, smiles=smiles)
    _warn_about_ignored(request)
    result = _as_anndata(_make_blocks(source, joined, request, problems), source)
    stamp(result, "embedding", _header(request, result.obs_names))
    return result


def _join_compounds(
    scores: Scores, request: _EmbedOptions, problems: Problems
) -> tuple[Joined | None, str | None]:
    """Return any compound table, matched to the conditions, and the column of structures to use."""
    if request.compounds is None:
        if request.compounds_key:
            raise InputError(f"{flag('compounds_key')} needs a {flag('compounds')} table.")
        return None, request.smiles
    named = [*request.one_hot, *request.numeric, *request.log]
    table, smiles = read_compounds(
        request.compounds,
        smiles=request.smiles,
        key=request.compounds_key,
        others=[name for name in named if not in_scores(scores, name)],
    )
    joined = join(scores, table, request.compounds_key, request.join_on, problems)
    warn_about_shadowed(table, [name for name in named if in_scores(scores, name)])
    return joined, smiles


def _warn_about_ignored(request: _EmbedOptions) -> None:
    if request.join_on and request.compounds is None and not request.vectors:
        warn(
            f"{flag('join_on')} is ignored, since there is no {flag('compounds')} or "
            f"{flag('vectors')} table."
        )
    if request.scheduler and not request.smiles:
        warn(f"{flag('scheduler')} is ignored, since only structures are described on workers.")


def _make_blocks(
    scores: Scores, joined: Joined | None, request: _EmbedOptions, problems: Problems
) -> list[EmbeddingBlock]:
    """Make every block. All problems are raised or warned of before the slow descriptors start."""
    column = partial(find_column, scores, joined)
    if request.smiles:
        # RDKit is slow to import, so only a run with structures pays for it.
        from signwise.embedding.structure_block import parent_structures, structure_block

        structures = parent_structures(column(request.smiles, flag("smiles")), problems)
    blocks = [one_hot_block(column(name, flag("one_hot")), problems) for name in request.one_hot]
    for option, names in (("numeric", request.numeric), ("log", request.log)):
        for name in names:
            blocks.append(quantity_block(column(name, flag(option)), problems, log=option == "log"))
    blocks += [vectors_block(scores, table, request.join_on, problems) for table in request.vectors]
    problems.settle(request.allow_missing)
    if request.smiles:
        name = "smiles" if request.smiles.isdecimal() else request.smiles
        blocks.insert(0, structure_block(name, structures, request.threads, request.scheduler))
    if not blocks:
        raise InputError(
            f"Choose at least one of {flag('smiles')}, {flag('compounds')}, {flag('one_hot')}, "
            f"{flag('numeric')}, {flag('log')} and {flag('vectors')}. The columns of {scores.name} "
            f"are {listing(scores.conditions, 20)}."
        )
    return blocks


def _as_anndata(blocks: list[EmbeddingBlock], scores: Scores) -> AnnData:
    from anndata import AnnData

    widths = [len(block.columns) for block in blocks]
    var = pd.DataFrame(
        {
            "block": pd.Categorical(np.repeat(made_unique(block.name for block in blocks), widths)),
            "kind": pd.Categorical(np.repeat([block.kind for block in blocks], widths)),
        },
        index=pd.Index(made_unique(c for block in blocks for c in block.columns), dtype=object),
    )
    values = side_by_side([block.values for block in blocks])
    return AnnData(values, obs=scores.conditions.copy(), var=var)


def _header(request: _EmbedOptions, conditions: pd.Index) -> EmbeddingHeader:
    compounds = request.compounds
    options = EmbeddingOptions(
        one_hot=request.one_hot,
        numeric=request.numeric,
        log=request.log,
        vectors=[source_name(table, "a DataFrame") for table in request.vectors],
        allow_missing=request.allow_missing,
        smiles=request.smiles,
        compounds=None if compounds is None else source_name(compounds, "a DataFrame"),
        compounds_key=request.compounds_key,
        join_on=request.join_on,
    )
    header = EmbeddingHeader(options=options, inputs={"conditions": digest(conditions)})
    if request.smiles:
        from signwise.embedding.molecules import library_versions

        header["library_versions"] = library_versions()
    return header
