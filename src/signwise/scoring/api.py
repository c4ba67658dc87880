"""`zscore`: one z-score for each condition, replicate and gene."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from signwise.io.files import Source
from signwise.io.labels import as_list, as_text
from signwise.io.scores import ScoreTable
from signwise.io.tables import TableSource
from signwise.scoring.opening import Inputs
from signwise.scoring.options import ScoreOptions, where_clauses
from signwise.scoring.pipeline import Machine, run

if TYPE_CHECKING:
    from anndata import AnnData


def zscore(
    inputs: Source | Sequence[Source],
    *,
    treatment: str | Sequence[str],
    control: Any = (),
    control_column: str | None = None,
    replicate: str | None = None,
    replicate_pattern: str | None = None,
    context: str | Sequence[str] = (),
    batch: str | None = None,
    method: str = "mann-whitney",
    library_size: str | None = None,
    log_cpm: bool = False,
    pseudobulk: bool = False,
    separator: str | None = None,
    multiple: str | None = None,
    reference: str | None = None,
    layer: str | None = None,
    modality: str | None = None,
    min_cells: int = 10,
    min_depth: float = 0,
    where: str | Sequence[str] | Mapping[str, Any] = (),
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    top_genes: int | None = None,
    top_genes_from: Any = (),
    gene_column: str | None = None,
    metadata: TableSource | None = None,
    metadata_key: str | None = None,
    sample_column: str | None = None,
    genes_in: str | None = None,
    annotation: str | Sequence[str] = (),
    sham: int | None = None,
    sham_column: str | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> AnnData:
    """Score each condition against its controls, inside each replicate.

    `inputs` are AnnData objects or paths, and are never changed. The options are those of
    `signwise zscore`. The result has one row per condition and replicate, with z in `X`.
    """
    return score_table(**locals()).to_anndata()


def score_table(*, inputs: Any, **given: Any) -> ScoreTable:
    """`zscore` with every option given, without the import of anndata."""
    for name in ("treatment", "control", "context", "top_genes_from", "annotation"):
        given[name] = [as_text(value) for value in as_list(given[name])]
    given["where"] = where_clauses(given["where"])
    given["scratch"] = Path(given["scratch"]) if given["scratch"] else None
    given["sources"] = as_list(inputs)

    def part(kind: Any) -> Any:
        return kind(**{name: given[name] for name in kind.__dataclass_fields__})

    return run(part(Inputs), part(ScoreOptions), part(Machine))
