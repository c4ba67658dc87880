"""Writes the folder of `evaluate`, whole or not at all."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from signwise.evaluation.presentation.methods import methods_text
from signwise.evaluation.presentation.plots.csep import csep_figure, subset_figure
from signwise.evaluation.presentation.plots.style import rendered
from signwise.evaluation.presentation.report.page import render
from signwise.evaluation.presentation.tables.pairs import RESULTS_FILE, write_long_table
from signwise.evaluation.presentation.workbook import write_workbook
from signwise.io.labels import made_unique
from signwise.io.stored.h5ad_writer import write_h5ad
from signwise.io.stored.json_writer import json_text
from signwise.io.stored.output import check_output, replacing_together
from signwise.io.text.escaping import safe_file_name, write_tsv
from signwise.progress import progress

if TYPE_CHECKING:
    from signwise.evaluation.result import Evaluation

LONG_TABLES = {"parquet": "all_pairs.parquet", "tsv": "all_pairs.tsv.gz"}
# Files that one run may write and the next may not.
_OPTIONAL = ("discoveries_", "subset", "on_target", "all_pairs")


def write_folder(
    evaluation: Evaluation, folder: Path, command: str | None, long_table: str | None
) -> None:
    figures = _figures(evaluation)
    writers: dict[str, Callable[[Path], Any]] = {
        **{name: partial(write_tsv, table) for name, table in _tables(evaluation).items()},
        **{name: partial(Path.write_bytes, data=data) for name, data in figures.items()},
        RESULTS_FILE: lambda path: write_h5ad(evaluation.results, path),
        "supplement.xlsx": partial(write_workbook, evaluation),
        "methods.txt": _text(lambda: methods_text(evaluation, command)),
    }
    if long_table:
        writers[LONG_TABLES[long_table]] = partial(write_long_table, evaluation, long_table)
    writers["summary.json"] = _text(
        lambda: json_text({**evaluation.summary, "files": list(writers)})
    )
    writers["report.html"] = _text(lambda: render(evaluation, figures, command))

    inputs = [Path(evaluation.scores.name), *(Path(fit.source) for fit in evaluation.fits)]
    for name in writers:
        check_output(folder / name, inputs)
    stale = [folder / name for name in _earlier_files(folder) if name not in writers]
    # Renamed in this order, so the report comes last, as `make` expects.
    outputs = replacing_together([folder / name for name in writers])
    with progress("Writing", total=len(writers)) as advance, outputs as temporaries:
        places = dict(zip(writers, temporaries, strict=True))
        for name, write in writers.items():
            try:
                write(places[name])
            except OSError as error:
                raise OSError(
                    error.errno, error.strerror or str(error), str(folder / name)
                ) from error
            advance(1)
    for path in stale:
        if path.is_file() and not any(i.exists() and i.samefile(path) for i in inputs):
            path.unlink()


def _text(make: Callable[[], str]) -> Callable[[Path], int]:
    return lambda path: path.write_bytes(make().encode(errors="replace"))


def _tables(evaluation: Evaluation) -> dict[str, pd.DataFrame]:
    others = list(evaluation.sets)[1:]
    stems = made_unique(safe_file_name(name) for name in others)
    tables = {"curves.tsv": evaluation.curves, "discoveries.tsv": evaluation.discoveries}
    for stem, name in zip(stems, others, strict=True):
        tables[f"discoveries_{stem}.tsv"] = evaluation.sets[name]
    tables["conditions.tsv"] = evaluation.condition_table
    if evaluation.on_target is not None:
        tables["on_target.tsv"] = evaluation.on_target
    if subsets := evaluation.subsets:
        tables["subsets.tsv"] = subsets.counts
        tables["subset_curves.tsv"] = subsets.curves
        tables["subset_discoveries.tsv"] = subsets.discoveries
    return tables


def _figures(evaluation: Evaluation) -> dict[str, bytes]:
    figures = {"csep": csep_figure(evaluation.curves, evaluation.summary)}
    if subsets := evaluation.subsets:
        figures["subsets"] = subset_figure(subsets.counts, subsets.curves, evaluation.summary)
    return {
        f"{stem}.{kind}": rendered(figure, kind)
        for stem, figure in figures.items()
        for kind in ("png", "svg")
    }


def _earlier_files(folder: Path) -> list[str]:
    """What an earlier run wrote here, which must not be mistaken for part of this one."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "summary.json").read_text())
        return [n for n in earlier["files"] if Path(n).name == n and n.startswith(_OPTIONAL)]
    return []
