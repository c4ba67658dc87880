"""From SMILES to Mordred's 2D descriptors."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem.MolStandardize import rdMolStandardize

from signwise.io.numbers import MISSING, PLACEHOLDERS
from signwise.parallel import Map
from signwise.progress import progress

LONGEST_SMILES = 5000
MOST_ATOMS = 500
# Each enumerates a molecule's paths, which on fused rings takes exponential time. DetourMatrix
# gives up after a time-out, so its values would also depend on the machine.
_LEFT_OUT = ("DetourMatrix", "MolecularId")
_OVERFLOW = 1e15
_MOST_FAILURES = 0.1
_CLIP_AT_SD = 5


class BadSmiles(ValueError):
    """Says what is wrong, in words that follow the SMILES itself."""


def parent_structure(smiles: str) -> str:
    """The canonical SMILES of the largest fragment, uncharged and without stereochemistry."""
    smiles = smiles.strip()
    core, _, suffix = smiles.partition(" ")
    if smiles.lower() in MISSING | PLACEHOLDERS:
        raise BadSmiles("is missing")
    if len(smiles) > LONGEST_SMILES:
        raise BadSmiles(f"is longer than {LONGEST_SMILES:,} characters")
    if not (core.isascii() and core.isprintable()):
        raise BadSmiles("holds an invisible or non-ASCII character")
    # RDKit would stop at the space, and take 'CC O' for ethane.
    if suffix and not (suffix.lstrip().startswith("|") and suffix.endswith("|")):
        raise BadSmiles("holds a space")
    with rdBase.BlockLogs():
        molecule = Chem.MolFromSmiles(core)
        if molecule is None or not molecule.GetNumHeavyAtoms():
            raise BadSmiles("is not valid SMILES")
        largest = max(
            Chem.GetMolFrags(molecule, asMols=True),
            key=lambda fragment: (fragment.GetNumHeavyAtoms(), Chem.MolToSmiles(fragment)),
        )
        if largest.GetNumHeavyAtoms() > MOST_ATOMS:
            raise BadSmiles(f"has more than {MOST_ATOMS} heavy atoms")
        neutral = rdMolStandardize.Uncharger().uncharge(largest)
        parent = Chem.MolFromSmiles(Chem.MolToSmiles(neutral, isomericSmiles=False))
        return str(Chem.MolToSmiles(parent or largest, isomericSmiles=False))


def descriptors(structures: Sequence[str], mapper: Map) -> tuple[np.ndarray, list[str]]:
    """Structures x descriptors, NaN where one fails, and their names."""
    names = [str(descriptor) for descriptor in _calculator().descriptors]
    values = np.empty((len(structures), len(names)))
    with progress("Computing descriptors", total=len(structures)) as advance:
        for row, computed in zip(values, mapper(_describe, structures), strict=True):
            row[:] = computed
            advance(1)
    return values, names


def clean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop descriptors that often fail, fill the rest with their median, and clip outliers.

    Returns the cleaned columns and a mark for each one kept.
    """
    values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
    kept = np.isnan(values).mean(axis=0) <= _MOST_FAILURES
    values = values[:, kept]
    values = np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
    centre, reach = values.mean(axis=0), _CLIP_AT_SD * values.std(axis=0)
    return np.clip(values, centre - reach, centre + reach), kept


@cache
def _calculator() -> Any:
    from mordred import Calculator
    from mordred import descriptors as families

    chosen = [f for f in families.all if f.__name__.rpartition(".")[2] not in _LEFT_OUT]
    return Calculator(chosen, ignore_3D=True)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _describe(structure: str) -> np.ndarray:
    # The matrices are tiny, and each core already has a molecule of its own.
    with warnings.catch_warnings(), rdBase.BlockLogs(), _thread_pools().limit(limits=1):
        warnings.simplefilter("ignore")
        result = _calculator()(Chem.MolFromSmiles(structure))
    return np.array(list(result.fill_missing(np.nan)), np.float64)
