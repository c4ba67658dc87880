"""Fills the template of the report."""

from __future__ import annotations

import base64
from importlib import resources
from itertools import islice
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from signwise.errors import shorten
from signwise.evaluation.inputs.estimators import RAW
from signwise.evaluation.presentation import methods
from signwise.evaluation.presentation.report.payload import pair_payload
from signwise.evaluation.presentation.statements import overview, percent
from signwise.evaluation.presentation.tables.conditions import LOW_WEIGHT, sample_unit
from signwise.evaluation.presentation.tables.on_target import on_target_sentence
from signwise.evaluation.presentation.tables.status import STATUS_TEXTS
from signwise.evaluation.presentation.view import View
from signwise.evaluation.statistics.effects import ERROR, MEAN_Z, effect_names
from signwise.evaluation.statistics.guards import checks as guards
from signwise.io.labels import as_labels, label_texts
from signwise.io.stored.fit_header import FitHeader

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

# With the page's text and the CSEP figure, this keeps the file under 15 MB.
LIBRARY_AND_DATA_BYTES = 14_400_000
_LEAST_PAIR_BYTES = 500_000
_SCRIPTS = ("data", "widgets", "charts", "condition", "gene", "alike", "report")
_LONGEST_LABEL, _LABEL_CHARACTERS = 120, 2_000_000
_LONGEST_SYMBOL = 24
_MOST_ROWS, _MOST_UNSCORED = 30, 2000
_COMPACT: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}


def render(evaluation: Evaluation, figures: dict[str, bytes], command: str | None) -> str:
    """The page, given the folder's figures by file name, and the command line to record."""
    assets = resources.files("signwise.evaluation.presentation.report") / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (assets / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "count": "{:,}".format, "label": _label}
    summary, scores, first = evaluation.summary, evaluation.scores, evaluation.fits[0]
    view = View(evaluation.results)
    library = (resources.files("plotly") / "package_data/plotly.min.js").read_text("utf-8")
    data = jinja2.utils.htmlsafe_json_dumps(_data(evaluation, view), **_COMPACT)
    room = LIBRARY_AND_DATA_BYTES - len(library.encode()) - len(data) - 16 * len(view.genes)
    pairs, thinned = pair_payload(view, max(room, _LEAST_PAIR_BYTES))
    paragraph = methods.paragraph(evaluation)
    return environment.get_template("report.html").render(
        style=(assets / "report.css").read_text("utf-8"),
        library=library,
        script="\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
        data=data,
        pairs=pairs,
        thinned=thinned,
        view=view,
        summary=summary,
        headline=overview(summary, evaluation.n_responding),
        tested=evaluation.activity is not None,
        ups=int((evaluation.discoveries["direction"] == "up").sum()),
        verdicts=view.results.obs["verdict"].value_counts().to_dict(),
        warnings=evaluation.warnings,
        fallback=methods.fallback(evaluation),
        lacks_effects=effect_names(scores) == [MEAN_Z],
        possible_shams=guards.possible_shams(scores),
        unscored=len(scores.unscored),
        most_unscored=_MOST_UNSCORED,
        on_target=None if (hits := evaluation.on_target) is None else on_target_sentence(hits),
        rules=list(summary["estimators"][RAW]["rules"]),
        models=_models(evaluation),
        csep=base64.b64encode(figures["csep.svg"]).decode(),
        agreement=evaluation.agreement.head(_MOST_ROWS).to_dict("records"),
        wells=_light_wells(evaluation),
        low_weight=LOW_WEIGHT,
        fit=first.details,
        blocks=_blocks(first.details),
        methods=paragraph,
        references=methods.references(paragraph),
        options=methods.options(evaluation),
        commands=methods.commands(evaluation, command),
        versions=methods.versions(evaluation),
    )


def _label(text: str) -> str:
    return shorten(text, _LONGEST_LABEL)


