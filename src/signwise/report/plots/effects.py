"""One condition's genes as a volcano plot, and one gene in each condition."""

from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from signwise.report.plots.doses import draw_doses
from signwise.report.plots.labels import name_points
from signwise.report.plots.request import PlotRequest
from signwise.report.plots.style import (
    MARKS,
    MOST_PANELS,
    REPLICATE,
    STYLE,
    UNJUDGED,
    add_caption,
    label,
    panel_grid,
)
from signwise.report.tables.status import STATUS_TEXTS, Status, is_too_rare
from signwise.report.view import OPPOSED, DoseCurve, View
from signwise.runtime.messages import warn

_NAMED_EACH_WAY = 10
# As many as fit on a page.
_MOST_ROWS = 50
# More points than this make a vector file slow to open, so they become an image inside it.
_MOST_VECTOR_POINTS = 5000


@matplotlib.rc_context(STYLE)
def draw_volcano(request: PlotRequest) -> Figure:
    """A gene that was asked for is ringed and labelled first, then the strongest calls each way."""
    named = [] if request.gene is None else [request.gene_column()]
    view, row = request.view, request.condition_row()
    figure = Figure(figsize=(5, 4.6), layout="constrained")
    axes: Any = figure.subplots()
    order = view.genes_of(row)
    order = order[np.isfinite(view.effect[row, order]) & ~is_too_rare(view.status[row, order])]
    points = np.column_stack([view.effect[row, order], np.abs(view.statistic[row, order])])
    call, judged = view.call[row, order], view.status[row, order] <= Status.CALLED
    for style, chosen in _kinds(call, judged):
        axes.scatter(
            *points[chosen].T,
            s=16 if call[chosen].any() else 7,
            alpha=0.85 if call[chosen].any() else 0.45,
            linewidths=0.6 if style is UNJUDGED else 0,
            rasterized=chosen.sum() > _MOST_VECTOR_POINTS,
            **{**style, "label": f"{style['label']} ({chosen.sum():,})"},
        )
    reach = 1.25 * (np.abs(points[:, 0]).max(initial=0) or 1)
    axes.set(xlim=(-reach, reach), ylim=(0, 1.1 * (points[:, 1].max(initial=0) or 1)))
    axes.set(xlabel=view.effect_title, ylabel="confidence in the sign (|statistic|)")
    axes.set_title(label(view.names[row], 48), fontsize=10)
    if len(order):
        figure.legend(loc="outside lower center", ncols=3, handletextpad=0.1)
    add_caption(figure, _caption(view, call, points[:, 0]))
    strongest = [np.flatnonzero(call == sign)[:_NAMED_EACH_WAY] for sign in (1, -1)]
    if not call.any():
        strongest = [np.flatnonzero(judged)[:_NAMED_EACH_WAY]]
    asked = np.flatnonzero(np.isin(order, named))
    if len(asked):
        axes.plot(*points[asked].T, "o", ms=7, mfc="none", mec="black", mew=0.7)
    wanted = dict.fromkeys([*asked, *np.sort(np.concatenate(strongest))])
    name_points(axes, points, [(i, view.gene_name(order[i])) for i in wanted], asked=len(asked))
    for gene in np.setdiff1d(np.array(named, int), order):
        reason = STATUS_TEXTS[view.status[row, gene]]
        warn(f"{view.genes[gene]!r} is not drawn. In this condition it is {reason}.")
    return figure


@matplotlib.rc_context(STYLE)
def draw_gene(request: PlotRequest) -> Figure:
    """The gene in the conditions asked for, or in the strongest of them if they are too many."""
    view, gene, rows = request.view, request.gene_column(), request.labelled_rows()
    if view.doses and len(trends := rows[np.isin(rows, list(view.doses.axes))]):
        return draw_doses(view, view.doses, gene, trends)
    curves = [
        replace(own, rows=own.rows[kept], x=own.x[kept])
        for own in view.curves
        if (kept := np.isin(own.rows, rows)).any()
    ]
    if any(len(own.rows) > 1 for own in curves):
        figure, shown = _curves(view, gene, curves)
    else:
        figure, shown = _rows(view, gene, rows)
    note = f", in {len(shown):,} of {len(rows):,} conditions" if len(shown) < len(rows) else ""
    figure.suptitle(label(view.gene_name(gene)) + note, fontsize=10)
    kinds = _kinds(view.call[shown, gene], view.status[shown, gene] <= Status.CALLED)
    styles = [*(style for style, _ in kinds), *[REPLICATE] * bool(view.replicates)]
    handles = [Line2D([], [], linestyle="", markersize=5, **style) for style in styles]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, handletextpad=0.1)
    add_caption(figure, _caption(view, view.call[shown, gene], view.effect[shown, gene]))
    return figure


