"""`plot`: a figure for a paper, from the folder of `evaluate`."""

from __future__ import annotations

import json
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from signwise.errors import InputError, listing, nearest, require_choice
from signwise.evaluation.presentation.plots import alike, csep, effects, style
from signwise.evaluation.presentation.tables.on_target import find_genes
from signwise.evaluation.presentation.tables.pairs import RESULTS_FILE
from signwise.evaluation.presentation.view import View
from signwise.evaluation.result import Evaluation
from signwise.io.labels import as_text, match_key
from signwise.io.stored import files
from signwise.io.stored.output import check_output, replacing
from signwise.io.text.escaping import as_written

logger = logging.getLogger(__name__)

KINDS = ("volcano", "gene", "heatmap", "similarity", "csep")


def plot(
    source: Evaluation | str | os.PathLike[str],
    kind: str,
    output: str | os.PathLike[str] | None = None,
    *,
    condition: str | None = None,
    gene: str | None = None,
) -> Figure:
    """Draw one figure of an evaluation.

    Args:
        source: The result of `evaluate`, or the folder that it was written to.
        kind: "volcano", "gene", "heatmap", "similarity" or "csep".
        output: A file to write, ending in .png, .svg or .pdf.
        condition: The `condition_id` of a volcano plot. For a gene plot, a label such as a drug or
            a target: only the conditions that have it are drawn.
        gene: The gene of a gene plot, or one to name in a volcano plot.

    Returns:
        The matplotlib figure.
    """
    require_choice("The kind of plot", kind, KINDS)
    if output is not None:
        check_output(Path(output), [])
        if (suffix := Path(output).suffix.lower()[1:]) not in style.FORMATS:
            raise InputError(f"{output} has no known format. End it in .png, .svg or .pdf.")
    if condition is not None and kind not in ("volcano", "gene"):
        logger.warning(f"The {kind} plot ignores --condition.")
    if gene is not None and kind not in ("volcano", "gene"):
        logger.warning(f"The {kind} plot ignores --gene.")
    if kind == "csep":
        figure = csep.csep_figure(*_curves(source))
    else:
        figure = _of_pairs(source, kind, condition, gene)
    if output is not None:
        with replacing(Path(output)) as temporary:
            temporary.write_bytes(style.rendered(figure, suffix))
    return figure


def _of_pairs(source: Any, kind: str, condition: str | None, gene: str | None) -> Figure:
    if isinstance(source, Evaluation):
        view, where = View(source.results), "The evaluation"
    else:
        path = _stored(source, RESULTS_FILE)
        if files.stored_kind(path) != "results":
            raise InputError(f"{path} was not written by `signwise evaluate`. Run that again.")
        view, where = View(files.read(path)), str(source)
    if kind == "volcano":
        named = [] if gene is None else [_gene(view, gene, where)]
        return effects.volcano_figure(view, _condition(view, condition, where), named)
    if kind == "gene":
        return effects.gene_figure(
            view, _gene(view, gene, where), _labelled(view, condition, where)
        )
    return alike.heatmap_figure(view) if kind == "heatmap" else alike.similarity_figure(view)


def _stored(folder: Any, name: str) -> Path:
    path = Path(folder) / name
    if not path.is_file():
        fix = "Name the folder that `signwise evaluate` wrote."
        if path.with_name("summary.json").is_file():
            fix = "Run `signwise evaluate` again, which writes it."
        raise InputError(f"{folder} holds no {name}. {fix}")
    return path


def _curves(source: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    if isinstance(source, Evaluation):
        return source.curves, source.summary
    summary_path, curves_path = (_stored(source, own) for own in ("summary.json", "curves.tsv"))
    try:
        summary = json.loads(summary_path.read_text("utf-8"))
        missing = {"keep_default_na": False, "na_values": ["", "nan"]}
        curves = pd.read_csv(curves_path, sep="\t", converters={"estimator": str}, **missing)
        names = as_written(summary["estimators"])
        return curves.assign(estimator=curves["estimator"].map(names)), summary
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"summary.json or curves.tsv in {source} is damaged. Run `signwise evaluate` again."
        ) from error


def _label_in(labels: pd.Index, name: str) -> str:
    """A name may be copied from one of our TSV files, with its escapes."""
    text = as_text(name)
    return text if text in labels else as_written(labels).get(text, text)


def _condition(view: View, name: str | None, where: str) -> int:
    if name is None and len(view.conditions) == 1:
        return 0
    if name is None:
        example = view.conditions[view.condition_order[0]]
        raise InputError(f"A volcano plot needs a condition, such as --condition {example!r}.")
    name = _label_in(view.conditions, name)
    if name in view.conditions:
        return int(view.conditions.get_loc(name))

    def key(text: str) -> list[str]:
        return [match_key(part).casefold() for part in text.split("|")]

    found = [i for i, own in enumerate(view.conditions) if key(own) == key(name)]
    unscored = (view.header.get(f"unscored_{own}", []) for own in ("ids", "reasons"))
    for own, reason in zip(*unscored, strict=True):
        if not found and key(own) == key(name):
            raise InputError(f"{own!r} has no results. {reason}")
    return _only(found, name, view.conditions, f"{where} has no condition")


def _labelled(view: View, name: str | None, where: str) -> np.ndarray:
    """The conditions that have this label, in their id or in one of their own columns."""
    if name is None:
        return np.arange(len(view.conditions))
    obs, wanted = view.results.obs, match_key(name).casefold()
    labels = [[name, *name.split("|")] for name in view.conditions]
    for _, column in obs.drop(columns=["top_up", "top_down"]).select_dtypes("category").items():
        for own, text in zip(labels, column, strict=True):
            own.append(text)
    found = np.flatnonzero([wanted in {match_key(t).casefold() for t in own} for own in labels])
    if not len(found):
        existing = dict.fromkeys(text for own in labels for text in own[1:] if text)
        raise InputError(
            f"{where} has no condition with the label {name!r}. {nearest(as_text(name), existing)}"
        )
    return found


def _gene(view: View, name: str | None, where: str) -> int:
    if name is None:
        example = view.genes[view.gene_order[0]]
        raise InputError(f"A gene plot needs a gene, such as --gene {example!r}.")
    name = _label_in(view.genes, name)
    return _only(
        find_genes(view.results.var, [name])[name], name, view.genes, f"{where} has no gene"
    )


def _only(found: list[int], name: str, existing: pd.Index, lacking: str) -> int:
    if len(found) > 1:
        raise InputError(f"{name!r} could mean {listing(existing[found])}. Name one.")
    if not found:
        raise InputError(f"{lacking} {name!r}. {nearest(name, existing)}")
    return found[0]
