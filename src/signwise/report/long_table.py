"""all_pairs.parquet or all_pairs.tsv.gz: results.h5ad as a table with a row for each pair."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from signwise.calling.effects.moderated import COLUMNS
from signwise.calling.effects.sizes import ERROR
from signwise.calling.frames import appended
from signwise.io.labels import as_labels, made_unique
from signwise.io.stored.headers import header
from signwise.io.stored.scores import Scores
from signwise.io.stored.tables import StoredTable
from signwise.io.text.escaping import write_tsv_parts
from signwise.report.formats import LongTableFormat
from signwise.report.tables.results_header import ResultsHeader
from signwise.report.tables.status import STATUS_TEXTS

_PAIRS_AT_ONCE = 500_000
_UNCERTAINTY = ("q_value", "min_target", *COLUMNS)


def write_long_table(
    results: StoredTable, scores: Scores, kind: LongTableFormat, path: Path
) -> None:
    """Write one row for each pair, as "parquet" or as gzipped "tsv", a chunk at a time."""
    import pyarrow as arrow
    import pyarrow.parquet as parquet

    chunks = _chunks(results, scores)
    with path.open("wb") as stream:
        if kind == "tsv":
            import gzip

            with gzip.GzipFile("", "wb", 1, stream, mtime=0) as packed:
                write_tsv_parts(chunks, packed)
            return
        tables = (arrow.Table.from_pandas(own, preserve_index=False) for own in chunks)
        first = next(tables)
        with parquet.ParquetWriter(stream, first.schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)


def _chunks(results: StoredTable, scores: Scores) -> Iterator[pd.DataFrame]:
    layers = ["statistic", "call", *header(results, ResultsHeader)["effects"], ERROR]
    ours = ("gene", "estimate", *layers, "status")
    design = [*scores.treatment_columns, *scores.context_columns]
    described = scores.conditions.loc[results.obs_names].filter(items=design)
    titles = made_unique(f"input_{name}" if name in ours else name for name in described)
    step = max(1, _PAIRS_AT_ONCE // len(results.var))
    for start in range(0, len(results.obs), step):
        rows = slice(start, min(start + step, len(results.obs)))
        row = np.repeat(np.arange(rows.start, rows.stop), len(results.var))
        gene = np.tile(np.arange(len(results.var)), rows.stop - start)
        columns = {"condition_id": pd.Categorical.from_codes(row, results.obs_names)}
        for title, (_, column) in zip(titles, described.items(), strict=True):
            numeric = pd.api.types.is_numeric_dtype(column)
            columns[title] = (column.array if numeric else as_labels(column)).take(row)
        columns["gene"] = pd.Categorical.from_codes(gene, results.var_names)
        columns["estimate"] = results.X[rows].ravel()
        columns |= {name: results.layers[name][rows].ravel() for name in layers}
        status = results.layers["status"][rows].ravel()
        columns["status"] = pd.Categorical.from_codes(status, STATUS_TEXTS)
        more = {name: results.layers[name][rows].ravel() for name in _UNCERTAINTY}
        yield pd.DataFrame(appended(columns, more))
