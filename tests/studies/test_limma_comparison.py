import numpy as np
import pandas as pd
import pytest
from making import script
from scipy import stats

compare, limma = script("limma/compare"), script("limma/limma_trend")


def test_unmoderated_limma_is_a_paired_t_test_with_adjustment(monkeypatch):
    unmoderated = lambda variance, df, covariate: {"var_post": variance, "df_prior": 0}  # noqa: E731
    monkeypatch.setattr(limma, "squeeze_var", unmoderated)
    random = np.random.default_rng(0)
    control = 10 * random.normal(size=(5, 200))
    treated = control + np.linspace(-3, 3, 200) + random.normal(size=control.shape)
    # The last well has no control on its plate, and must be left out.
    values = pd.DataFrame(np.vstack([control, treated, np.full(200, 99)]))
    condition, plate = pd.Series([None] * 5 + ["a"] * 6), pd.Series([*range(5), *range(6)])

    calls = limma.limma_calls(values, condition, plate)

    passing = stats.false_discovery_control(stats.ttest_rel(treated, control).pvalue) <= 0.1
    assert 20 < passing.sum() < 180
    assert calls["gene"].tolist() == np.flatnonzero(passing).tolist()
    np.testing.assert_allclose(calls["estimate"], (treated - control).mean(axis=0)[passing])


def test_limma_holds_its_target_where_its_assumptions_hold():
    random = np.random.default_rng(0)
    truth = pd.DataFrame(4.0 * random.choice([-1, 0, 1], (10, 500), p=[0.1, 0.8, 0.1]))
    condition = pd.Series([*truth.index, None] * 2)
    noise = random.normal(size=(22, 500)) / np.sqrt(random.chisquare(10, 500) / 10)
    values = pd.DataFrame(np.tile(np.vstack([truth, np.zeros(500)]), (2, 1)) + noise)
    counts = compare.tally(limma.limma_calls(values, condition, pd.Series([0] * 22)), truth)
    assert counts["same"] > 700
    assert 0.04 < 1 - counts["same"] / counts["calls"] < 0.13


def test_a_call_on_a_zero_or_an_unjudged_pair_is_neither_confirmed_nor_contradicted():
    reference = pd.DataFrame([[2, -2, 0, np.nan]], ["a"], list("wxyz"))
    calls = pd.DataFrame({"condition_id": list("aaaab"), "gene": list("wxyzw"), "estimate": 1.0})
    assert compare.tally(calls, reference) == {"calls": 5, "same": 1, "opposite": 1}


@pytest.mark.parametrize(
    ("replicates", "sizes"), [(4, [2, 3]), (6, [2, 3, 4]), (48, [2, 3, 4, 12])]
)
def test_experiments_differ_and_leave_replicates_to_judge(replicates, sizes):
    chosen = list(compare.experiments([str(i) for i in range(replicates)]))
    assert len(set(chosen)) == len(chosen)
    assert [len(set(own)) for own in chosen] == np.repeat(sizes, 4).tolist()


def test_both_methods_are_judged_on_a_real_screen(data_dir, monkeypatch):
    monkeypatch.setattr(compare, "SIZES", (2,))
    monkeypatch.setattr(compare, "CHOICES", 1)
    runs = pd.DataFrame(compare.judged("matthews")).set_index("method").loc[["limma", "signwise"]]
    assert (runs["calls"] > 1000).all() and (runs["same"] > 0.8 * runs["calls"]).all()
    # Judges that had seen the experiment's own wells would contradict next to nothing.
    assert (runs["opposite"] > 0.005 * runs["calls"]).all()
