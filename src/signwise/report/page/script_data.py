"""The labels and small tables that the page's scripts read. `payload` has the pairs' numbers."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from signwise.calling.inputs.samples import sample_unit
from signwise.io.labels import as_labels, label_texts
from signwise.report.page.payload import UNCERTAINTY
from signwise.report.tables.derived import Tables
from signwise.report.tables.status import STATUS_TEXTS
from signwise.report.view import View
from signwise.runtime.messages import flag, shorten

# These keep the page small. The second bounds the characters of all the labels in one list.
_LONGEST_LABEL, _LABEL_CHARACTERS = 120, 2_000_000
_LONGEST_SYMBOL = 24
MOST_UNSCORED, MOST_SET_ROWS, MOST_CURVES = 2000, 3000, 2000


def script_data(tables: Tables, view: View) -> dict[str, object]:
    """What the scripts know as `data`, ready to be written as JSON."""
    heatmap, obsm = view.heatmap, view.results.obsm
    return {
        "conditions": _labels(view.conditions),
        "genes": _labels(view.genes),
        "symbols": view.symbols and [shorten(own, _LONGEST_SYMBOL) for own in view.symbols],
        "unscored": [
            {"name": short_label(name), "reason": own.reason}
            for name, own in islice(tables.scores.unscored.items(), MOST_UNSCORED)
        ],
        "replicates": _labels(view.replicates),
        "effectTitle": view.effect_title,
        "statusTexts": STATUS_TEXTS,
        "unit": sample_unit(tables.scores),
        "conditionOrder": view.condition_order.tolist(),
        "responds": view.responds.tolist(),
        "responseWords": view.response_words,
        "table": _condition_columns(tables, view),
        "groups": _groups(tables, view),
        "axis": short_label(view.axis_title),
        "curves": [
            {
                "name": short_label(curve.name),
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
        "onTarget": _on_target(tables, view),
        "geneSets": _gene_sets(tables, view),
        "doses": _doses(tables, view),
    }


def _condition_columns(tables: Tables, view: View) -> dict[str, list[Any]]:
    """The columns of the page's table of conditions. One that holds nothing is left out."""
    obs = view.results.obs
    counts = {own: own for own in ("n_up", "n_down", "n_replicates")}
    counts["n_samples"] = f"n_{sample_unit(tables.scores)}"
    columns = {name: obs[stored].tolist() for name, stored in counts.items()}
    columns |= {own: _labels(obs[own]) for own in ("verdict", "top_up", "top_down")}
    columns["note"] = obs["note"].tolist()
    for name in ("q_value", "depth_ratio", "well_quality"):
        tested = name != "q_value" or tables.activity is not None
        if tested and obs[name].notna().any():
            columns[name] = _numbers(obs[name])
    return columns


def _groups(tables: Tables, view: View) -> dict[str, Any] | None:
    """Each condition's label under `by`."""
    if tables.subsets is None:
        return None
    column = tables.scores.condition_column(tables.subsets.column, flag("by"))
    labels = label_texts(as_labels(column.loc[view.conditions]))
    return {"title": short_label(tables.subsets.column), "labels": _labels(labels)}


def _on_target(tables: Tables, view: View) -> dict[str, list[Any]] | None:
    """The on-target table by column. `state` is a pair's status, or -1 if it is called down."""
    if (table := tables.on_target) is None:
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
        **{name: _numbers(measured[name]) for name in UNCERTAINTY},
        "rank": [None if pd.isna(rank) else int(rank) for rank in measured["rank"]],
        "unmeasured": _labels(table["target_gene"][table["gene"] == ""].unique()),
    }


def _gene_sets(tables: Tables, view: View) -> dict[str, list[Any]] | None:
    """The first rows of gene_sets.tsv, by column."""
    if tables.gene_sets is None:
        return None
    table = tables.gene_sets.head(MOST_SET_ROWS)
    return {
        "row": view.conditions.get_indexer(table["condition_id"]).tolist(),
        "state": [{"up": 1, "down": -1, "": 0}[own] for own in table["direction"]],
        "effect": _numbers(table[view.header["effects"]].max(axis=1)),
        "n_genes": table["n_genes"].tolist(),
        **{name: _labels(table[name]) for name in ("gene_set", "top_genes")},
        **{name: _numbers(table[name]) for name in UNCERTAINTY},
    }


def _doses(tables: Tables, view: View) -> dict[str, Any] | None:
    """The points of departure, and the surest curves of each shape with what draws them."""
    if not (tables.doses and view.doses and view.doses.axes):
        return None
    table = tables.doses.benchmark_doses.sort_values("q_value", kind="stable")
    table = table.iloc[table.groupby("shape").cumcount().argsort(kind="stable")[:MOST_CURVES]]
    table = table.reset_index(drop=True)
    row, gene = view.conditions.get_indexer(table["condition_id"]), table["gene"].cat.codes
    drawn: dict[str, list[Any]] = {
        own: [None] * len(row) for own in ("values", "heights", "places")
    }
    axes = {}
    for own, at in table.groupby(row).indices.items():
        axis, (ticks, labels) = view.doses.axes[own], view.doses.axes[own].ticks
        values = view.doses.points(own, gene.to_numpy()[at])
        fitted = view.doses.fitted(own, table.iloc[at], values)
        for name, parts in zip(drawn, (values, *fitted), strict=True):
            for i, part in zip(at, parts, strict=True):
                drawn[name][i] = _numbers(part)
        axes[int(own)] = {
            "title": short_label(axis.title),
            "doses": _numbers(axis.dose),
            "x": _numbers(axis.place(axis.dose)),
            "along": _numbers(axis.place(axis.along)),
            "ticks": ticks,
            "tickLabels": labels,
        }
    points = tables.doses.points_of_departure
    numbers = ("point_of_departure", "pod_low", "pod_high", "lowest_active_dose")
    return {
        "effectTitle": view.arm_effect_title,
        "axes": axes,
        "departures": {
            "row": view.conditions.get_indexer(points["condition_id"]).tolist(),
            **{name: _numbers(points[name]) for name in numbers},
            **{name: _labels(points[name]) for name in ("unit", "basis")},
        },
        "curves": {
            "row": row.tolist(),
            "gene": gene.tolist(),
            **{name: table[name].tolist() for name in ("shape", "trend", "note", "extrapolated")},
            **{name: _numbers(table[name]) for name in ("bmd", "bmd_low", "bmd_high")},
            **drawn,
        },
    }


def short_label(text: str) -> str:
    return shorten(text, _LONGEST_LABEL)


def _labels(names: Any) -> list[str]:
    """The names, cut short. The more there are, the shorter they get."""
    most = int(np.clip(_LABEL_CHARACTERS // max(1, len(names)), 24, _LONGEST_LABEL))
    return [shorten(name, most) for name in names]


def _numbers(values: Any) -> list[Any]:
    """To the three digits that the page shows; None for NaN."""
    return [float(f"{x:.3g}") if np.isfinite(x) else None for x in np.asarray(values, float)]
