"""Which samples are controls, how they are dealt into replicates, and the messages about them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, annotated, cells, scipy_z

import signwise
from signwise import InputError

WELLS = {"treatment": "drug", "control": "ctrl", "method": "difference", "batch": "plate"}
TWO = DESIGN | {"treatment": ["drug", "second"], "library_size": "none"}


def pairs(*labels):
    first, second = zip(*labels * 12, strict=True)
    values = np.random.default_rng(0).poisson(5, (len(first), 3)).astype(float)
    return annotated(values, drug=first, second=second, rep="r")


def test_a_control_has_the_label_in_every_column_where_it_occurs(caplog):
    screen = pairs(("ctrl", "ctrl"), ("ctrl", "b"), ("a", "ctrl"), ("a", "b"))
    scores = signwise.zscore(screen, **TWO)
    assert list(scores.obs["condition_id"]) == ["a|b", "a|ctrl", "ctrl|b"]
    np.testing.assert_allclose(scores.X[2], scipy_z(screen.X[1::4], screen.X[::4]), atol=1e-4)
    assert "pooled" not in caplog.text
    assert set(signwise.zscore(screen, **TWO, control_column="drug").obs["n_control"]) == {24}
    assert "controls that differ in 'second' ('b', 'ctrl') are pooled" in caplog.text


@pytest.mark.parametrize("doses", [("0", None), ("0.0", "ctrl"), ("0 uM", "nan"), ("ctrl", None)])
def test_controls_without_a_dose_stay_controls(caplog, doses):
    screen = pairs(*(("ctrl", dose) for dose in doses), ("a", "1"), ("a", "10"))
    assert list(signwise.zscore(screen, **TWO).obs["n_control"]) == [24, 24]
    assert "pooled" not in caplog.text


def test_a_vehicle_concentration_that_equals_a_dose_is_no_cause_for_a_warning(caplog):
    screen = pairs(("ctrl", 0), ("ctrl", 0.1), ("a", 0.1), ("a", 1))
    screen.obs["dose"] = screen.obs["second"]
    signwise.zscore(screen, **TWO | {"treatment": ["drug", "dose"]})
    assert not caplog.messages


def test_controls_of_several_times_get_the_option_that_matches_them(caplog):
    screen = pairs(("ctrl", 6), ("ctrl", 24), ("a", 6), ("a", 24))
    signwise.zscore(screen, **TWO)
    assert "use `context='second'` in place of `treatment='second'`" in caplog.text
    caplog.clear()
    screen.obs["plate"] = screen.obs["second"]
    signwise.zscore(screen, **TWO, batch="plate")
    assert "pooled" not in caplog.text


@pytest.mark.parametrize(("column", "units"), [("u", ["nM", "µM"]), ("dose_unit", ["x", "y"])])
def test_units_that_vary_inside_a_condition_are_named(caplog, column, units):
    screen = cells()
    screen.obs[column] = np.where(screen.obs["rep"] == "r1", *units)
    screen.obs["sex"] = np.where(screen.obs["line"] == "A", "M", "F")
    signwise.zscore(screen, **DESIGN)
    signwise.merge([signwise.zscore(screen, **DESIGN, where=f"rep=r{i}") for i in (1, 2)])
    assert [f"treatment={column!r}" in message for message in caplog.messages] == [True, True]
    caplog.clear()
    signwise.zscore(screen, **DESIGN | {"treatment": ["drug", column]})
    assert not caplog.messages


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control": ()},
        {"replicate": None},
        {"log_cpm": True},
        {"method": "robust"},
        {"method": "robust", "replicate": None},
        {"method": "robust", "reference": "plate"},
    ],
)
def test_every_refusal_of_paired_wells_names_the_method_that_takes_them(options):
    with pytest.raises(InputError, match="`method='difference'`"):
        signwise.zscore(cells(4, drugs=["a"]), **DESIGN | options)


def test_wells_forced_through_the_rank_test_get_a_pointer(caplog):
    signwise.zscore(cells(4, drugs=["a"]), **DESIGN, min_cells=1)
    assert "`method='difference'`" in caplog.text


def wells(layout, ids=None):
    """One string for each plate, with '.' for a control and a letter for a treated well."""
    drug = [letter.replace(".", "ctrl") for plate in layout for letter in plate]
    plate = [f"p{i}" for i, own in enumerate(layout) for _ in own]
    values = np.random.default_rng(0).normal(size=(len(drug), 3))
    return annotated(values, ids=ids, drug=drug, plate=plate)


@pytest.mark.parametrize("method", ["difference", "robust"])
def test_a_plate_that_holds_one_replicate_gives_it_all_its_controls(method):
    screen, options = wells(["....ab"] * 3), WELLS | {"method": method}
    screen.obs["rep"] = np.repeat([1, 2, 3], 6)
    numbered, named = (signwise.zscore(screen, **options, replicate=r) for r in (None, "rep"))
    np.testing.assert_array_equal(numbered.X, named.X)


def test_plates_with_one_control_stay_replicates_whatever_the_ids():
    scores = signwise.zscore(wells([".ab"] * 3, ids=list("019284375")), **WELLS)
    assert len(scores) == 6
    assert scores.obs.groupby("plate", observed=True)["replicate_id"].nunique().max() == 1


def test_robust_keeps_the_controls_that_sufficed_before():
    screen, options = wells([".........a"] * 3), WELLS | {"method": "robust"}
    screen.obs["rep"] = [rep for own in (1, 2, 3) for rep in [1, 2, 3] * 3 + [own]]
    numbered, named = (signwise.zscore(screen, **options, replicate=r) for r in (None, "rep"))
    np.testing.assert_array_equal(numbered.X, named.X)


def test_no_well_joins_a_row_that_robust_could_score_before(caplog):
    screen = wells(["......aabbcc", "...a"])
    scores = signwise.zscore(screen, **WELLS | {"method": "robust"})
    assert "1 with too few controls in their batch" in caplog.text
    alone = signwise.zscore(screen, **WELLS | {"method": "robust"}, where="plate=p0")
    np.testing.assert_array_equal(scores.X, alone.X)


@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.text("abc", min_size=1, max_size=7)), min_size=1, max_size=4
    )
)
def test_every_well_meets_controls_of_its_plate_that_no_other_replicate_has(plates):
    screen = wells(["." * controls + treated for controls, treated in plates])
    # Each well has a gene of its own, which is NaN in the other controls and 0 in treated wells.
    is_control = (screen.obs["drug"] == "ctrl").to_numpy()
    values = np.where(np.eye(len(screen), dtype=bool), 1, np.where(is_control[:, None], np.nan, 0))
    probes = annotated(values[:, is_control], **screen.obs.reset_index(drop=True).to_dict("list"))
    scores = signwise.zscore(probes, **WELLS)
    assert scores.obs["n_treated"].sum() == (~is_control).sum()
    met = pd.DataFrame(np.isfinite(scores.X), index=list(scores.obs["replicate_id"]))
    assert met.any(axis=1).all()
    assert (met.groupby(level=0).any().sum() <= 1).all()
    held = pd.crosstab(screen.obs["drug"], screen.obs["plate"]) > 0
    allowed = held.loc[scores.obs["drug"], screen.obs["plate"][is_control]].to_numpy()
    assert not (met.to_numpy() & ~allowed).any()


def crossed_with(column, first, second):
    screen = pairs(*((a, b) for a in first for b in second))
    screen.obs = screen.obs.rename(columns={"second": column})
    return screen, TWO | {"treatment": ["drug", column], "control": first[0]}


def test_time_zero_is_not_the_dose_zero(caplog):
    screen, options = crossed_with("time_h", (0, 10), (0, 24))
    scores = signwise.zscore(screen, **options)
    assert list(scores.obs["condition_id"]) == ["10|0", "10|24"]
    controls = screen.X[screen.obs["drug"] == 0]
    np.testing.assert_allclose(scores.X[0], scipy_z(screen.X[2::4], controls), atol=1e-4)
    assert "`context='time_h'`" in caplog.text
    screen, options = crossed_with("second_dose", (0, 10), (0, 24))
    assert "0|24" in set(signwise.zscore(screen, **options).obs["condition_id"])


def test_controls_with_and_without_a_second_agent_are_not_pooled_in_silence(caplog):
    screen, options = crossed_with("tnf_dose", ("ctrl", "a"), (0, 10))
    signwise.zscore(screen, **options)
    assert "controls that differ in 'tnf_dose' ('0', '10') are pooled" in caplog.text


def test_a_blank_second_drug_gets_a_fix_that_works(caplog):
    screen, options = crossed_with("other", ("ctrl", "a"), (None, "b"))
    signwise.zscore(screen, **options)
    assert "write the control label in its blank cells" in caplog.text
    screen.obs["other"] = screen.obs["other"].fillna("ctrl")
    conditions = signwise.zscore(screen, **options).obs["condition_id"]
    assert list(conditions) == ["a|b", "a|ctrl", "ctrl|b"]


def test_controls_that_only_a_later_column_marks_are_named(caplog):
    caplog.set_level("INFO", "signwise")
    signwise.zscore(pairs(("a", "ctrl"), ("b", "ctrl"), ("c", "water")), **TWO)
    assert "samples with 'a', 'b' in 'drug' are controls" in caplog.text