def _caption(view: View, call: np.ndarray, effect: np.ndarray) -> str:
    return " ".join(filter(None, [view.meaning, OPPOSED * bool((call * effect < 0).any())]))


def _rows(view: View, gene: int, rows: np.ndarray) -> tuple[Figure, np.ndarray]:
    """A line for each condition. Returns the figure, and the conditions that it shows."""
    order = np.lexsort((-np.abs(view.statistic[rows, gene]), view.call[rows, gene] == 0))
    rows = rows[order[:_MOST_ROWS]]
    rows = rows[np.argsort(np.nan_to_num(view.effect[rows, gene]), kind="stable")]
    figure = Figure(figsize=(5.5, 1.7 + 0.16 * max(len(rows), 8)), layout="constrained")
    axes: Any = figure.subplots()
    _draw(axes, view, gene, rows, np.arange(len(rows)), upright=False)
    axes.axvline(0, color="#bbbbbb", linewidth=0.7, zorder=0)
    axes.set_yticks(range(len(rows)), [label(name, 32) for name in view.names[rows]], size=8)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.set(ylim=(-0.7, len(rows) - 0.3), xlabel=f"{view.effect_title} (mean{view.error_title})")
    return figure, rows


def _curves(view: View, gene: int, curves: list[DoseCurve]) -> tuple[Figure, np.ndarray]:
    """A panel for each dose or time curve. Returns the figure, and the conditions that it shows."""

    def strength(rows: np.ndarray) -> tuple[bool, float]:
        return bool(view.call[rows, gene].any()), float(np.abs(view.statistic[rows, gene]).max())

    curves = sorted(curves, key=lambda own: strength(own.rows), reverse=True)[:MOST_PANELS]
    figure, panels = panel_grid([view.axis_title] * len(curves), height=1.55)
    for axes, curve in zip(panels, curves, strict=True):
        axes.axhline(0, color="#bbbbbb", linewidth=0.7, zorder=0)
        axes.plot(curve.x, view.effect[curve.rows, gene], color="#555555", linewidth=0.8, zorder=1)
        _draw(axes, view, gene, curve.rows, curve.x, upright=True)
        axes.set_xticks(curve.ticks, curve.tick_labels)
        axes.set_title(label(curve.name, 22), fontsize=8)
    figure.supylabel(f"{view.effect_title}\n(mean{view.error_title})", fontsize=9, ma="center")
    return figure, np.concatenate([own.rows for own in curves])


def _draw(
    axes: Any, view: View, gene: int, rows: np.ndarray, place: np.ndarray, *, upright: bool
) -> None:
    """Each replicate, and the mean with its error, at these places along the other axis."""

    def at(along: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (along, values) if upright else (values, along)

    for held, values in view.replicates.values():
        by_condition = np.full(len(view.conditions), np.nan, values.dtype)
        by_condition[held] = values[:, gene]
        points = at(place if upright else place - 0.25, by_condition[rows])
        axes.plot(*points, ".", color="#333333", ms=5, alpha=0.6, mew=0)
    for style, chosen in _kinds(view.call[rows, gene], view.status[rows, gene] <= Status.CALLED):
        error = {"yerr" if upright else "xerr": np.nan_to_num(view.error[rows[chosen], gene])}
        means = at(place[chosen], view.effect[rows[chosen], gene])
        axes.errorbar(*means, linestyle="", markersize=4.5, elinewidth=0.9, **error, **style)


def _kinds(call: np.ndarray, judged: np.ndarray) -> list[tuple[dict[str, Any], np.ndarray]]:
    """Each style that is needed, with its points. Calls come last, and so lie on top."""
    kinds = [(UNJUDGED, ~judged), *((MARKS[s], judged & (call == s)) for s in (0, -1, 1))]
    return [(style, chosen) for style, chosen in kinds if chosen.any()]
