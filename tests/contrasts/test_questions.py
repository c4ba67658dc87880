"""Each question gives the weights that it says, and refuses what it cannot answer."""

import shlex
from itertools import product

import numpy as np
import pandas as pd
import pytest
from designs import mean_effects, scored, wells
from screens import cli, saved, scores_of, signal

import signwise
from signwise import InputError


def weights_of(conditions, columns, treatment=None, **question):
    """Each condition raises one gene by 1, so a contrast's effects are its weights."""
    screen = wells(conditions, columns, np.eye(len(conditions)), noise=0)
    contrasts = signwise.contrast(scored(screen, treatment), **question)
    return {
        name: own.round(4).tolist()
        for name, own in mean_effects(contrasts).astype(float).iterrows()
    }


TWO_BY_TWO = list(product("ab", ["3h", "24h"])), ["drug", "line"]


@pytest.mark.parametrize(
    ("versus", "expected"),
    [
        ({"line": "3h"}, {"a|24h vs 3h": [-1, 1, 0, 0], "b|24h vs 3h": [0, 0, -1, 1]}),
        ("Drug=a", {"b|24h vs a": [0, -1, 0, 1], "b|3h vs a": [-1, 0, 1, 0]}),
        (
            ["drug=a", "line=3h"],
            {
                "a|24h vs a, 3h": [-1, 1, 0, 0],
                "b|24h vs a, 3h": [-1, 0, 0, 1],
                "b|3h vs a, 3h": [-1, 0, 1, 0],
            },
        ),
    ],
)
def test_versus(versus, expected):
    assert weights_of(*TWO_BY_TWO, versus=versus) == expected


def test_versus_rest():
    found = weights_of(list(product("a", "xyz")), ["drug", "line"], versus_rest="line")
    assert found["a|y vs rest"] == [-0.5, 1, -0.5]


@pytest.mark.parametrize(
    ("conditions", "columns", "expected"),
    [
        (["A", "B", "B + A"], ["drug"], [-1, -1, 1]),
        (["A", "B", "C", "A+B+C"], ["drug"], [-1, -1, -1, 1]),
        (["A+ctrl", "ctrl+A", "B+ctrl", "A+B"], ["guides"], [-0.5, -0.5, -1, 1]),
        ([("A", "1"), ("A", "5"), ("B", "1"), ("A+B", "5+1.0")], ["drug", "dose"], [0, -1, -1, 1]),
        ([("A", 1), ("A", 5), ("B", 5), ("A+B", 5)], ["drug", "dose"], [0, -1, -1, 1]),
        ([("A", "ctrl"), ("ctrl", "B"), ("A", "B")], ["first", "second"], [-1, -1, 1]),
        ([("A", "none"), ("B", "none"), ("A", "B")], ["first", "second"], [-1, -1, 1]),
        ([("yes", "ctrl"), ("ctrl", "yes"), ("yes", "yes")], ["ifng", "infected"], [-1, -1, 1]),
        (
            [("A", "B", 1, 0), ("A", "B", 2, 0), ("A", "B", 0, 3), ("A", "B", 2, 3)],
            ["drug1", "drug2", "dose1", "dose2"],
            [0, -1, -1, 1],
        ),
    ],
)
def test_synergy(conditions, columns, expected):
    assert list(weights_of(conditions, columns, synergy="+").values()) == [expected]


@pytest.mark.parametrize(
    "doses",
    [
        (50, 1, 2),
        ("1 uM", "0.1 nM", "30nM"),
        ("High", "Low", "Middle"),
        ("2d", "6 h", "24h"),
        ("10 mg/kg bw", "2 mg/kg bw", "3 mg/kg bw"),
    ],
)
def test_a_trend_is_the_slope_over_the_ranks_with_the_controls(doses):
    found = weights_of([("a", own) for own in doses], ["drug", "dose"], trend="dose")
    slopes = np.polyfit([3, 1, 2, 0], np.eye(4, 3), 1)[0]
    assert found == {"a dose trend": pytest.approx(slopes, abs=1e-4)}


def test_a_trend_over_the_logarithm_leaves_out_a_dose_of_zero():
    found = weights_of(
        [("a", x) for x in (0, 1, 10, 1000)], ["drug", "dose"], trend="dose", log=True
    )
    assert found["a dose trend"] == pytest.approx(
        [0, *np.polyfit([0, 1, 3], np.eye(3), 1)[0]], abs=1e-4
    )


@pytest.mark.parametrize("treatment", [["drug", "dose"], ["drug", "dose", "dose_unit"]])
def test_a_trend_reads_the_units_from_their_own_column(treatment):
    conditions = [("a", 1, "uM"), ("a", 100, "nM")]
    found = weights_of(conditions, ["drug", "dose", "dose_unit"], treatment, trend="dose")
    assert found == {"a dose trend": [0.5, 0]}


def test_a_trend_finds_the_dose_inside_a_label():
    conditions = [("Dex_1", 1), ("Dex_10", 10), ("Sal_1", 1), ("Sal_5", 5)]
    found = weights_of(conditions, ["name", "dose"], ["name"], trend="dose")
    assert found == {"Dex dose trend": [0, 0.5, 0, 0], "Sal dose trend": [0, 0, 0, 0.5]}


