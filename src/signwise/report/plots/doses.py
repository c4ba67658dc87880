"""One gene along the doses of each trend, with its curve and its benchmark dose."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from signwise.report.dose_curves import DoseCurves, amount_text
from signwise.report.plots.style import (
    MARKS,
    MOST_PANELS,
    REPLICATE,
    add_caption,
    label,
    panel_grid,
)
from signwise.report.view import View


def draw_doses(view: View, doses: DoseCurves, gene: int, rows: np.ndarray) -> Figure:
    """A panel for each of the trends at `rows`. Those with a curve come first."""
    curves = doses.benchmarks[doses.benchmarks["gene"] == view.genes[gene]]
    has_curve = view.conditions[rows].isin(curves["condition_id"])
    shown = rows[np.lexsort((-np.abs(view.statistic[rows, gene]), ~has_curve))][:MOST_PANELS]
    figure, panels = panel_grid([doses.axes[row].title for row in shown], height=1.95)
    for axes, row in zip(panels, shown, strict=True):
        axis, curve = doses.axes[row], curves[curves["condition_id"] == view.conditions[row]]
        axes.axhline(0, color="#bbbbbb", linewidth=0.7, zorder=0)
        points = doses.points(row, np.array([gene]))
        axes.plot(
            axis.place(axis.dose), points[0], linestyle="", ms=5, alpha=0.6, mew=0, **REPLICATE
        )
        mark = MARKS[int(view.call[row, gene])]
        title = f"{label(axis.name, 24)}\ntrend {mark['label']}"
        if len(curve):
            (heights,), ((at, low, high),) = doses.fitted(row, curve, points)
            axes.plot(axis.place(axis.along), heights, color=mark["color"], label="fitted curve")
            axes.axvspan(low, high, color="#000000", alpha=0.08, lw=0, label="BMDL to BMDU")
            axes.axvline(at, color="black", ls="--", lw=0.8, label="benchmark dose (BMD)")
            title += f"\nBMD {amount_text(curve['bmd'].iloc[0])}" * (not np.isnan(at))
            doubt = curve["note"].iloc[0] or "extrapolated" * bool(curve["extrapolated"].iloc[0])
            title += f"\n({doubt})" * bool(doubt)
        axes.set_xticks(*axis.ticks)
        axes.set_title(title, fontsize=8)
    note = f", in {len(shown):,} of {len(rows):,} series" if len(shown) < len(rows) else ""
    figure.suptitle(label(view.gene_name(gene)) + note, fontsize=10)
    figure.supylabel(view.arm_effect_title, fontsize=9)
    legend: Any = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2, handletextpad=0.4)
    add_caption(figure, view.meaning)
    return figure
