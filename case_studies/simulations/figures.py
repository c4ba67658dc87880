"""The paper's two figures, with one panel for each scenario and the seeds pooled."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

_COLOURS = {"raw": "#666666", "pca": "#009E73", "lowrank": "#D55E00", "robust": "#0072B2"}


def type_s(axes: Axes, table: pd.DataFrame) -> None:
    for name, own in table.query("measure == 'type_s'").groupby("estimator", sort=False):
        curve = own.groupby("size")["value"].mean()
        style = "--" if name.endswith("uninformative") else "-"
        axes.plot(curve, style, color=_colour(name), linewidth=1.2, label=name)
    axes.set(xlabel="Pairs in the set", ylabel="True type S proportion")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if axes.get_subplotspec().is_last_col():
        axes.legend(frameon=False, fontsize=8, loc="upper left")


def correlations(axes: Axes, table: pd.DataFrame) -> None:
    groups = table.query("measure == 'correlation'").groupby("estimator", sort=False)["value"]
    names, values = zip(*groups, strict=True)
    drawn = axes.boxplot(
        values, patch_artist=True, medianprops={"color": "black"}, flierprops={"markersize": 1}
    )
    for box, name in zip(drawn["boxes"], names, strict=True):
        box.set(facecolor=_colour(name), alpha=0.5 if name.endswith("uninformative") else 0.9)
    axes.set_xticks(range(1, len(names) + 1), names, rotation=45, ha="right", fontsize=8)
    axes.set_ylabel("Correlation, per treatment")


PANELS = {"type_s": type_s, "correlations": correlations}


def draw(kind: str, table: pd.DataFrame) -> Figure:
    scenarios = table.groupby("scenario", sort=False)
    figure = Figure(figsize=(3 * scenarios.ngroups, 3.8), layout="constrained")
    panels = figure.subplots(1, scenarios.ngroups, sharey=True, squeeze=False)[0]
    for axes, (scenario, own) in zip(panels, scenarios, strict=True):
        PANELS[kind](axes, own)
        axes.set_title(scenario, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    return figure


def _colour(estimator: str) -> str:
    return _COLOURS[estimator.partition(",")[0]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=PANELS)
    parser.add_argument("tables", type=Path, nargs="+")
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    pooled = pd.concat([pd.read_csv(path, sep="\t") for path in args.tables])
    draw(args.kind, pooled).savefig(args.output, dpi=110)
