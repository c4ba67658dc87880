"""From a SMILES to the one structure that stands for its compound."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

from rdkit import Chem, rdBase
from rdkit.Chem.MolStandardize import rdMolStandardize

from signwise.embedding.counter_ions import COUNTER_IONS
from signwise.io.text.numbers import MISSING, PLACEHOLDERS
from signwise.runtime.messages import counted, flag, listing, warn

LONGEST_SMILES = 5000
MOST_ATOMS = 500
# Each ring that a macrocycle runs through doubles the rings that RDKit lists.
MOST_RINGS = 1500
# A fragment of this many heavy atoms could be a drug: hydroxyurea has five.
_LARGE_ATOMS = 5
_MOST_LISTED = 20


class BadSmiles(ValueError):
    """Says what is wrong, in words that follow the SMILES itself."""


class _Fragment(NamedTuple):
    """Fragments compare by their heavy atoms, and then by their SMILES to break a tie."""

    atoms: int
    as_given: str
    neutral: str


@dataclass(frozen=True)
class Parent:
    """The fragment that is kept, and what was lost that a user should hear of.

    Attributes:
        smiles: The canonical SMILES of the fragment.
        lost_larger_counter_ion: Whether a known counter-ion at least as large was set aside.
        lost_possible_drug: Whether a fragment that may itself be active was set aside.
    """

    smiles: str
    lost_larger_counter_ion: bool
    lost_possible_drug: bool


def parent_structure(smiles: str) -> str:
    """The canonical SMILES of the `parent`."""
    return parent(smiles).smiles


@lru_cache(maxsize=2**16)
def parent(smiles: str) -> Parent:
    """The largest fragment that is no known counter-ion or solvent, or else the largest of all.

    It is uncharged, and has no stereochemistry.

    Raises:
        BadSmiles: If the text is no SMILES, or the structure is past a limit.
    """
    with rdBase.BlockLogs():
        pieces = Chem.GetMolFrags(_parse(smiles), asMols=True)
        fragments = [_fragment(piece) for piece in pieces if piece.GetNumHeavyAtoms()]
        known = _counter_ions()
    kept = max(fragments, key=lambda own: (own.neutral not in known, own))
    lost = [own for own in fragments if own.neutral != kept.neutral]
    # Where all are known, as in choline salicylate, nothing says which one is the drug.
    unexplained = [own for own in lost if own.neutral not in known or kept.neutral in known]
    return Parent(
        kept.neutral,
        any(own.atoms >= max(kept.atoms, _LARGE_ATOMS) for own in lost if own not in unexplained),
        any(own.atoms >= _LARGE_ATOMS or _has_heavy_metal(own.neutral) for own in unexplained),
    )


def warn_about_lost_fragments(source: str, compounds: Iterable[tuple[str, str]]) -> None:
    """Name the compounds that lost a large part of their SMILES.

    Args:
        source: The table that holds them.
        compounds: Each compound's name, and a SMILES that `parent` accepts.
    """
    parents = [(name, parent(smiles)) for name, smiles in dict.fromkeys(compounds)]
    if salts := dict.fromkeys(name for name, own in parents if own.lost_larger_counter_ion):
        warn(
            f"{source}: {counted(len(salts), 'compound')} lost a known counter-ion at least as "
            f"large as what was kept: {listing(salts, _MOST_LISTED)}. If that is the active part, "
            "give its SMILES alone."
        )
    if mixtures := dict.fromkeys(name for name, own in parents if own.lost_possible_drug):
        warn(
            f"{source}: {counted(len(mixtures), 'compound')} lost a fragment that may be active, "
            f"since only the largest is described: {listing(mixtures, _MOST_LISTED)}. Give the "
            f"SMILES of the active part alone, or tell mixtures apart with {flag('one_hot')} or "
            f"{flag('vectors')}."
        )


def _parse(smiles: str) -> Any:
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
    graph = Chem.MolFromSmiles(core, sanitize=False)
    if graph is None or not graph.GetNumHeavyAtoms():
        raise BadSmiles("is not valid SMILES")
    # The limits come before the chemistry, whose time they bound.
    pieces = Chem.GetMolFrags(graph, asMols=True, sanitizeFrags=False)
    if max(piece.GetNumHeavyAtoms() for piece in pieces) > MOST_ATOMS:
        raise BadSmiles(f"has more than {MOST_ATOMS} heavy atoms")
    if len(Chem.GetSymmSSSR(graph)) > MOST_RINGS:
        raise BadSmiles(f"has more than {MOST_RINGS:,} rings, counting each way round a macrocycle")
    if (molecule := Chem.MolFromSmiles(core)) is None:
        raise BadSmiles("is not valid SMILES")
    return molecule


def _fragment(piece: Any) -> _Fragment:
    uncharged = rdMolStandardize.Uncharger().uncharge(piece)
    neutral = Chem.MolFromSmiles(Chem.MolToSmiles(uncharged, isomericSmiles=False))
    return _Fragment(
        piece.GetNumHeavyAtoms(),
        Chem.MolToSmiles(piece),
        Chem.MolToSmiles(neutral or piece, isomericSmiles=False),
    )


@cache
def _counter_ions() -> frozenset[str]:
    listed = {_fragment(Chem.MolFromSmiles(smiles)).neutral for smiles in COUNTER_IONS.values()}
    # Vendors often leave the charge off a metal.
    bare = {f"[{metal}{h}]" for metal in ("Na", "K", "Ca", "Mg") for h in ("", "H", "H2")}
    return frozenset(listed | bare)


def _has_heavy_metal(smiles: str) -> bool:
    """Whether an atom lies past calcium and is no halogen.

    An example is the platinum of carboplatin, when that is written as a salt.
    """
    atoms = Chem.MolFromSmiles(smiles, sanitize=False).GetAtoms()
    return any(atom.GetAtomicNum() > 20 and atom.GetSymbol() not in ("Br", "I") for atom in atoms)
