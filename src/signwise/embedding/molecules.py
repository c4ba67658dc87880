"""Mordred's 2D descriptors of the parent structures."""

import os
import threading
import warnings
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from importlib import metadata
from typing import Any

import numpy as np
from rdkit import Chem, rdBase

from signwise.embedding import graph_counts
from signwise.runtime.messages import counted, listing, warn
from signwise.runtime.parallel import Map
from signwise.runtime.progress import progress

# The modules that descriptors depend on, and the distributions that hold them.
LIBRARIES = {"rdkit": "rdkit", "mordred": "mordredcommunity"}
# Each enumerates a molecule's paths, which on fused rings takes exponential time. DetourMatrix
# gives up after a time-out, so its values would also depend on the machine.
_LEFT_OUT = ("DetourMatrix", "MolecularId")
# PathCount lists the paths of up to 10 bonds, Chi the subgraphs of up to 7 and KappaShapeIndex
# those of up to 3, in a time that grows as the square of their number.
_PATH_BONDS, _MOST_PATHS = 10, 10_000
_SUBGRAPH_BONDS, _KAPPA_BONDS, _MOST_SUBGRAPHS = 7, 3, 20_000
# A value this large counts as a failure, and a descriptor that fails in over this share of the
# structures is dropped.
_OVERFLOW, _MOST_FAILURES = 1e15, 0.1
# Values are clipped at this many standard deviations, so that one odd compound does not dominate.
_CLIP_AT_SD = 5
# Mordred keeps the molecule in hand on its calculator and descriptors, and the settings of
# `_describe` hold for the whole process. A Dask worker's threads must therefore take turns.
_ONE_AT_A_TIME = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not be born with another thread's lock held.
    os.register_at_fork(
        before=_ONE_AT_A_TIME.acquire,
        after_in_parent=_ONE_AT_A_TIME.release,
        after_in_child=_ONE_AT_A_TIME.release,
    )


def descriptors(structures: Sequence[str], mapper: Map) -> tuple[np.ndarray, list[str]]:
    """Compute the descriptors of the `structures`, on the workers of `mapper`.

    Returns:
        A row for each structure, with NaN where a descriptor fails or would take too long; and the
        names of the descriptors.
    """
    names = list(_names(_calculator(())))
    values = np.empty((len(structures), len(names)))
    with progress("Computing descriptors", total=len(structures)) as advance:
        for row, computed in zip(values, mapper(_describe, structures), strict=True):
            row[:] = computed
            advance(1)
    return values, names


def library_versions() -> dict[str, str]:
    """The version of each of the `LIBRARIES`."""
    return {"rdkit": rdBase.rdkitVersion, "mordred": metadata.version(LIBRARIES["mordred"])}


def warn_about_costly(source: str, compounds: Iterable[tuple[str, str]]) -> None:
    """Name the compounds for which some descriptors are not computed.

    Args:
        source: The table that holds them.
        compounds: Each compound's name and parent structure.
    """
    found = {name: _too_costly(structure) for name, structure in dict.fromkeys(compounds)}
    if names := [name for name, families in found.items() if families]:
        families = " and ".join(sorted({family for own in found.values() for family in own}))
        warn(
            f"{source}: the {families} descriptors would take too long for "
            f"{counted(len(names), 'compound')} with very many fused rings or branches, and count "
            f"as failed there: {listing(names)}. The other descriptors are computed."
        )


def clean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop descriptors that often fail, fill the rest with their median, and clip outliers.

    Returns:
        The cleaned columns, and for each column of `values` whether it was kept.
    """
    values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
    kept = np.isnan(values).mean(axis=0) <= _MOST_FAILURES
    values = values[:, kept]
    values = np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
    centre, reach = values.mean(axis=0), _CLIP_AT_SD * values.std(axis=0)
    return np.clip(values, centre - reach, centre + reach), kept


@lru_cache(maxsize=2**16)
def _too_costly(structure: str) -> tuple[str, ...]:
    """The families to skip. The structure decides and not a clock, so every machine agrees."""
    molecule = Chem.MolFromSmiles(structure, sanitize=False)
    costly = {
        "Chi": graph_counts.subgraphs(molecule, _SUBGRAPH_BONDS) > _MOST_SUBGRAPHS,
        "KappaShapeIndex": graph_counts.subgraphs(molecule, _KAPPA_BONDS) > _MOST_SUBGRAPHS,
        "PathCount": graph_counts.paths(molecule, _PATH_BONDS) > _MOST_PATHS,
    }
    return tuple(family for family, skipped in costly.items() if skipped)


@cache
def _calculator(skipped: tuple[str, ...]) -> Any:
    from mordred import Calculator
    from mordred import descriptors as families

    left_out = (*_LEFT_OUT, *skipped)
    chosen = [f for f in families.all if f.__name__.rpartition(".")[2] not in left_out]
    return Calculator(chosen, ignore_3D=True)


@cache
def _names(calculator: Any) -> list[str]:
    return [str(descriptor) for descriptor in calculator.descriptors]


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _describe(structure: str) -> np.ndarray:
    with _ONE_AT_A_TIME:
        calculator, wanted = _calculator(_too_costly(structure)), _names(_calculator(()))
        # The matrices are tiny, and each core already has a molecule of its own.
        with warnings.catch_warnings(), rdBase.BlockLogs(), _thread_pools().limit(limits=1):
            warnings.simplefilter("ignore")
            result = calculator(Chem.MolFromSmiles(structure)).fill_missing(np.nan)
        computed = dict(zip(_names(calculator), result, strict=True))
    return np.array([computed.get(name, np.nan) for name in wanted], np.float64)
