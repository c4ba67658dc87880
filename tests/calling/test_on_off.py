"""Genes that only the treated samples have, or only the controls."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st

import signwise
from signwise.calling.on_off import one_sided

DESIGN = {"treatment": "drug", "control": "DMSO", "replicate": "rep", "method": "difference"}


def proteome(seed=0, *, planted=True):
    """Faint proteins go missing by chance. A removes P300, and B alone has P301."""
    rng = np.random.default_rng(seed)
    rows = [(drug, f"r{r}") for drug in ("DMSO", *"ABCD") for r in range(4)]
    obs = pd.DataFrame(rows, [f"s{i}" for i in range(len(rows))], ["drug", "rep"])
    values = np.linspace(18, 30, 400) + rng.normal(0, 0.2, (len(obs), 400))
    values[rng.random(values.shape) > 1 / (1 + np.exp(-2 * (values - 20)))] = np.nan
    if planted:
        values[obs["drug"] == "A", 300] = values[obs["drug"] != "B", 301] = np.nan
    return AnnData(values, obs, pd.DataFrame(index=[f"P{i}" for i in range(400)]))


def evaluated(scores):
    return signwise.evaluate(scores, signwise.fit(scores, model="raw"))


def sure(result):
    table = result.on_off
    rows = [] if table is None else table[table["q_value"] <= 0.1].itertuples()
    return sorted((own.condition_id, own.gene, own.direction, own.n_one_sided) for own in rows)


def test_a_protein_that_vanishes_or_appears_is_listed_with_a_warning(tmp_path):
    result = evaluated(signwise.zscore(proteome(), **DESIGN))
    assert sure(result) == [("A", "P300", "off", 4), ("B", "P301", "on", 4)]
    assert result.on_off["level"][:2].tolist() == pytest.approx([27, 27], abs=0.4)
    assert any("'P300 in A'" in own for own in result.warnings)
    result.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "on_off.tsv", sep="\t")) == len(result.on_off)
    assert "On or off" in pd.read_excel(tmp_path / "supplement.xlsx", sheet_name=None)


def test_merged_jobs_list_the_same():
    jobs = [signwise.zscore(proteome(), where=f"rep=r{r}", **DESIGN) for r in range(4)]
    whole = evaluated(signwise.zscore(proteome(), **DESIGN))
    pd.testing.assert_frame_equal(evaluated(signwise.merge(jobs)).on_off, whole.on_off)


def test_faint_proteins_that_go_missing_by_chance_get_no_warning():
    results = [evaluated(signwise.zscore(proteome(s, planted=False), **DESIGN)) for s in range(8)]
    assert sum(own.on_off is not None for own in results) >= 4
    assert [own for result in results for own in sure(result)] == []


def test_a_screen_without_gaps_has_no_such_table():
    screen = proteome(planted=False)[:, 250:].copy()
    assert evaluated(signwise.zscore(screen, **DESIGN)).on_off is None


@given(st.integers(0, 1000), st.integers(2, 5))
def test_the_listed_genes_are_those_of_the_definition(seed, replicates):
    rng = np.random.default_rng(seed)
    treated, controls = np.where(
        rng.random((2, replicates, 60)) < 0.4, np.nan, rng.normal(size=(2, replicates, 60))
    )
    expected = set()
    for gene in range(60):
        # A value that is missing is lower than any other.
        own = np.nan_to_num([treated[:, gene], controls[:, gene]], nan=-99)
        signs = {*np.sign(own[0] - own[1])} - {0}
        alone = ((own == -99).sum(axis=0) == 1).sum()
        if len(signs) == 1 and alone > max(1, replicates / 2):
            expected.add((gene, signs.pop(), alone))
    found = one_sided(treated, controls)
    assert {*map(tuple, found[["gene", "sign", "n_one_sided"]].to_numpy())} == expected
    assert found["p_value"].between(0, 1, inclusive="right").all()
