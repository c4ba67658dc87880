import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import DESIGN, cells, scores_of, signal

import signwise
from signwise import InputError
from signwise.io.text.units import parse_unit

MOLAR = {"pM": -12, "nM": -9, "nmol/L": -9, "µM": -6, "μM": -6, "um": -6, "mM": -3, "M": 0}


def with_columns(**columns):
    return scores_of(signal(len(next(iter(columns.values()))), genes=3), **columns)


def standard(values):
    return (np.asarray(values) - np.mean(values)) / np.std(values)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(1, 999), st.sampled_from(list(MOLAR))), max_size=5),
    st.sampled_from(["", " ", "\xa0", None]),
)
def test_molar_doses_lie_where_their_amounts_do(doses, gap):
    numbers, units = zip((100, "nM"), (1, "um"), *doses, strict=True)
    if gap is None:
        scores = with_columns(dose_value=numbers, dose_unit=units)
    else:
        scores = with_columns(dose_value=labelled(numbers, units, gap))
    expected = np.log10(numbers) + [MOLAR[unit] for unit in units]
    found = signwise.embed(scores, log="dose_value").X.ravel()
    np.testing.assert_allclose(found, standard(expected), atol=1e-5)


def labelled(numbers, units, gap):
    return [f"{number}{gap}{unit}" for number, unit in zip(numbers, units, strict=True)]


@pytest.mark.parametrize(
    ("labels", "amounts"),
    [
        (["0", "30 min", "6h", "2 days", "week 1", "D3"], [0, 0.5, 6, 48, 168, 72]),
        (["500 ug/kg", "5 mg/kg", "0.1 g/kg", "2mpk"], [0.5, 5, 100, 2]),
        (["10 ng/mL", "1 µg/ml", "2 mg/L"], [10, 1000, 2000]),
        (["0,5 uM", "1e-3 mM", "2,25 uM"], [0.5, 1, 2.25]),
        (["1 MOI", "3 MOI", "10 MOI"], [1, 3, 10]),
    ],
)
def test_other_units_are_converted(labels, amounts, caplog):
    found = signwise.embed(with_columns(amount=labels), numeric="amount").X.ravel()
    np.testing.assert_allclose(found, standard(amounts), atol=1e-5)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("in_label", [True, False])
def test_units_of_different_kinds_get_their_own_axes_and_a_warning(in_label, caplog):
    numbers, units = [100, 1, 10, 1, 10], ["nM", "uM", "uM", "mg/kg", "mg/kg"]
    columns = {"dose": numbers, "unit": units}
    scores = with_columns(**({"dose": labelled(numbers, units, " ")} if in_label else columns))
    found = signwise.embed(scores, log="dose").to_df()
    assert "cannot be converted" in caplog.text
    assert np.sign(found["dose (mol/L)"].round(5)).tolist() == [-1, 0, 1, 0, 0]
    assert np.sign(found["dose (g/g)"].round(5)).tolist() == [0, 0, 0, -1, 1]


@pytest.mark.parametrize(
    ("label", "reason"),
    [
        ("10", "has no unit"),
        ("10 uN", "unit such as"),
        ("30 m", "unit such as"),
        ("0 nM", "no log"),
    ],
)
def test_a_label_that_cannot_be_converted_is_named(label, reason):
    scores = with_columns(dose=["1 nM", "1 uM", label])
    with pytest.raises(InputError, match=f"'t2' has '{label}'.*{reason}"):
        signwise.embed(scores, log="dose")
    found = signwise.embed(scores, log="dose", allow_missing=True).X.ravel()
    np.testing.assert_allclose(found, [-1, 1, np.nan])


def test_each_number_takes_its_own_unit_column():
    scores = with_columns(
        conc=[100, 1, 10],
        time=[30, 1, 2],
        weight=[3, 2, 1],
        units=["nM", "uM", "uM"],
        time_unit=["min", "h", "h"],
    )
    found = signwise.embed(scores, log=["conc", "time"], numeric="weight").to_df()
    np.testing.assert_allclose(found, np.outer(standard([0, 1, 2]), [-1, 1, 1]), atol=1e-6)


