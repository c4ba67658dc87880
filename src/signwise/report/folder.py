"""Writes the folder of `evaluate`, whole or not at all. Only the workbook may be missing."""

import errno
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from signwise.io.labels import made_unique
from signwise.io.stored.h5ad_writer import write_h5ad
from signwise.io.stored.json_writer import json_text
from signwise.io.stored.output import check_output, replacing_together
from signwise.io.text.escaping import safe_file_name, write_tsv
from signwise.report.formats import LONG_TABLES, LongTableFormat
from signwise.report.long_table import write_long_table
from signwise.report.methods.text import methods_text
from signwise.report.page.page import render
from signwise.report.plots.csep import csep_figure, subset_figure
from signwise.report.plots.style import rendered
from signwise.report.tables.derived import Tables
from signwise.report.tables.pairs import RESULTS_FILE, slimmed
from signwise.runtime.messages import shorten, warn
from signwise.runtime.progress import progress
from signwise.runtime.stopping import stop_if_signalled

_Writer = Callable[[Path], object]
_WORKBOOK = "supplement.xlsx"
# The beginnings of the names of files that one run may write and the next may not.
_OPTIONAL = (
    "discoveries_",
    "subset",
    "on_target",
    "on_off",
    "by_gene",
    "gene_sets",
    "all_pairs",
    "benchmark_",
    "points_",
)


def write_folder(
    tables: Tables,
    folder: Path,
    command: str | None,
    long_table: LongTableFormat | None,
    *,
    slim: bool,
) -> None:
    """Write every file of an evaluation, and remove the optional files of an earlier one.

    Args:
        tables: What to write.
        folder: Where to write it.
        command: The command line to record, if there was one.
        long_table: The format of the table of all pairs, or None to leave it out.
        slim: Whether to leave the optional layers out of results.h5ad.
    """
    writers = _writers(tables, command, long_table, slim=slim)
    inputs = [Path(tables.scores.name), *(Path(fit.source) for fit in tables.fits)]
    for name in writers:
        check_output(folder / name, inputs)
    earlier = [*_earlier_files(folder), _WORKBOOK]
    _write_together(folder, writers)
    for path in (folder / name for name in earlier if name not in writers):
        if path.is_file() and not any(i.exists() and i.samefile(path) for i in inputs):
            path.unlink()


def _writers(
    tables: Tables, command: str | None, long_table: LongTableFormat | None, *, slim: bool
) -> dict[str, _Writer]:
    """By file name. The files appear in this order, so the report is the newest, for `make`."""
    figures = _figures(tables)
    writers: dict[str, _Writer] = {
        **{name: partial(write_tsv, table) for name, table in _tsv_tables(tables).items()},
        **{name: partial(Path.write_bytes, data=data) for name, data in figures.items()},
        RESULTS_FILE: lambda path: write_h5ad(
            slimmed(tables.pairs) if slim else tables.pairs, path
        ),
        _WORKBOOK: partial(_write_workbook, tables),
        "methods.txt": _text(lambda: methods_text(tables, command)),
    }
    if long_table:
        writers[LONG_TABLES[long_table]] = lambda path: write_long_table(
            tables.pairs, tables.scores, long_table, path
        )
    writers["summary.json"] = _text(lambda: json_text({**tables.summary, "files": list(writers)}))
    writers["report.html"] = _text(lambda: render(tables, figures["csep.svg"], command))
    return writers


def _write_together(folder: Path, writers: dict[str, _Writer]) -> None:
    """Write to temporary files, and give them their names only once all are complete.

    A workbook that fails is taken out of `writers`.
    """
    outputs = replacing_together([folder / name for name in writers])
    with progress("Writing", total=len(writers)) as advance, outputs as temporaries:
        for name, temporary in list(zip(writers, temporaries, strict=True)):
            try:
                writers[name](temporary)
            except Exception as error:
                stop_if_signalled()
                disk_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
                if name == _WORKBOOK and not disk_full:
                    why = shorten(f"{type(error).__name__}: {error}".rstrip(": "), 200)
                    warn(f"{folder / name} was not written ({why}). The TSV files hold its tables.")
                    del writers[name]
                    temporaries.remove(temporary)
                elif isinstance(error, OSError):
                    # The message should name the user's file, and not the temporary one.
                    raise OSError(
                        error.errno, error.strerror or str(error), str(folder / name)
                    ) from error
                else:
                    raise
            advance(1)


def _write_workbook(tables: Tables, path: Path) -> None:
    # Imported here, so that a broken openpyxl costs only the workbook.
    from signwise.report.workbook import write_workbook

    write_workbook(tables, path)


def _text(make: Callable[[], str]) -> Callable[[Path], int]:
    return lambda path: path.write_bytes(make().encode(errors="replace"))


def _tsv_tables(tables: Tables) -> dict[str, pd.DataFrame]:
    others = list(tables.sets)[1:]
    stems = made_unique(safe_file_name(name) for name in others)
    found = {"curves.tsv": tables.curves, "discoveries.tsv": tables.discoveries}
    for stem, name in zip(stems, others, strict=True):
        found[f"discoveries_{stem}.tsv"] = tables.sets[name]
    found["conditions.tsv"] = tables.condition_table
    for name in ("on_target", "gene_sets", "by_gene", "on_off"):
        if (table := getattr(tables, name)) is not None:
            found[f"{name}.tsv"] = table
    if doses := tables.doses:
        found["benchmark_doses.tsv"] = doses.benchmark_doses
        found["points_of_departure.tsv"] = doses.points_of_departure
    if subsets := tables.subsets:
        found["subsets.tsv"] = subsets.counts
        found["subset_curves.tsv"] = subsets.curves
        found["subset_discoveries.tsv"] = subsets.discoveries
    return found


def _figures(tables: Tables) -> dict[str, bytes]:
    figures = {"csep": csep_figure(tables.curves, tables.summary)}
    if subsets := tables.subsets:
        figures["subsets"] = subset_figure(subsets.counts, subsets.curves, tables.summary)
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
