"""results.h5ad: every pair of a condition and a gene, called or not."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from signwise.calling.effects.moderated import COLUMNS
from signwise.calling.effects.sizes import ERROR, effect_layers, effect_names
from signwise.calling.inputs.estimators import replicate_mean
from signwise.calling.record import Record
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.arms import copy_arm_effects
from signwise.io.stored.headers import header, stamp
from signwise.io.stored.scores import SHAM_COLUMN, Scores
from signwise.io.stored.tables import StoredTable
from signwise.report.dose_curves import BENCHMARKS
from signwise.report.tables.by_replicate import Stored, store_replicates
from signwise.report.tables.naming import Naming
from signwise.report.tables.results_header import ResultsHeader, ResultsOptions
from signwise.report.tables.series import find_series
from signwise.report.tables.similarity import compare_conditions
from signwise.report.tables.status import STATUS_TEXTS, Status, is_too_rare
from signwise.runtime.blocks.lazy import Large, lazily, picked

RESULTS_FILE = "results.h5ad"
_BLANK = "(blank)"


def annotated_pairs(
    record: Record, conditions: pd.DataFrame, status: Large, statistic: Large, naming: Naming | None
) -> StoredTable:
    """Build results.h5ad, which docs/formats.md describes.

    Shams are left out: they lack the real conditions' labels, which scanpy groups by.

    Args:
        record: What was found.
        conditions: The table of `describe_conditions`.
        status: Conditions x genes, from `pair_status`.
        statistic: Conditions x genes, from `signed_statistic`.
        naming: Any names that are shown in place of the ids.
    """
    scores, estimate = record.scores, record.fits[0].estimate
    real, by_replicate = np.flatnonzero(~scores.is_sham), store_replicates(scores)
    call = lazily(
        lambda own, x: (own == Status.CALLED) * ((x > 0).view("i1") - (x < 0)), status, estimate
    )
    layers = {"statistic": statistic, "status": status, "call": call, **effect_layers(scores)}
    layers |= {"q_value": record.q_values, "min_target": record.q_values}
    layers |= record.moderated.layers()
    # Enrichment tools take no gaps, and the t of a rare gene is biased.
    layers["t"] = lazily(
        lambda t, own: np.where(is_too_rare(own), 0, np.nan_to_num(t)), layers["t"], status
    )

    obs = _without_gaps(conditions.iloc[real])
    obsm = _similarities(scores, status, real, obs.index)
    axis = None
    if series := find_series(scores, naming):
        axis, obsm["series"] = series
    results = StoredTable(
        lazily(partial(np.nan_to_num, posinf=0, neginf=0), picked(estimate, real)),
        obs=obs,
        var=scores.var.copy(),
        layers={name: picked(values, real) for name, values in layers.items()}
        | by_replicate.layers,
        obsm=obsm,
        varm=by_replicate.varm,
    )
    if record.doses:
        copy_arm_effects(scores.data, results)
        curves = record.doses.benchmark_doses
        results.uns[BENCHMARKS] = curves.loc[:, "gene":].assign(condition_id=curves["condition_id"])
        results.uns[BENCHMARKS].index = curves.index.astype(str)
    details = _header(record, effect_names(scores), by_replicate, axis)
    details["label_column"] = naming.title if naming else None
    stamp(results, "results", details)
    return results


def slimmed(results: StoredTable) -> StoredTable:
    """Without the layers that the scores could give again, and the copy of the q-values."""
    details = header(results, ResultsHeader)
    optional = {ERROR, "min_target", *COLUMNS, *details["replicates"]}
    layers, varm = (
        {name: values for name, values in own.items() if name not in optional}
        for own in (results.layers, results.varm)
    )
    entries: dict[str, object] = {
        **results.uns["signwise"],
        "replicates": {},
        "replicate_conditions": None,
    }
    return replace(results, layers=layers, varm=varm, uns={**results.uns, "signwise": entries})


def _similarities(
    scores: Scores, status: Large, real: np.ndarray, names: pd.Index
) -> dict[str, np.ndarray | pd.DataFrame]:
    """The entries of `obsm` that say which of the `real` conditions respond alike."""
    mean = replicate_mean(scores, scores.replicates)
    z = lazily(lambda own, rare: np.where(np.isnan(own) | is_too_rare(rare), 0, own), mean, status)
    alike = compare_conditions(picked(z, real))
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