def test_a_unit_column_of_unknown_owner_is_not_applied_in_silence(caplog):
    scores = with_columns(a=[100, 1], b=[1, 2], c=["nM", "uM"])
    assert signwise.embed(scores, log="a").X.ravel().tolist() == [1, -1]
    assert "rename that column 'a_unit'" in caplog.text
    scores.obs = scores.obs.rename(columns={"c": "a_unit"})
    assert signwise.embed(scores, log="a").X.ravel().tolist() == [-1, 1]


def test_levels_are_not_taken_for_units():
    found = signwise.embed(with_columns(dose=[1, 10, 100], level=[*"LMH"]), log="dose")
    np.testing.assert_allclose(found.X.ravel(), standard([0, 1, 2]), atol=1e-6)


def test_a_compound_table_may_hold_the_units():
    table = pd.DataFrame({"name": ["t0", "t1"], "Dose": [100, 1], "Dose units": ["nM", "uM"]})
    found = signwise.embed(scores_of(signal(2)), compounds=table, log="dose")
    assert found.X.ravel().tolist() == [-1, 1]


def dosed_cells():
    screen = cells()
    screen.obs["dose"] = np.where(screen.obs["drug"] == "a", 100, 1)
    screen.obs["dose_unit"] = np.where(screen.obs["plate"] == "p1", "nM", "uM")
    screen.obs.loc[screen.obs["drug"] == "ctrl", ["dose", "dose_unit"]] = 0, "uM"
    return screen


def test_a_dropped_unit_column_is_warned_about_and_the_fix_works(caplog):
    design = DESIGN | {"treatment": ["drug", "dose"]}
    scores = signwise.zscore(dosed_cells(), **design)
    caplog.clear()
    signwise.embed(scores, log="dose")
    assert "`treatment='dose_unit'` added" in caplog.text
    design["treatment"].append("dose_unit")
    found = signwise.embed(signwise.zscore(dosed_cells(), **design, sham=1), log="dose").to_df()
    assert found["dose"]["b|1|nM"] < found["dose"]["a|100|nM"] < found["dose"]["b|1|uM"]


@pytest.mark.parametrize("table", [None, pd.DataFrame({"name": [*"abc"], "size": [1, 2, 3]})])
def test_a_dropped_column_is_named_and_the_fix_works(table):
    scores = signwise.zscore(dosed_cells(), **DESIGN, batch="plate")
    with pytest.raises(
        InputError, match=r"'line'\. It varies inside a condition.*`context='line'`"
    ):
        signwise.embed(scores, one_hot="line", compounds=table)
    with pytest.raises(InputError, match="'plate' was the `batch`"):
        signwise.embed(scores, one_hot="plate", compounds=table)
    mended = signwise.zscore(dosed_cells(), **DESIGN, context="line")
    assert signwise.embed(mended, one_hot="line").shape == (6, 2)


def test_an_older_file_says_which_columns_are_kept():
    scores = signwise.zscore(cells(), **DESIGN)
    scores.uns["signwise"].pop("varying_columns", None)
    with pytest.raises(InputError, match="only if it has one value in each condition"):
        signwise.embed(scores, one_hot="line")


@pytest.mark.parametrize(
    ("written", "meant"),
    [("u#", "uM"), ("##", "uM"), ("n#", "nM"), ("#", "M"), ("u#ol/L", "uM"), ("#G/#L", "g/L")],
)
def test_a_greek_capital_mu_is_micro_only_as_a_prefix(written, meant):
    written = written.replace("#", "\N{GREEK CAPITAL LETTER MU}").replace("u", "\N{MICRO SIGN}")
    assert parse_unit(written) == parse_unit(meant)
    assert not parse_unit("\N{MICRO SIGN}").known