@pytest.mark.parametrize(
    ("treatment", "column", "expected"),
    [
        *[
            (own, column, ["S|x pooled", "S|y pooled", "T|x pooled", "T|y pooled"])
            for own in (["guide"], ["guide", "target"])
            for column in ("guide", "target")
        ],
        (["guide"], "line", ["S1 pooled", "S2 pooled", "T1 pooled", "T2 pooled"]),
        (["target"], "target", ["S pooled", "T pooled"]),
    ],
)
def test_a_pool_is_named_by_what_it_sums_over_or_by_what_it_keeps(treatment, column, expected):
    conditions = [(target + n, target, line) for target, n, line in product("ST", "12", "xy")]
    screen = wells(conditions, ["guide", "target", "line"])
    screen.obs["target"] = screen.obs["target"].fillna("ctrl")
    pooled = signwise.contrast(scored(screen, treatment), pool=column)
    assert sorted(set(pooled.obs["condition_id"])) == expected
    assert "target" in pooled.obs


@pytest.mark.parametrize(
    "text",
    [
        "contrast,condition,weight\n=c,a|3h,2\n=c,b|24h,-0.5\n",
        "Contrast;drug;line;Weight\n=c;a;3h;2\n=c;b;24h;-0,5\n",
        "contrast,condition,weight\n=c,a|3h,2\n=c,b|24h,-0.5\n=c,ctrl,-1.5\n",
        "\t=c\na|3h\t2\na|24h\t\nb|24h\t-0.5\n",
        "=c,condition\n2,a|3h\n-0.5,b|24h\n",
        "name,a|3h,b|3h,b|24h\n=c,2,0,-0.5\n",
    ],
)
def test_a_table_of_weights_may_be_long_or_wide(text, tmp_path):
    (path := tmp_path / "weights.txt").write_text(text)
    assert weights_of(*TWO_BY_TWO, weights=path) == {"=c": [2, 0, 0, -0.5]}


def test_weights_may_be_a_dict_or_a_frame():
    given = {"c": {"a|3h": 1, "b|3h": -1}}
    for own in (given, pd.DataFrame(given)):
        assert weights_of(*TWO_BY_TWO, weights=own) == {"c": [1, 0, -1, 0]}


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "Ask one question"),
        ({"trend": "line", "pool": "line"}, "run this step twice"),
        ({"pool": "line", "log": True}, "is for `trend`"),
        ({"versus": "line"}, "a column and one reference label"),
        ({"versus": ["line=3h", "line=24h"]}, "a column and one reference label"),
        ({"versus": {"line": "3hr"}}, "The nearest: '3h'"),
        ({"versus": {"lines": "3h"}}, "The nearest: 'line'"),
        ({"versus": {"drug": "ctrl"}}, "already compares"),
        ({"synergy": "+"}, "has no combination"),
        ({"synergy": ""}, "needs a separator"),
        ({"trend": "drug"}, "cannot place 'a', 'b'"),
        ({"weights": {"c": {"a|3hr": 1}}}, r"lacks the condition 'a\|3hr' \(The nearest: 'a\|3h'"),
        ({"weights": {"c": {"a|3h": 1, "ctrl": -2}}}, "sum to zero"),
        ({"weights": {"c": {"a|3h": 1}, "C.": {"b|3h": -1}}}, "spell it one way"),
        ({"weights": {"c": {"a|3h": np.nan}}}, "one finite weight"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(question, message):
    with pytest.raises(InputError, match=message):
        signwise.contrast(scored(wells(*TWO_BY_TWO)), **question)


def test_a_contrast_without_an_arm_is_named_in_the_warning_and_in_the_table(caplog):
    contrasts = signwise.contrast(scored(wells(["A", "B", "A+B", "A+C"], ["drug"])), synergy="+")
    assert "'A+C synergy' lacks 'C' alone" in caplog.text
    table = signwise.evaluate(contrasts, signwise.fit(contrasts, model="raw")).condition_table
    assert table.set_index("drug").loc["A+C", "note"] == "It lacks 'C' alone."


def test_scores_without_levels_must_be_made_again_and_contrasts_cannot_be_merged():
    scores = scored(wells(*TWO_BY_TWO))
    with pytest.raises(InputError, match="Merge the scores"):
        signwise.merge([signwise.contrast(scores, versus="line=3h")])
    del scores.layers["level"]
    with pytest.raises(InputError, match=r"Run `signwise\.zscore` again"):
        signwise.contrast(scores, versus="line=3h")


def test_precomputed_scores_say_what_is_assumed(caplog):
    z = signal(conditions=3)
    contrasts = signwise.contrast(scores_of(z), versus="drug=t0")
    np.testing.assert_allclose(contrasts.X, np.vstack(z[:, 1:] - z[:, :1]) / 2**0.5, atol=1e-5)
    assert contrasts.obs["control_set_id"].nunique() == 2
    assert "a z of 1 is the same change" in caplog.text


def test_one_question_can_be_asked_of_the_answer_to_another():
    conditions = list(product("a", [1, 10], "xy"))
    screen = wells(conditions, ["drug", "dose", "line"], np.eye(4), noise=0)
    both = signwise.contrast(signwise.contrast(scored(screen), trend="dose"), versus="line=x")
    assert mean_effects(both).loc["a|y dose trend vs x"].tolist() == [0, 0, -0.5, 0.5]
    assert both.uns["signwise"]["contrast"]["meaning"].count("Up means") == 1


def test_every_contrast_that_info_lists_can_be_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    conditions = list(product(["A", "B", "A+B"], [1, 10], ["x 1", "y", "z"]))
    saved(scored(wells(conditions, ["drug", "dose", "line"])), tmp_path / "scores.h5ad")
    lines = [own for own in signwise.info("scores.h5ad").splitlines() if "signwise contrast" in own]
    assert [own.partition("contrasts.h5ad ")[2] for own in lines] == [
        "--synergy +",
        "--versus drug=A",
        "--trend dose",
        "--versus 'line=x 1'",
        "--versus-rest line",
        "--pool line",
    ]
    for own in lines:
        assert "Up means" in " ".join(cli(*shlex.split(own)[1:]).stdout.split())
