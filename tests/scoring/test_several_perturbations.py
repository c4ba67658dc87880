import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from screens import DESIGN, LAYOUTS, annotated, assert_same_scores, cells, scipy_z

import signwise
from signwise import InputError
from signwise.scoring.design.labels.lists import separator_of

EACH = {"treatment": "drug", "replicate": "rep", "separator": "|", "multiple": "each"}


def high_moi():
    screen = cells()
    random, guides = np.random.default_rng(0), ["ctrl", *"abcdef"]
    screen.obs["drug"] = ["|".join(random.choice(guides, 3, replace=False)) for _ in range(480)]
    return screen


def test_combine_ignores_order_repeats_and_control_guides():
    listed = cells(drugs=["a+ctrl", "ctrl + a", "b+a", "a+nt+b+a", "nt+ctrl"])
    plain = cells(drugs=["a", "a", "a+b", "a+b", "ctrl"])
    options = DESIGN | {"control": ["ctrl", "nt"], "separator": "+", "multiple": "combine"}
    assert_same_scores(signwise.zscore(listed, **options), signwise.zscore(plain, **DESIGN))


def test_combine_moves_doses_and_targets_with_their_parts():
    screen = cells(drugs=["a+b", "b+a", "b+a ", "x+a"])
    screen.obs["dose"] = ["0", "1+10", "10+1", "1+10", "0+1"] * 96
    screen.obs["kind"] = ["off", "on+on", "on+on", "on+on", "off+on"] * 96
    options = DESIGN | {"treatment": ["drug", "dose"], "control": "off", "control_column": "kind"}
    scores = signwise.zscore(screen, **options, separator="+", multiple="combine", where="rep=r1")
    found = dict(zip(scores.obs["condition_id"], scores.obs["n_treated"], strict=True))
    assert found == {"a+b|1+10": 96, "a+b|10+1": 48, "a|1": 48}


def test_drop_keeps_the_cells_with_one_label(caplog):
    screen = cells(drugs=["a", "a|b", "b|ctrl"])
    scores = signwise.zscore(screen, **DESIGN, separator="|", multiple="drop")
    assert "240 with several perturbations" in caplog.text
    assert_same_scores(scores, signwise.zscore(screen, **DESIGN, where=["drug=a", "drug=ctrl"]))


@given(
    arrays.arrays(np.float64, (14, 3), elements=st.sampled_from([-2.5, -1, 0, 0, 0, 1, 3])),
    st.lists(st.sets(st.sampled_from("abc")), min_size=12, max_size=12),
    st.sampled_from(list(LAYOUTS)),
)
@pytest.mark.slow
def test_each_agrees_with_scipy(values, sets, layout):
    sets = [*sets, {"a", "b"}, {"c"}]
    screen = annotated(LAYOUTS[layout](values), drug=["|".join(sorted(s)) for s in sets], rep="r")
    scores = signwise.zscore(screen, **EACH, library_size="none", min_cells=1)
    for i, guide in enumerate("abc"):
        has = np.array([guide in own for own in sets])
        assert list(scores.obs[["n_treated", "n_control"]].iloc[i]) == [has.sum(), (~has).sum()]
        np.testing.assert_allclose(scores.X[i], scipy_z(values[has], values[~has]), atol=1e-4)
        expected = values[has].mean(axis=0) - values[~has].mean(axis=0)
        np.testing.assert_allclose(scores.layers["difference"][i], expected, atol=1e-6)


def test_each_is_the_rank_test_of_one_guide_at_a_time():
    screen, options = high_moi(), {"batch": "plate", "context": "line", "top_genes": 9}
    screen.X[:5] = 0
    scores = signwise.zscore(screen, **EACH, **options, control="ctrl", sham=1)
    assert set(scores.obs["drug"]) == {*"abcdef", "sham:ctrl"}
    for name, guide in (("a", "a"), ("sham:ctrl", "ctrl")):
        one = screen.copy()
        one.obs["drug"] = [name if guide in own.split("|") else "ctrl" for own in one.obs["drug"]]
        expected = signwise.zscore(one, **DESIGN, **options)
        found = scores[expected.obs_names]
        np.testing.assert_allclose(found.X, expected.X, atol=1e-5)
        for layer in ("support", "log2_fold_change"):
            np.testing.assert_allclose(found.layers[layer], expected.layers[layer], atol=1e-5)
        assert list(found.obs["n_control"]) == list(expected.obs["n_control"])
        assert set(found.obs["is_sham"]) == {name != guide}


@pytest.mark.parametrize(
    "options", [{}, {"control": ()}, {"separator": "|", "multiple": "combine"}]
)
def test_high_moi_is_pointed_to_each(options):
    with pytest.raises(InputError, match="`multiple='each'`"):
        signwise.zscore(high_moi(), **DESIGN | options)


@pytest.mark.parametrize(
    ("labels", "separator"),
    [
        (["ctrl", "A+ctrl", "B+ctrl"], "+"),
        (["A_1|B_2", "B_2|C_1"], "|"),
        (["A", "B", "A_B"], "_"),
        (["A", "A_1", "A_2", "NT_1"], None),
        (["JQ1", "(+)-JQ1", "(+)-catechin", "2,4-D", "4,2-D", "CD4+"], None),
        (["a|1", "a|10", "b|1"], None),
    ],
)
def test_which_labels_look_like_lists(labels, separator):
    assert separator_of(labels) == separator


def test_lists_and_placeholders_get_fixes_that_work(caplog):
    screen = cells(drugs=["a+ctrl", "ctrl+a", "nan"])
    signwise.zscore(screen, **DESIGN)
    assert "`separator='+'`" in caplog.text
    assert "`where='drug!=nan'`" in caplog.text
    caplog.clear()
    fixed = signwise.zscore(screen, **DESIGN, separator="+", multiple="combine", where="drug!=nan")
    assert set(fixed.obs["drug"]) == {"a"}
    assert not caplog.messages
