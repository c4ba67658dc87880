"""Which part of a SMILES is described, and what that may cost."""

from importlib import metadata

import anndata as ad
import numpy as np
import pytest
import rdkit
from hypothesis import given
from hypothesis import strategies as st
from rdkit import Chem
from screens import saved, scores_of, signal

import signwise
from signwise import InputError
from signwise.embedding.structures import parent_structure

METFORMIN, DIPHENHYDRAMINE = "CN(C)C(=N)NC(=N)N", "CN(C)CCOC(c1ccccc1)c1ccccc1"
PAMOATE = "[O-]C(=O)c1cc2ccccc2c(Cc2c(O)c(C([O-])=O)cc3ccccc23)c1O"
DODECAHEDRANE = "C12C3C4C5C1C6C7C2C8C3C9C4C1C5C6C2C7C8C9C12"


def embed(**smiles):
    scores = scores_of(signal(len(smiles)), list(smiles), smiles=smiles.values())
    return signwise.embed(scores, smiles="smiles", threads=1)


@pytest.mark.parametrize(
    ("drug", "others"),
    [
        (METFORMIN, PAMOATE),
        (METFORMIN, f"{METFORMIN}.{PAMOATE}.O.O"),
        ("NCCS", "O[C@@H]([C@H](O)C(O)=O)C(O)=O"),
        ("NCCS", "Cc1ccc(cc1)S([O-])(=O)=O"),
        ("NCCS", "[O-][N+]([O-])=O.[Na+]"),
        ("NCCS", "F[P-](F)(F)(F)(F)F"),
        ("NCCS", "[O-]Cl(=O)(=O)=O"),
        ("CC1OC1P(=O)([O-])[O-]", "CNC[C@H](O)[C@@H](O)[C@H](O)[C@H](O)CO"),
        ("CC1OC1P(=O)([O-])[O-]", "NC(=[NH2+])NCCC[C@H]([NH3+])C([O-])=O"),
        ("[Li+]", "[O-]C(=O)CC(O)(CC([O-])=O)C([O-])=O"),
        ("[O-]C(=O)c1ccccc1O", "[Na+]"),
    ],
)
def test_a_salt_is_its_drug_however_large_the_counter_ion(drug, others):
    assert parent_structure(f"{drug}.{others}") == parent_structure(drug)
    assert parent_structure(f"{others}.{drug}") == parent_structure(drug)


def test_compounds_that_lose_a_large_fragment_are_listed(caplog):
    embedding = embed(
        free=METFORMIN,
        hydrochloride=f"{METFORMIN}.Cl",
        embonate=f"{METFORMIN}.{PAMOATE}",
        other=f"{DIPHENHYDRAMINE}.{PAMOATE}",
        maleate=f"{DIPHENHYDRAMINE}.OC(=O)C=CC(O)=O",
        mixture=f"{DIPHENHYDRAMINE}.{METFORMIN}",
        carboplatin="N.N.[Pt+2].[O-]C(=O)C1(CCC1)C([O-])=O",
    )
    np.testing.assert_array_equal(embedding["free"].X, embedding["embonate"].X)
    assert (embedding["embonate"].X != embedding["other"].X).any()
    salts, mixtures = caplog.messages
    assert "kept: 'embonate', 'other'." in salts
    assert "described: 'carboplatin', 'mixture'." in mixtures


def test_the_versions_behind_the_descriptors_are_stored(tmp_path):
    stored = ad.read_h5ad(saved(embed(a="CCO", b="CCN"), tmp_path / "e.h5ad")).uns["signwise"]
    versions = {"rdkit": rdkit.__version__, "mordred": metadata.version("mordredcommunity")}
    assert stored["library_versions"] == versions


@pytest.mark.parametrize(
    ("smiles", "listing", "lost", "kept"),
    [
        (DODECAHEDRANE, "FindAllPathsOfLengthN", "MPC2", "Xp-1d"),
        ("[W]" + "(C)" * 17 + "C", "FindAllSubgraphsOfLengthN", "Xp-1d", "MPC2"),
    ],
)
def test_the_structure_decides_what_is_too_costly(monkeypatch, caplog, smiles, listing, lost, kept):
    sizes, real = [], getattr(Chem, listing)

    def record(molecule, bonds):
        if bonds > 3:
            sizes.append(molecule.GetNumHeavyAtoms())
        return real(molecule, bonds) if bonds <= 3 or sizes[-1] < 10 else []

    monkeypatch.setattr(Chem, listing, record)
    embedding = embed(cage=smiles, small="CCCO")
    assert set(sizes) == {4}
    assert (lost in embedding.var_names, kept in embedding.var_names) == (False, True)
    assert "failed there: 'cage'." in caplog.text


def test_a_macrocycle_with_too_many_ways_round_is_refused():
    with pytest.raises(ValueError, match="more than 1,500 rings"):
        parent_structure("c1cc2ccc1" + "c1ccc(cc1)" * 12 + "c1ccc2cc1")
    with pytest.raises(InputError, match="more than 500 heavy atoms"):
        embed(long="C" * 501, short="CC")


@given(
    st.lists(st.integers(0, 99), max_size=12),
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99)), max_size=3),
    st.integers(2, 6),
)
def test_the_bounds_hold_and_are_exact_without_rings(parents, closures, bonds):
    from signwise.embedding import graph_counts

    atoms, molecule = len(parents) + 1, Chem.RWMol()
    pairs = {(parent % atom, atom) for atom, parent in enumerate(parents, 1)}
    pairs |= {tuple(sorted((a % atoms, b % atoms))) for a, b in closures if (a - b) % atoms}
    for _ in range(atoms):
        molecule.AddAtom(Chem.Atom("W"))
    for pair in pairs:
        molecule.AddBond(*pair, Chem.BondType.SINGLE)
    for bound, listed in (
        (graph_counts.paths, Chem.FindAllPathsOfLengthN),
        (graph_counts.subgraphs, Chem.FindAllSubgraphsOfLengthN),
    ):
        excess = bound(molecule, bonds) - len(listed(molecule, bonds))
        assert excess == 0 if len(pairs) < atoms else excess >= 0
