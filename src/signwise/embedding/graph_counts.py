"""Upper bounds on what Mordred would have to enumerate in a molecule, found without doing so.

Both count on the tree that the molecule unrolls into when no step may go straight back. They are
exact for a molecule without rings.
"""

from typing import Any

import numpy as np


def paths(molecule: Any, bonds: int) -> float:
    """An upper bound on the number of paths of this many bonds in an RDKit molecule."""
    tail, head = _steps(molecule)
    ending = np.ones(len(tail))
    for _ in range(bonds - 1):
        arriving = np.bincount(head, ending, molecule.GetNumAtoms())
        ending = arriving[tail] - np.roll(ending, len(tail) // 2)
    return float(ending.sum() / 2)


def subgraphs(molecule: Any, bonds: int) -> float:
    """An upper bound on the number of connected sets of this many bonds in an RDKit molecule."""
    tail, head = _steps(molecule)
    # Column k counts the branches of k bonds that start with each step. Leaving it out is one way.
    branches = np.zeros((len(tail), bonds + 1))
    branches[:, 0] = 1
    for _ in range(bonds):
        onward = _at_atoms(branches, tail, molecule.GetNumAtoms())[head]
        back = np.roll(branches, len(tail) // 2, axis=0)
        for k in range(1, bonds):  # Polynomial division takes out the step straight back.
            onward[:, k] -= (back[:, k:0:-1] * onward[:, :k]).sum(axis=1)
        branches[:, 1:] = onward[:, :-1]
    # A tree is counted once from each of its atoms.
    return float(_at_atoms(branches, tail, molecule.GetNumAtoms())[:, bonds].sum() / (bonds + 1))


def _at_atoms(branches: np.ndarray, tail: np.ndarray, atoms: int) -> np.ndarray:
    """For each atom, the ways to combine the branches that leave it, by their total size."""
    trees = np.zeros((atoms, branches.shape[1]))
    trees[:, 0] = 1
    for atom, branch in zip(tail, branches, strict=True):
        trees[atom] = np.convolve(trees[atom], branch)[: len(branch)]
    return trees


def _steps(molecule: Any) -> tuple[np.ndarray, np.ndarray]:
    """The atoms that each step leaves and reaches: every bond one way, then every bond back."""
    pairs = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()]
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    return np.concatenate([first, second]), np.concatenate([second, first])
