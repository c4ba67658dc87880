"""Which conditions are alike: the clustered heatmap, and the similarity map."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from signwise.report.plots.labels import name_points
from signwise.report.plots.request import PlotRequest
from signwise.report.plots.style import GREY, MARKS, STYLE, UP, add_caption, label

_CELL_INCHES = 0.14
_MOST_NAMED = 50


@matplotlib.rc_context(STYLE)
def draw_heatmap(request: PlotRequest) -> Figure:
    view = request.view
    shown = view.heatmap
    rows = [label(name, 32) for name in view.names[shown.rows]]
    genes = [label(view.gene_name(gene), 24) for gene in shown.genes]
    width = 1.8 + _CELL_INCHES * max(len(genes), 12) + 0.075 * max(map(len, rows))
    height = 0.9 + _CELL_INCHES * max(len(rows), 10) + 0.075 * max(map(len, genes))
    figure = Figure(figsize=(width, height), layout="constrained")
    axes: Any = figure.subplots()
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    mesh = axes.pcolormesh(
        np.arange(len(genes) + 1) - 0.5,
        np.arange(len(rows) + 1) - 0.5,
        shown.values,
        cmap=colours,
        vmin=-shown.limit,
        vmax=shown.limit,
    )
    call = view.call[np.ix_(shown.rows, shown.genes)]
    for sign in (1, -1):
        style = MARKS[sign] | {"color": "black", "edgecolors": "white", "linewidths": 0.3}
        axes.scatter(*np.nonzero(call == sign)[::-1], s=18, **style)
    if np.isnan(shown.values).any():
        axes.scatter([], [], marker="s", color="#bbbbbb", label="too few data")
    axes.set(xlim=(-0.5, len(genes) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks(range(len(genes)), genes, rotation=90, size=7)
    axes.set_yticks(range(len(rows)), rows, size=7)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    shrink = min(1, 16 / len(rows))
    figure.colorbar(mesh, label=shown.title, extend="both", shrink=shrink, aspect=14, pad=0.02)
    figure.legend(loc="outside lower center", ncols=3, handletextpad=0.1)
    add_caption(figure, view.meaning)
    return figure


@matplotlib.rc_context(STYLE)
def draw_similarity(request: PlotRequest) -> Figure:
    view = request.view
    figure = Figure(figsize=(6.5, 5.6), layout="constrained")
    axes: Any = figure.subplots()
    points = np.asarray(view.results.obsm["X_similarity"])
    words = view.response_words
    axes.scatter(*points[~view.responds].T, s=12, fc="none", ec=GREY, lw=0.7, label=words[0])
    axes.scatter(*points[view.responds].T, s=16, marker="D", color=UP, lw=0, label=words[1])
    axes.margins(0.16)
    axes.set(xlabel="component 1 of the response patterns", ylabel="component 2")
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0.1)
    name_points(axes, points, [(i, view.names[i]) for i in view.condition_order[:_MOST_NAMED]])
    return figure
