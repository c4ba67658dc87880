"""The labels and small tables that the page's scripts read. `payload` has the pairs' numbers."""

from typing import Any

import numpy as np

from signwise.calling.inputs.samples import sample_unit
from signwise.io.labels import made_unique
from signwise.report.page.listings import (
    CALL_TEXTS,
    UNCERTAINTY_TITLES,
    Section,
    as_listing,
    conditions_listing,
    groups_listing,
)
from signwise.report.page.payload import rounded, short_label, short_labels
from signwise.report.page.plates import plate_maps
from signwise.report.tables.derived import Tables
from signwise.report.tables.status import STATUS_TEXTS, Status, is_too_rare
from signwise.report.view import OPPOSED, View
from signwise.runtime.messages import shorten

_LONGEST_SYMBOL = 24
MOST_CURVES, _MOST_FLAGS = 2000, 20_000


def script_data(tables: Tables, view: View, sections: list[Section]) -> dict[str, Any]:
    """What the scripts know as `data`, ready to be written as JSON."""
    heatmap, obsm = view.heatmap, view.results.obsm
    states = dict(enumerate(STATUS_TEXTS)) | {-1: CALL_TEXTS["down"], 1: CALL_TEXTS["up"]}
    return {
        # The address of a view names its condition and gene, so no two may be cut to one text.
        "ids": made_unique(short_labels(view.conditions)),
        "names": short_labels(view.names) if tables.naming else None,
        "genes": made_unique(short_labels(view.genes)),
        "symbols": view.symbols and [shorten(own, _LONGEST_SYMBOL) for own in view.symbols],
        "replicates": short_labels(view.replicates),
        "effectTitle": view.effect_title,
        "uncertaintyTitles": list(UNCERTAINTY_TITLES.items()),
        "stateTexts": states,
        "tooRare": np.flatnonzero(is_too_rare(np.arange(len(Status)))).tolist(),
        "opposed": OPPOSED,
        "flags": _flags(tables, view),
        "unit": sample_unit(tables.scores),
        "conditionOrder": view.condition_order.tolist(),
        "responds": view.responds.astype(int).tolist(),
        "responseWords": view.response_words,
        "conditions": conditions_listing(tables, view),
        "listings": {own.id: own.listing for own in sections}
        | ({"groups": groups_listing(tables, view)} if tables.subsets else {}),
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
            "values": [rounded(row) for row in heatmap.values],
            "calls": view.call[np.ix_(heatmap.rows, heatmap.genes)].tolist(),
            "title": heatmap.title,
            "limit": heatmap.limit,
        },
        "map": {
            "x": rounded(obsm["X_similarity"][:, 0]),
            "y": rounded(obsm["X_similarity"][:, 1]),
            "nearest": view.conditions.get_indexer(obsm["most_alike"]["condition"]).tolist(),
            "correlation": rounded(obsm["most_alike"]["correlation"]),
        },
        "doses": _doses(tables, view),
        "plates": plate_maps(tables, view),
    }


def _flags(tables: Tables, view: View) -> dict[str, list[int]]:
    """For each reason to suspect a call, those calls as condition x number of genes + gene."""
    calls = tables.discoveries
    flags = calls.get("signwise_flag", calls["flag"])
    flagged = calls[flags != ""].head(_MOST_FLAGS)
    row, gene = view.conditions.get_indexer(flagged["condition_id"]), flagged["gene"].cat.codes
    pairs = row * len(view.genes) + gene.astype(np.int64)
    return {str(text): own.tolist() for text, own in pairs.groupby(flags, observed=True)}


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
                drawn[name][i] = rounded(part)
        axes[int(own)] = {
            "title": short_label(axis.title),
            "doses": rounded(axis.dose),
            "x": rounded(axis.place(axis.dose)),
            "along": rounded(axis.place(axis.along)),
            "ticks": ticks,
            "tickLabels": labels,
        }
    departures = {
        "condition_id": "Condition",
        "point_of_departure": "Point of departure",
        "pod_low": "Lower limit",
        "pod_high": "Upper limit",
        "lowest_active_dose": "Lowest active dose",
        "unit": "Unit",
        "basis": "Basis",
    }
    table = table.assign(
        feature=table["gene"],
        trend=table["trend"].astype(object).replace("", "none"),
        extrapolated=np.where(table["extrapolated"], "extrapolated", ""),
    )
    curves = {"condition_id": "Condition", "feature": "Gene", "shape": "Shape", "trend": "Trend"}
    curves |= {"bmd": "BMD", "bmd_low": "BMDL", "bmd_high": "BMDU"}
    curves |= {"extrapolated": "Below the doses", "doubt": "Note"}
    return {
        "effectTitle": view.arm_effect_title,
        "axes": axes,
        "departures": as_listing(view, tables.doses.points_of_departure, departures),
        "curves": as_listing(view, table.assign(doubt=table["note"]), curves),
        "drawn": drawn,
    }
