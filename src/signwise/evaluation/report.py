"""report.html: one file, with nothing to fetch."""

from __future__ import annotations

import base64
import math
import platform
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from signwise.errors import shorten
from signwise.evaluation.estimators import RAW
from signwise.evaluation.statements import activity, percent

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

# With labels cut short, these keep the file under 10 MB whatever the screen.
MOST_LISTED_CALLS = 20_000
_LONGEST_LABEL = 120
_LABEL_BYTES = 4_000_000
_MAP_CONDITIONS = 40
_MAP_GENES = 50
_MOST_ROWS = 30
_LOW_WEIGHT = 0.33


def render(evaluation: Evaluation, figures: dict[str, bytes], command: str | None) -> str:
    assets = resources.files("signwise.evaluation") / "templates"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "count": "{:,}".format, "label": _label}
    summary, first = evaluation.summary, evaluation.fits[0]
    details = [evaluation.scores.header, *(fit.details for fit in evaluation.fits)]
    commands = [
        line
        for own in details
        for line in (*own.get("inputs", {}).get("commands", [])[:_MOST_ROWS], own.get("command"))
    ]
    return environment.from_string((assets / "report.html").read_text("utf-8")).render(
        style=(assets / "report.css").read_text("utf-8"),
        script=(assets / "report.js").read_text("utf-8"),
        summary=summary,
        rules=list(summary["estimators"][RAW]["rules"]),
        active=_active_conditions(evaluation),
        raw_calls=summary["estimators"][RAW]["rules"][summary["rule"]]["calls"],
        ups=int((evaluation.discoveries["direction"] == "up").sum()),
        called_conditions=evaluation.discoveries["condition_id"].nunique(),
        warnings=[finding for finding in summary["findings"] if finding["status"] == "warning"],
        figures={
            name: base64.b64encode(data).decode()
            for name, data in figures.items()
            if name.endswith(".svg")
        },
        heat_map=_heat_map(evaluation.discoveries),
        calls=_listed_calls(evaluation.discoveries),
        agreement=evaluation.agreement.head(_MOST_ROWS).to_dict("records"),
        wells=_light_wells(evaluation),
        low_weight=_LOW_WEIGHT,
        subsets=_subset_rows(evaluation),
        fit=first.details,
        blocks=_blocks(first.details),
        commands=[shorten(line, 2000) for line in dict.fromkeys([*commands, command]) if line],
        versions={
            "signwise": summary["version"],
            "Python": platform.python_version(),
            **{name: metadata.version(name) for name in ("numpy", "scipy", "anndata")},
        },
    )


def _label(text: str) -> str:
    return shorten(text, _LONGEST_LABEL)


def _active_conditions(evaluation: Evaluation) -> dict[str, Any] | None:
    """Those with the most calls; None for a fit that held replicates out."""
    if (table := evaluation.conditions) is None:
        return None
    table = table[table["active"] & ~evaluation.scores.is_sham]
    order = np.lexsort((table["p_value"], -(table["n_up"] + table["n_down"])))[:_MOST_ROWS]
    rows = table[["condition_id", "q_value", "n_up", "n_down"]].iloc[order].to_dict("records")
    return {"sentence": activity(evaluation.summary), "count": len(table), "rows": rows}


def _listed_calls(calls: pd.DataFrame) -> dict[str, Any]:
    """The most confident calls, with each label stored once."""
    listed = calls.head(MOST_LISTED_CALLS)
    while True:
        condition, conditions = pd.factorize(listed["condition_id"])
        gene, genes = pd.factorize(listed["gene"])
        labels = [[*map(_label, conditions)], [*map(_label, genes)]]
        if len(jinja2.utils.htmlsafe_json_dumps(labels)) <= _LABEL_BYTES:
            break
        listed = listed.head(len(listed) // 2)
    numbers = listed[["estimate", "sd", "held_out_z", "min_target"]].to_numpy(float).round(5)
    values = [[x if math.isfinite(x) else None for x in own] for own in numbers.tolist()]
    rows = [
        [c, g, *own] for c, g, own in zip(condition.tolist(), gene.tolist(), values, strict=True)
    ]
    return {"conditions": labels[0], "genes": labels[1], "rows": rows}


def _heat_map(calls: pd.DataFrame) -> dict[str, Any] | None:
    """The conditions and genes with the most calls, with like patterns side by side."""
    if calls.empty:
        return None
    totals = calls["condition_id"].value_counts()
    conditions = totals[totals > 0].head(_MAP_CONDITIONS).index
    calls = calls[calls["condition_id"].isin(conditions)]
    genes = calls["gene"].value_counts().loc[lambda n: n > 0].head(_MAP_GENES).index
    calls = calls[calls["gene"].isin(genes)]
    values = np.zeros((len(conditions), len(genes)))
    rows = pd.Index(list(conditions)).get_indexer(list(calls["condition_id"]))
    columns = pd.Index(list(genes)).get_indexer(list(calls["gene"]))
    values[rows, columns] = np.nan_to_num(calls["estimate"])
    left, _, right = np.linalg.svd(np.sign(values), full_matrices=False)
    second = min(1, len(right) - 1)
    row_order = np.argsort(np.arctan2(left[:, second], left[:, 0]), kind="stable")
    column_order = np.argsort(np.arctan2(right[second], right[0]), kind="stable")
    return {
        "genes": list(genes[column_order]),
        "rows": [
            {
                "name": conditions[i],
                "calls": int(totals[conditions[i]]),
                "cells": values[i, column_order].tolist(),
            }
            for i in row_order
        ],
        "strong": float(np.quantile(np.abs(values[rows, columns]), 0.9)),
    }


def _light_wells(evaluation: Evaluation) -> dict[str, Any] | None:
    first = evaluation.fits[0]
    if first.well_weight is None:
        return None
    weights = first.well_weight
    condition, replicate = np.nonzero(weights < _LOW_WEIGHT)
    order = np.argsort(weights[condition, replicate], kind="stable")[:10]
    names, train = evaluation.scores.conditions.index, first.details["train_replicates"]
    rows = [
        (names[c], train[r], weights[c, r])
        for c, r in zip(condition[order], replicate[order], strict=True)
    ]
    return {"count": len(condition), "of": int(np.isfinite(weights).sum()), "lightest": rows}


def _subset_rows(evaluation: Evaluation) -> list[tuple[str, list[int]]]:
    if evaluation.subsets is None:
        return []
    table = evaluation.subsets.counts.pivot(index="subset", columns="estimator", values="calls")
    names = list(evaluation.summary["estimators"])
    table = table[names].sort_values(names[0], ascending=False, kind="stable").head(_MOST_ROWS)
    return list(zip(table.index, table.to_numpy().tolist(), strict=True))


def _blocks(details: dict[str, Any]) -> list[dict[str, Any]]:
    test = details.get("embedding_test")
    return [] if test is None else test.head(_MOST_ROWS).to_dict("records")
