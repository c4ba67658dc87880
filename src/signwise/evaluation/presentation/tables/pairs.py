"""results.h5ad: every pair of a condition and a gene, called or not; and the same as a table."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from anndata import AnnData

from signwise.evaluation.inputs.estimators import replicate_mean
from signwise.evaluation.presentation.tables.by_replicate import store_replicates
from signwise.evaluation.presentation.tables.results_header import ResultsHeader
from signwise.evaluation.presentation.tables.series import find_series
from signwise.evaluation.presentation.tables.similarity import compare_conditions
from signwise.evaluation.presentation.tables.status import STATUS_TEXTS, Status
from signwise.evaluation.statistics.effects import ERROR, Effects
from signwise.io.labels import as_labels, label_texts, made_unique
from signwise.io.stored.headers import header, stamp
from signwise.io.stored.scores import SHAM_COLUMN
from signwise.io.text.escaping import write_tsv_parts

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

RESULTS_FILE = "results.h5ad"
_PAIRS_AT_ONCE = 1_000_000
_BLANK = "(blank)"


def annotated_pairs(evaluation: Evaluation) -> AnnData:
    """Shams are left out: they lack the real conditions' labels, which scanpy groups by."""
    scores, summary = evaluation.scores, evaluation.summary
    real = np.flatnonzero(~scores.is_sham) if scores.is_sham.any() else slice(None)
    estimate = np.nan_to_num(evaluation.fits[0].estimate[real], posinf=0, neginf=0)
    status, statistic = evaluation.status[real], evaluation.statistic[real]
    effects = Effects.of(scores)
    call = np.zeros(evaluation.status.shape, np.int8)
    call[evaluation.called_pairs] = np.sign(evaluation.fits[0].estimate[evaluation.called_pairs])
    by_replicate = store_replicates(scores, effects.replicates)
    layers = {"call": call, **effects.means, ERROR: effects.error}

    obs = _without_gaps(evaluation.scored_conditions.iloc[real])
    z = replicate_mean(scores, scores.replicates)[real]
    z[np.isnan(z) | (status == Status.RARE)] = 0
    alike = compare_conditions(z)
    nearest = np.append(obs.index.to_numpy(object), "")[alike.nearest]
    obsm = {
        "X_similarity": alike.place,
        "most_alike": pd.DataFrame(
            {"condition": nearest, "correlation": alike.correlation}, index=obs.index
        ),
    }
    axis = None
    if series := find_series(scores):
        axis, obsm["series"] = series
    results = AnnData(
        estimate,
        obs=obs,
        var=scores.var.copy(),
        layers={"statistic": statistic, "status": status}
        | {name: values[real] for name, values in layers.items()}
        | by_replicate.layers,
        obsm=obsm,
        varm=by_replicate.varm,
    )
    entries: Any = dict(
        options={key: summary[key] for key in ("rule", "target", "confidence", "min_support")},
        inputs={"scores": scores.fingerprint(scores.replicates)},
        status=STATUS_TEXTS,
        effects=list(effects.means),
        **by_replicate.header,
        series_axis=axis,
        unscored_ids=list(scores.unscored) or None,
        unscored_reasons=[own.reason for own in scores.unscored.values()] or None,
    )
    stamp(results, "results", entries)
    return results


def _without_gaps(conditions: pd.DataFrame) -> pd.DataFrame:
    """Text becomes categories without missing values or unused labels, as scanpy's plots need."""
    obs = conditions.drop(columns=["condition_id", SHAM_COLUMN], errors="ignore")
    for name, column in list(obs.items()):
        if not pd.api.types.is_numeric_dtype(column):
            texts = label_texts(as_labels(column))
            blank = "" if name in ("top_up", "top_down", "note") else _BLANK
            codes, labels = pd.factorize(np.where(texts == "", blank, texts))
            obs[name] = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    return obs.set_axis(pd.Index(conditions["condition_id"], dtype=object, name="condition_id"))


def write_long_table(evaluation: Evaluation, kind: str, path: Path) -> None:
    """Write one row for each pair, as "parquet" or as gzipped "tsv", a part at a time."""
    import pyarrow as arrow
    import pyarrow.parquet as parquet

    parts = _long_parts(evaluation)
    with path.open("wb") as stream:
        if kind == "tsv":
            import gzip

            with gzip.GzipFile("", "wb", 1, stream, mtime=0) as packed:
                write_tsv_parts(parts, packed)
            return
        tables = (arrow.Table.from_pandas(part, preserve_index=False) for part in parts)
        first = next(tables)
        with parquet.ParquetWriter(stream, first.schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)


def _long_parts(evaluation: Evaluation) -> Iterator[pd.DataFrame]:
    results, scores = evaluation.results, evaluation.scores
    layers = ["statistic", "call", *header(results, ResultsHeader)["effects"], ERROR]
    ours = ("gene", "estimate", *layers, "status")
    design = [*scores.treatment_columns, *scores.context_columns]
    described = scores.conditions.loc[results.obs_names].filter(items=design)
    titles = made_unique(f"input_{name}" if name in ours else name for name in described)
    step = max(1, _PAIRS_AT_ONCE // results.n_vars)
    for start in range(0, results.n_obs, step):
        rows = slice(start, min(start + step, results.n_obs))
        row = np.repeat(np.arange(rows.start, rows.stop), results.n_vars)
        gene = np.tile(np.arange(results.n_vars), rows.stop - start)
        columns = {"condition_id": pd.Categorical.from_codes(row, results.obs_names)}
        for title, (_, column) in zip(titles, described.items(), strict=True):
            numeric = pd.api.types.is_numeric_dtype(column)
            columns[title] = (column.array if numeric else as_labels(column)).take(row)
        columns["gene"] = pd.Categorical.from_codes(gene, results.var_names)
        columns["estimate"] = results.X[rows].ravel()
        columns |= {name: results.layers[name][rows].ravel() for name in layers}
        status = results.layers["status"][rows].ravel()
        yield pd.DataFrame(columns | {"status": pd.Categorical.from_codes(status, STATUS_TEXTS)})
