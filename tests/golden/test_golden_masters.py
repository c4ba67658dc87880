"""The released numbers, pinned so that no change moves them unseen."""

import numpy as np
import pytest
from golden_cases import CONSENSUS, EFFECTS, FITS, SCORES, stored
from rule_guards import OFF, without


@pytest.mark.parametrize("case", SCORES)
def test_z_is_the_released_one(case):
    found, golden = SCORES[case](), stored(case)
    assert found.keys() == golden.keys()
    for name, values in golden.items():
        if name != "rows" and "log_cpm" in case:
            # The last bit of a logarithm depends on the processor.
            np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-4)
        else:
            np.testing.assert_array_equal(found[name], values)


@pytest.mark.parametrize("case", EFFECTS)
def test_the_default_scores_and_their_effect_sizes_stay(case):
    found, golden = EFFECTS[case](), stored(case)
    assert found.keys() == golden.keys()
    assert list(found.pop("rows")) == list(golden["rows"])
    for name, values in found.items():
        np.testing.assert_allclose(values, golden[name], rtol=1e-4, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("case", CONSENSUS)
def test_the_default_rule_makes_the_same_calls(case):
    found, golden = CONSENSUS[case](), stored(case)
    assert found.keys() == golden.keys()
    # The optimiser of `robust` rounds by the processor, which can move a pair at a cut-off.
    tolerance, moved = (1e-4, 0) if "raw" in case else (0.02, 0.02)
    for name, values in golden.items():
        if name.startswith("calls"):
            assert np.count_nonzero(values) > 40
            same = np.isclose(found[name], values, rtol=10 * tolerance, atol=0)
            assert (~same).sum() <= moved * np.count_nonzero(values), name
        else:
            np.testing.assert_allclose(found[name], values, tolerance, tolerance, err_msg=name)


# These screens have neither a batch of two conditions nor a sure pair that needs its own test.
@pytest.mark.parametrize("guard", sorted(OFF.keys() - {"no lone sharer of controls", "sure pairs"}))
def test_each_guard_of_the_rule_moves_a_golden_master(guard):
    def compare_all():
        for case in ("consensus_raw_2_skewed", "consensus_raw_3_skewed", "consensus_raw_3"):
            test_the_default_rule_makes_the_same_calls(case)

    with without(guard), pytest.raises(AssertionError):
        compare_all()


@pytest.mark.parametrize("case", FITS)
def test_a_held_out_fit_and_its_calls_are_the_released_ones(case):
    found, golden = FITS[case](), stored(case)
    assert found.keys() == golden.keys()
    assert np.count_nonzero(golden["calls_confirmed"]) > 50
    # An optimiser's path depends on the linear algebra library, and moves a pair at the cut-off.
    exact = case == "fit_raw"
    # The likelihood of `diagonal` is flat near its top. Between OpenBLAS's kernels for different
    # processors, the released code's own estimates differ by 0.03.
    tolerance = {"fit_raw": 0, "fit_diagonal": 0.04}.get(case, 5e-3)
    for name, values in golden.items():
        if name.startswith("calls"):
            assert (found[name] != values).sum() <= (0 if exact else 0.01 * (values != 0).sum())
        else:
            np.testing.assert_allclose(found[name], values, atol=tolerance, rtol=1e-6)
