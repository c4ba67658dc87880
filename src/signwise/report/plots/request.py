"""What was asked of `plot`: the results to draw from, and a condition or gene by its name."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from signwise.calling.inputs.target_genes import find_genes
from signwise.calling.summary.entries import Summary
from signwise.io.labels import as_text, match_key
from signwise.io.stored import files
from signwise.io.stored.tables import StoredTable
from signwise.io.text.escaping import as_written
from signwise.report.tables.derived import Tables
from signwise.report.tables.pairs import RESULTS_FILE
from signwise.report.view import View
from signwise.runtime.messages import InputError, flag, listing, nearest, step


@dataclass
class PlotRequest:
    """The arguments of `plot`. Files are read, and names looked up, only as the figure needs."""

    source: Tables | str | os.PathLike[str]
    condition: str | None
    gene: str | None

    @cached_property
    def view(self) -> View:
        """Every pair's results."""
        if isinstance(self.source, Tables):
            return View(self.source.pairs)
        path = _stored(self.source, RESULTS_FILE)
        if files.stored_kind(path) != "results":
            raise InputError(f"{path} was not written by {step('evaluate')}. Run that again.")
        return View(StoredTable.open(path))

    def curves(self) -> tuple[pd.DataFrame, Summary]:
        """The CSEP curves, and the summary that goes with them."""
        if isinstance(self.source, Tables):
            return self.source.curves, self.source.summary
        return _read_curves(self.source)

    def condition_row(self) -> int:
        """The position of the one condition that `condition` names, however it is spelt."""
        view, name, where = self.view, self.condition, self._where
        if name is None and len(view.conditions) == 1:
            return 0
        if name is None:
            example = view.names[view.condition_order[0]]
            raise InputError(
                f"A volcano plot needs a condition, such as {flag('condition', example)}."
            )
        name = _label_in(view.conditions, name)
        if name in view.conditions:
            return int(view.conditions.get_loc(name))

        def key(text: str) -> list[str]:
            return [match_key(part).casefold() for part in text.split("|")]

        found = [i for i, own in enumerate(view.conditions) if key(own) == key(name)]
        found = found or [i for i, own in enumerate(view.names) if own == name]
        found = found or [i for i, own in enumerate(view.names) if key(own) == key(name)]
        ids, reasons = view.header.get("unscored_ids"), view.header.get("unscored_reasons")
        for own, reason in zip(ids or [], reasons or [], strict=True):
            if not found and key(own) == key(name):
                raise InputError(f"{own!r} has no results. {reason}")
        return _only(found, name, view.names, f"{where} has no condition")

    def labelled_rows(self) -> np.ndarray:
        """The conditions that have `condition` as a label, in their id or a column; or else all."""
        view, name, where = self.view, self.condition, self._where
        if name is None:
            return np.arange(len(view.conditions))
        obs, wanted = view.results.obs, match_key(name).casefold()
        pairs = zip(view.conditions, view.names, strict=True)
        labels = [[own, *own.split("|"), *shown.split("|")] for own, shown in pairs]
        for _, column in obs.drop(columns=["top_up", "top_down"]).select_dtypes("category").items():
            for own, text in zip(labels, column, strict=True):
                own.append(text)
        found = np.flatnonzero([wanted in {match_key(t).casefold() for t in own} for own in labels])
        if not len(found):
            existing = dict.fromkeys(text for own in labels for text in own[1:] if text)
            raise InputError(
                f"{where} has no condition with the label {name!r}. "
                + nearest(as_text(name), existing)
            )
        return found

    def gene_column(self) -> int:
        """The position of the one gene that `gene` names."""
        view, name, where = self.view, self.gene, self._where
        if name is None:
            example = view.genes[view.gene_order[0]]
            raise InputError(f"A gene plot needs a gene, such as {flag('gene', example)}.")
        name = _label_in(view.genes, name)
        return _only(
            find_genes(view.results.var, [name])[name], name, view.genes, f"{where} has no gene"
        )

    @property
    def _where(self) -> str:
        return "`source`" if isinstance(self.source, Tables) else str(self.source)


def _stored(folder: str | os.PathLike[str], name: str) -> Path:
    path = Path(folder) / name
    if not path.is_file():
        fix = f"Name the folder that {step('evaluate')} wrote."
        if path.with_name("summary.json").is_file():
            fix = f"Run {step('evaluate')} again, which writes it."
        raise InputError(f"{folder} holds no {name}. {fix}")
    return path


def _read_curves(source: str | os.PathLike[str]) -> tuple[pd.DataFrame, Summary]:
    summary_path, curves_path = (_stored(source, own) for own in ("summary.json", "curves.tsv"))
    try:
        summary = json.loads(summary_path.read_text("utf-8"))
        missing = {"keep_default_na": False, "na_values": ["", "nan"]}
        curves = pd.read_csv(curves_path, sep="\t", converters={"estimator": str}, **missing)
        names = as_written(summary["estimators"])
        return curves.assign(estimator=curves["estimator"].map(names)), summary
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"summary.json or curves.tsv in {source} is damaged. Run {step('evaluate')} again."
        ) from error


def _label_in(labels: pd.Index, name: str) -> str:
    """A name may be copied from one of our TSV files, with its escapes."""
    text = as_text(name)
    return text if text in labels else as_written(labels).get(text, text)


def _only(found: list[int], name: str, existing: pd.Index, lacking: str) -> int:
    """The one position that was found. If there is none, the message begins with `lacking`."""
    if len(found) > 1:
        raise InputError(f"{name!r} could mean {listing(existing[found])}. Name one.")
    if not found:
        raise InputError(f"{lacking} {name!r}. {nearest(name, existing)}")
    return found[0]
