"""results.h5ad: every pair of a condition and a gene, called or not."""

import numpy as np
import pandas as pd
from anndata import AnnData

from signwise.calling.effects.sizes import ERROR, Effects
from signwise.calling.inputs.estimators import replicate_mean
from signwise.calling.record import Record
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.arms import copy_arm_effects
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import SHAM_COLUMN, Scores
from signwise.report.dose_curves import BENCHMARKS
from signwise.report.tables.by_replicate import Stored, store_replicates
from signwise.report.tables.results_header import ResultsHeader, ResultsOptions
from signwise.report.tables.series import find_series
from signwise.report.tables.similarity import compare_conditions
from signwise.report.tables.status import STATUS_TEXTS, TOO_RARE
from signwise.runtime.profile_stack import Positions

RESULTS_FILE = "results.h5ad"
_BLANK = "(blank)"


def annotated_pairs(
    record: Record, conditions: pd.DataFrame, status: np.ndarray, statistic: np.ndarray
) -> AnnData:
    """Build results.h5ad, which docs/formats.md describes.

    Shams are left out: they lack the real conditions' labels, which scanpy groups by.

    Args:
        record: What was found.
        conditions: The table of `describe_conditions`.
        status: Conditions x genes, from `pair_status`.
        statistic: Conditions x genes, from `signed_statistic`.
    """
    scores, estimate = record.scores, record.fits[0].estimate
    real = np.flatnonzero(~scores.is_sham) if scores.is_sham.any() else slice(None)
    effects = Effects.of(scores)
    by_replicate = store_replicates(scores, effects.replicates)
    call = np.zeros(status.shape, np.int8)
    call[record.called_pairs] = np.sign(estimate[record.called_pairs])
    layers = {"statistic": statistic, "status": status, "call": call}
    layers |= {**effects.means, ERROR: effects.error}
    layers |= {"q_value": record.q_values, "min_target": record.q_values}
    layers |= record.moderated.columns()
    # Enrichment tools take no gaps, and the t of a rare gene is biased.
    layers["t"] = np.where(np.isin(status, TOO_RARE), 0, np.nan_to_num(layers["t"]))

    obs = _without_gaps(conditions.iloc[real])
    obsm = _similarities(scores, status, real, obs.index)
    axis = None
    if series := find_series(scores):
        axis, obsm["series"] = series
    results = AnnData(
        np.nan_to_num(estimate[real], posinf=0, neginf=0),
        obs=obs,
        var=scores.var.copy(),
        layers={name: values[real] for name, values in layers.items()} | by_replicate.layers,
        obsm=obsm,
        varm=by_replicate.varm,
    )
    if record.doses:
        copy_arm_effects(scores.data, results)
        curves = record.doses.benchmark_doses
        results.uns[BENCHMARKS] = curves.loc[:, "gene":].assign(condition_id=curves["condition_id"])
        results.uns[BENCHMARKS].index = curves.index.astype(str)
    stamp(results, "results", _header(record, list(effects.means), by_replicate, axis))
    return results


def _similarities(
    scores: Scores, status: np.ndarray, real: Positions, names: pd.Index
) -> dict[str, np.ndarray | pd.DataFrame]:
    """The entries of `obsm` that say which of the `real` conditions respond alike."""
    z = replicate_mean(scores, scores.replicates)[real]
    z[np.isnan(z) | np.isin(status[real], TOO_RARE)] = 0
    alike = compare_conditions(z)
    nearest = np.append(names.to_numpy(object), "")[alike.nearest]
    most_alike = pd.DataFrame({"condition": nearest, "correlation": alike.correlation}, index=names)
    return {"X_similarity": alike.place, "most_alike": most_alike}


def _header(
    record: Record, effects: list[str], by_replicate: Stored, axis: str | None
) -> ResultsHeader:
    scores, summary = record.scores, record.summary
    return ResultsHeader(
        options=ResultsOptions(
            rule=summary["rule"],
            target=summary["target"],
            confidence=summary["confidence"],
            min_support=summary["min_support"],
            min_effect=summary["min_effect"],
        ),
        inputs={"scores": scores.fingerprint(scores.replicates)},
        status=list(STATUS_TEXTS),
        effects=effects,
        replicates=by_replicate.names,
        replicate_conditions=by_replicate.conditions or None,
        series_axis=axis,
        unscored_ids=list(scores.unscored) or None,
        unscored_reasons=[own.reason for own in scores.unscored.values()] or None,
        contrast=scores.contrast,
    )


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
