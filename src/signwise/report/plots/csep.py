"""CSEP against the size of the set, for all pairs and for each subset."""

from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from signwise.calling.catalogue import RULES
from signwise.calling.inputs.estimators import RAW
from signwise.calling.summary.entries import Summary
from signwise.calling.summary.statements import percent
from signwise.report.plots.request import PlotRequest
from signwise.report.plots.style import STYLE, label

# Okabe and Ito's palette. Dashes tell the lines apart in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (3, 3)))
_MOST_PANELS, _LEGEND_COLUMNS = 24, 5
# Below this size one disagreement swings the curve across the plot.
_FIRST_SIZE = 10


def draw_csep(request: PlotRequest) -> Figure:
    return csep_figure(*request.curves())


@matplotlib.rc_context(STYLE)
def csep_figure(curves: pd.DataFrame, summary: Summary) -> Figure:
    """Each estimator's curve from the table of curves.tsv, with the set that the rule chose."""
    figure = Figure(figsize=(6.5, 4.2 + 0.1 * len(summary["estimators"])), layout="constrained")
    axes: Any = figure.subplots()
    handles, labels = [], []
    for name, style in _styles(summary).items():
        own = curves[curves["estimator"] == name]
        chosen = summary["estimators"][name]["rules"][summary["rule"]]
        handles += axes.plot(own["size"], own["csep"], linewidth=1.5, **style)
        labels.append(f"{label(name, 28)}: {chosen['calls']:,} calls")
        limits = own.dropna(subset="upper_limit")
        axes.plot(limits["size"], limits["upper_limit"], ":_", linewidth=0.7, color=style["color"])
        if chosen["calls"]:
            axes.plot(chosen["set_size"], chosen["csep"], "o", color=style["color"], mec="white")
    if holds_out := RULES[summary["rule"]].holds_out:
        handles += axes.plot([], [], ":_", linewidth=0.7, color="black")
        labels.append(f"{percent(summary['confidence'])} upper limit")
    handles += axes.plot([], [], "o", color="black", mec="white")
    labels.append(f"set chosen by {summary['rule']}" if holds_out else "the chosen set, on average")
    level = _frame(axes, curves, summary)
    handles += axes.lines[-2:]
    labels += [f"most that the rule accepts ({percent(level)})", "pure noise (50%)"]
    axes.set_xlabel("Top-ranked pairs of condition and gene")
    axes.set_ylabel("CSEP: signs contradicted by held-out data")
    # Below the axes, the legend cannot cover a curve.
    figure.legend(handles, labels, loc="outside lower center", ncols=2, handlelength=3)
    return figure


@matplotlib.rc_context(STYLE)
def subset_figure(counts: pd.DataFrame, curves: pd.DataFrame, summary: Summary) -> Figure:
    """One panel for each of the subsets with the most calls, from the tables of `Subsets`."""
    own = counts[counts["estimator"] == summary["estimator"]]
    shown = own.sort_values(["calls", "pairs"], ascending=False, kind="stable").head(_MOST_PANELS)
    columns = min(len(shown), 4 if len(shown) <= 12 else 6)
    rows = -(-len(shown) // columns)
    styles = _styles(summary)
    # Margins are set in inches: a layout engine would take seconds to measure this many panels.
    legend = 0.2 * -(-len(styles) // _LEGEND_COLUMNS)
    width, height = max(4.0, 1.6 * columns + 0.8), 1.5 * rows + 0.8 + legend
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.65 / width, "right": 1 - 0.2 / width, "wspace": 0.2, "hspace": 0.45}
    margins |= {"bottom": 0.55 / height, "top": 1 - (0.35 + legend) / height}
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False, gridspec_kw=margins).ravel()
    drawn = curves[curves["subset"].isin(shown["subset"])]
    for axes, subset in zip(panels, shown.itertuples(), strict=False):
        part = drawn[drawn["subset"] == subset.subset]
        for name, style in styles.items():
            line = part[part["estimator"] == name]
            axes.plot(line["size"], line["csep"], linewidth=1.2, **style)
        _frame(axes, curves, summary)
        axes.set_title(f"{label(subset.subset, 16)}: {subset.calls:,}", fontsize=8, y=1)
        axes.minorticks_off()
        axes.tick_params(labelsize=7)
    for axes in panels[len(shown) :]:
        axes.set_axis_off()
    handles, labels = panels[0].lines[: len(styles)], [label(name) for name in styles]
    figure.legend(handles, labels, loc="upper center", ncols=_LEGEND_COLUMNS, frameon=False)
    figure.supxlabel("Top-ranked pairs (titles give the calls)", y=0.06 / height, fontsize=9)
    figure.supylabel("CSEP", x=0.06 / width, fontsize=9)
    return figure


def _styles(summary: Summary) -> dict[str, dict[str, Any]]:
    styles = {
        name: {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}
        for i, name in enumerate(summary["estimators"])
    }
    return styles | {RAW: {"color": "#555555", "linestyle": (0, (1, 0.8)), "zorder": 1.9}}


def _frame(axes: Any, curves: pd.DataFrame, summary: Summary) -> float:
    """Set up the axes, and mark pure noise and the highest accepted CSEP, which is returned."""
    level = RULES[summary["rule"]].accepted_csep(summary["target"])
    largest = max(_FIRST_SIZE, curves["size"].to_numpy().max(initial=0))
    axes.set_xlim(_FIRST_SIZE if largest > 100 else 1, largest)
    axes.set_xscale("log")
    axes.set_ylim(-0.005, 0.6)
    axes.xaxis.set_major_formatter(FuncFormatter(_count))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for height, dashes in ((level, "-"), (0.5, "--")):
        axes.axhline(height, color="#aaaaaa", linewidth=0.7, linestyle=dashes, zorder=0)
    return level


def _count(value: float, _position: int) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value:,.0f}"
