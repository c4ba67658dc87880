"""`plot`: a figure for a paper, from the folder of `evaluate`."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from signwise.io.stored.output import check_output, replacing
from signwise.report.plots import style
from signwise.report.plots.catalogue import PLOTS, PlotKind
from signwise.report.plots.request import PlotRequest
from signwise.report.result import Evaluation
from signwise.runtime.messages import InputError, flag, require_choice, warn


def plot(
    source: Evaluation | str | os.PathLike[str],
    kind: PlotKind,
    output: str | os.PathLike[str] | None = None,
    *,
    condition: str | None = None,
    gene: str | None = None,
) -> Figure:
    """Draw one figure of an evaluation, for a paper.

    Args:
        source: The result of `evaluate`, or the folder that it was written to.
        kind: "volcano" for one condition's genes, "gene" for one gene in each condition, "heatmap"
            for the strongest genes and conditions, "similarity" for a map of which conditions
            respond alike, or "csep" for how often held-out data contradict the top-ranked signs.
        output: A file to write, ending in .png, .svg or .pdf. By default nothing is written.
        condition: For a volcano plot, the condition to draw, by its id, such as "drug|10", or by
            its name under the `label` of `evaluate`. It is needed unless there is only one. For a
            gene plot, a label such as a drug or a target: only the conditions that have it are
            drawn. By default any of them may be.
        gene: For a gene plot, which needs it, the gene to draw. For a volcano plot, a gene to ring
            and name. By default that names only the strongest genes.

    Returns:
        The matplotlib figure, which you can change and save yourself.

    Raises:
        InputError: If the kind or the file's format is unknown, the folder is not one that
            `evaluate` wrote, or a condition or gene is needed and not found.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
        >>> figure = signwise.plot(result, "volcano", "volcano.png", condition="caffeine|10")
        >>> figure.axes[0].get_title()
        'caffeine|10'
    """
    require_choice("The kind of plot", kind, list(PLOTS))
    if output is not None:
        check_output(Path(output), [])
        if (suffix := Path(output).suffix.lower()[1:]) not in style.FORMATS:
            raise InputError(f"{output} has no known format. End it in .png, .svg or .pdf.")
    for option, value in ((flag("condition"), condition), (flag("gene"), gene)):
        if value is not None and not PLOTS[kind].selects:
            warn(f"The {kind} plot ignores {option}.")
    figure: Figure = PLOTS[kind].load()(PlotRequest(source, condition, gene))
    if output is not None:
        with replacing(Path(output)) as temporary:
            temporary.write_bytes(style.rendered(figure, suffix))
    return figure
