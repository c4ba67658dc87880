import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.planted import as_embedding, as_scores, low_rank_screen, numeric_block

from signwise.models.api import fit
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.partition import partition
from signwise.models.kernel.relevance import Relevance, assess_blocks, verdict


def test_each_block_gets_its_own_verdict():
    tensor, _, loadings = low_rank_screen(1, 80)
    embedding = as_embedding(structure=loadings, plate=np.arange(80) % 5)
    details = fit(as_scores(tensor), embedding=embedding).uns["signwise"]
    helps = details["embedding_test"].set_index("block")["helps"].to_dict()
    assert helps == {"structure": True, "plate": False}
    assert "alike in 'structure'" in details["embedding_verdict"]


@pytest.mark.parametrize("n_conditions", [8, 400])
@pytest.mark.parametrize("others", [[], [Relevance("drug", 0.3, 0.002, True)]])
def test_only_a_block_that_is_not_significant_is_said_to_lack_evidence(others, n_conditions):
    slight, idle = Relevance("dose", 0.004, 0.002, False), Relevance("plate", 0.02, 0.4, False)
    first, on_dose, on_plate = verdict([*others, slight, idle], n_conditions).split(". ")
    assert ("helps" in first) == bool(others)
    assert "'dose' predicts the responses better than chance, but explains under 1%" in on_dose
    assert on_plate == "There is no evidence that being alike in 'plate' matters."
    assert "no evidence" not in verdict([*others, slight], n_conditions)


def test_unrelated_blocks_are_significant_at_the_nominal_rate():
    rng = np.random.default_rng(0)
    blocks = [numeric_block(str(i), rng.standard_normal((40, 3))) for i in range(200)]
    results = assess_blocks(
        low_rank_screen(seed=1)[0].mean(axis=0), blocks, [np.arange(40)], seed=0
    )
    assert 0.01 <= np.mean([result.p_value <= 0.05 for result in results]) <= 0.1


@given(n_drugs=st.integers(1, 30), n_doses=st.integers(1, 4), size=st.integers(4, 20))
def test_groups_cover_the_conditions_and_keep_a_drug_together(n_drugs, n_doses, size):
    drug, dose = np.indices((n_drugs + n_doses, n_doses)).reshape(2, -1)
    structure = np.random.default_rng(0).standard_normal((drug.max() + 1, 5))
    blocks = [
        KernelBlock("dose", dose[:, None] * 1.0, ["dose"]),
        numeric_block("drug", structure[drug]),
    ]
    groups = partition(blocks, len(drug), size=size)
    assert sorted(np.concatenate(groups)) == list(range(len(drug)))
    assert max(map(len, groups)) <= size
    assert sum(len(set(drug[rows])) for rows in groups) == drug.max() + 1
