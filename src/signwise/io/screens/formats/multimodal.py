"""One modality of a MuData, with the design that sits in the table which all modalities share."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.screens.formats import annotated
from signwise.io.screens.screen import Annotations, ReadOptions, Screen
from signwise.runtime.messages import InputError, flag, listing, nearest, warn


def from_store(name: str, root: Any, options: ReadOptions) -> Screen:
    """Open an h5mu file or a zarr store at its `root`."""
    modality, format = _choose(name, sorted(root["mod"]), options)
    screen = annotated.from_store(name, root["mod"][modality], format, options)
    if "obs" in root:
        has_map = "obsmap" in root and modality in root["obsmap"]
        stored_map = root["obsmap"][modality] if has_map else None
        _share(screen, modality, annotated.stored_annotations(name, root, "obs"), stored_map)
    return screen


def from_memory(name: str, data: Any, options: ReadOptions) -> Screen:
    """Open a MuData object."""
    modality, format = _choose(name, sorted(data.mod), options)
    screen = annotated.from_memory(name, data.mod[modality], options)
    screen.format = format
    _share(screen, modality, Annotations.from_frame(name, data.obs), data.obsmap.get(modality))
    return screen


def _choose(name: str, modalities: list[str], options: ReadOptions) -> tuple[str, str]:
    usual = modalities if len(modalities) == 1 else [m for m in modalities if m.lower() == "rna"]
    modality = options.modality or next(iter(usual), "")
    if modality not in modalities:
        problem = f"has no modality {modality!r}" if modality else f"needs a {flag('modality')}"
        raise InputError(f"{name} {problem}. {nearest(modality, modalities)}")
    return modality, f"h5mu, modality {modality} of {', '.join(modalities)}"


def _share(screen: Screen, modality: str, shared: Annotations, stored_map: Any) -> None:
    own = screen.samples
    # Found on first use, since a worker that wants only the matrix need not read any name.
    rows = cache(partial(_shared_rows, own, shared, stored_map))
    for column in shared.columns:
        if column.removeprefix(f"{modality}:") not in own.columns:
            own.columns[column] = partial(_shared_column, shared, column, rows)


def _shared_column(
    shared: Annotations, column: str, rows: Callable[[], np.ndarray], part: slice
) -> pd.Series:
    return shared.read(column).reindex(rows()[part])


def _shared_rows(own: Annotations, shared: Annotations, stored_map: Any) -> np.ndarray:
    """Each cell's row in the shared table, or -1.

    Names decide, as in mudata. `obsmap` tells cells of one name apart, but only if it agrees with
    the names, since it is left as it was when one modality is written again.
    """
    ours, theirs = np.array(own.ids(), object), np.array(shared.ids(), object)
    if stored_map is not None:
        # It counts from 1, with 0 for a cell that the modality lacks.
        places = np.ravel(stored_map[...]).astype(np.int64) - 1
        held = np.flatnonzero(places >= 0)
        if len(places) == len(theirs) and np.array_equal(np.sort(places[held]), range(len(ours))):
            rows = held[np.argsort(places[held])]
            if np.array_equal(theirs[rows], ours):
                return rows
    repeated = pd.Index(theirs)[pd.Index(theirs).duplicated()].intersection(pd.Index(ours))
    if len(repeated) and not np.array_equal(ours, theirs):
        warn(
            f"{own.name} repeats cell names ({listing(repeated, 3)}), and its obsmap does not say "
            "which is which, so they take the shared annotations in the order in which they "
            "occur. If the cells were reordered, make the names unique and write it again."
        )
    return np.asarray(_numbered(theirs).get_indexer(_numbered(ours)))


def _numbered(names: np.ndarray) -> pd.MultiIndex:
    """Each name, with how often it has occurred before."""
    return pd.MultiIndex.from_arrays([names, pd.Series(names).groupby(names).cumcount()])