def _labels(names: Any) -> list[str]:
    """Cut short, and the shorter the more there are."""
    most = int(np.clip(_LABEL_CHARACTERS // max(1, len(names)), 24, _LONGEST_LABEL))
    return [shorten(name, most) for name in names]


def _numbers(values: Any) -> list[Any]:
    """To the three digits that the page shows; None for NaN."""
    return [float(f"{x:.3g}") if np.isfinite(x) else None for x in np.asarray(values, float)]


def _data(evaluation: Evaluation, view: View) -> dict[str, Any]:
    heatmap, obsm = view.heatmap, view.results.obsm
    return {
        "conditions": _labels(view.conditions),
        "genes": _labels(view.genes),
        "symbols": view.symbols and [shorten(own, _LONGEST_SYMBOL) for own in view.symbols],
        "unscored": [
            {"name": _label(name), "reason": own.reason}
            for name, own in islice(evaluation.scores.unscored.items(), _MOST_UNSCORED)
        ],
        "replicates": _labels(view.replicates),
        "effectTitle": view.effect_title,
        "statusTexts": STATUS_TEXTS,
        "unit": sample_unit(evaluation.scores),
        "conditionOrder": view.condition_order.tolist(),
        "responds": view.responds.tolist(),
        "responseWords": view.response_words,
        "table": _condition_columns(evaluation, view),
        "groups": _groups(evaluation, view),
        "axis": _label(view.axis_title),
        "curves": [
            {
                "name": _label(curve.name),
                "rows": curve.rows.tolist(),
                "x": curve.x.tolist(),
                "ticks": curve.ticks,
                "tickLabels": curve.tick_labels,
            }
            for curve in view.curves
        ],
        "heatmap": {
            "rows": heatmap.rows.tolist(),
            "genes": heatmap.genes.tolist(),
            "values": [_numbers(row) for row in heatmap.values],
            "calls": view.call[np.ix_(heatmap.rows, heatmap.genes)].tolist(),
            "title": heatmap.title,
            "limit": heatmap.limit,
        },
        "map": {
            "x": _numbers(obsm["X_similarity"][:, 0]),
            "y": _numbers(obsm["X_similarity"][:, 1]),
            "nearest": view.conditions.get_indexer(obsm["most_alike"]["condition"]).tolist(),
            "correlation": _numbers(obsm["most_alike"]["correlation"]),
        },
        "onTarget": _on_target(evaluation, view),
    }


def _condition_columns(evaluation: Evaluation, view: View) -> dict[str, list[Any]]:
    obs = view.results.obs
    counts = {own: own for own in ("n_up", "n_down", "n_replicates")}
    counts["n_samples"] = f"n_{sample_unit(evaluation.scores)}"
    columns = {name: obs[stored].tolist() for name, stored in counts.items()}
    columns |= {own: _labels(obs[own]) for own in ("verdict", "top_up", "top_down")}
    columns["note"] = obs["note"].tolist()
    for name in ("q_value", "depth_ratio", "well_quality"):
        tested = name != "q_value" or evaluation.activity is not None
        if tested and obs[name].notna().any():
            columns[name] = _numbers(obs[name])
    return columns


def _groups(evaluation: Evaluation, view: View) -> dict[str, Any] | None:
    """Each condition's label under `by`."""
    if evaluation.subsets is None:
        return None
    column = evaluation.scores.condition_column(evaluation.subsets.column, "--by")
    labels = label_texts(as_labels(column.loc[view.conditions]))
    return {"title": _label(evaluation.subsets.column), "labels": _labels(labels)}


def _on_target(evaluation: Evaluation, view: View) -> dict[str, list[Any]] | None:
    if (table := evaluation.on_target) is None:
        return None
    measured = table[table["gene"] != ""]
    return {
        "row": view.conditions.get_indexer(measured["condition_id"]).tolist(),
        "gene": view.genes.get_indexer(measured["gene"]).tolist(),
        "state": [
            -1 if direction == "down" else STATUS_TEXTS.index(status)
            for direction, status in zip(measured["direction"], measured["status"], strict=True)
        ],
        "effect": _numbers(measured[view.header["effects"]].max(axis=1)),
        "error": _numbers(measured[ERROR]),
        "rank": [None if pd.isna(rank) else int(rank) for rank in measured["rank"]],
        "unmeasured": _labels(table["target_gene"][table["gene"] == ""].unique()),
    }


def _models(evaluation: Evaluation) -> dict[str, str]:
    """What each estimator really is."""
    models = {RAW: "the mean of the training replicates"}
    for fit in evaluation.fits:
        used, asked = methods.model_used(fit), fit.details.get("model", "external")
        models[fit.name] = used if used == asked else f"raw: too few data for {asked}"
    if methods.rotations_are_raw(evaluation):
        models[evaluation.fits[0].name] += ", but raw in the rotations, which have too few data"
    return models


def _light_wells(evaluation: Evaluation) -> dict[str, Any] | None:
    first = evaluation.fits[0]
    if first.well_weight is None:
        return None
    weights = first.well_weight
    condition, replicate = np.nonzero(weights < LOW_WEIGHT)
    order = np.argsort(weights[condition, replicate], kind="stable")[:10]
    names, train = evaluation.scores.conditions.index, first.details["train_replicates"]
    rows = [
        (names[c], train[r], weights[c, r])
        for c, r in zip(condition[order], replicate[order], strict=True)
    ]
    return {"count": len(condition), "of": int(np.isfinite(weights).sum()), "lightest": rows}


def _blocks(details: FitHeader) -> list[dict[str, Any]]:
    test = details.get("embedding_test")
    return [] if test is None else test.head(_MOST_ROWS).to_dict("records")
