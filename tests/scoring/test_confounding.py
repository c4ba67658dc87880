"""Designs that cannot answer: each fault is named, its fix works, and its clean twin is quiet."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from screens import annotated, saved

import signwise

DESIGN = {"treatment": "drug", "control": "DMSO", "replicate": "rep"}
WELLS = DESIGN | {"method": "difference"}
GENES = 150


def warned(scores, words):
    return [text for text in scores.uns["signwise"]["warnings"] if words in text]


def asked(screen):
    return " ".join(signwise.info(screen).partition("To decide:")[2].split())


def screen_of(values, table):
    return annotated(values.astype(np.float32), **{n: c.to_numpy() for n, c in table.items()})


def judged(scores):
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
    return result.discoveries, {own["check"]: own["status"] for own in result.summary["findings"]}


def plates(column, labels, shift, seed=0):
    """The controls, 'a' to 'd' and 'e' to 'g' get the three labels. 'a', 'b' and 'e' act."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(product(["DMSO", "DMSO", *"abcdefg"], "123"), columns=["drug", "rep"])
    part = (table["drug"] != "DMSO").astype(int) + table["drug"].isin([*"efg"])
    table[column] = np.array(labels)[part]
    values = random.normal(size=(len(table), GENES))
    values[part == 2] += shift * random.normal(size=GENES)
    for drug in "abe":
        values[table["drug"] == drug] += 5 * (random.random(GENES) < 0.1)
    return screen_of(values, table)


@pytest.mark.parametrize("column", ["batch", "Charge", "x7"])
def test_a_label_without_controls_is_named_whatever_its_column(column):
    screen = plates(column, ["p", "p", "q"], 1.5)
    (text,) = warned(signwise.zscore(screen, **WELLS), "separates")
    assert f"{column!r} separates 'e', 'f', 'g'" in text and f"--batch {column}" in text
    assert f"{column!r} separates" in asked(screen)
    mended = signwise.zscore(screen, **WELLS, batch=column)
    assert set(mended.obs["drug"]) == set("abcd") and not warned(mended, "separates")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["batch", "x7"]))
def test_a_label_that_does_nothing_is_no_warning(seed, column):
    scores = signwise.zscore(plates(column, ["p", "p", "q"], 0, seed), **WELLS)
    assert not warned(scores, "separates")


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("moa", ["p", "p", "q"]),
        ("x7", ["o", "p", "q"]),
        ("x7", ["unknown", "unknown", "q"]),
        ("library", ["control", "kinases", "natural"]),
        ("plate_column", ["1", "1", "2"]),
    ],
)
def test_a_description_of_the_treatments_is_no_batch(column, labels):
    screen = plates(column, labels, 1.5)
    assert not warned(signwise.zscore(screen, **WELLS), "separates")
    assert "separates" not in asked(screen)


def test_controls_from_another_day_cannot_be_mended():
    screen = plates("x7", ["2024-03-01", "2024-03-08", "2024-03-08"], 0)
    assert warned(signwise.zscore(screen, **WELLS), "repeat them beside controls")


@pytest.mark.parametrize("column", ["drug", "kind"])
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("gap", [0, 4])
def test_kinds_of_control_that_differ(column, counts, gap):
    random = np.random.default_rng(1)
    kinds = ["DMSO", "DMSO", "scrambled", "scrambled", *"abcdef"]
    table = pd.DataFrame(product(kinds, "123"), columns=[column, "rep"])
    values = random.normal(size=(len(table), GENES))
    values[table[column] == "DMSO", :20] += gap
    if column == "kind":
        table["drug"] = table["kind"].replace("scrambled", "DMSO")
    screen = screen_of(random.poisson(500 * 1.2**values) if counts else values, table)
    options = WELLS | {"log_cpm": counts, "control": sorted({*table["drug"]} - {*"abcdef"})}
    assert "several kinds" in asked(screen)
    found = warned(signwise.zscore(screen, **options), "are pooled")
    assert [f"--where '{column}!=DMSO'" in text for text in found] == [True] * bool(gap)
    assert not warned(signwise.zscore(screen, **options, where=f"{column}!=DMSO"), "are pooled")


def cells(table, rates, random):
    return screen_of(random.poisson(rates * random.lognormal(0, 0.2, (len(table), 1))), table)


def cycling(share, difference):
    """Drug 'a' changes the share of the state 'on', and 'b' moves the last ten genes."""
    random = np.random.default_rng(2)
    drugs = ["DMSO", "DMSO", *"abc"] * 150
    table = pd.DataFrame(product(drugs, ["r1", "r2", "r3"]), columns=["drug", "rep"])
    on = random.random(len(table)) < np.where(table["drug"] == "a", share, 0.5)
    table["mode"] = np.where(on, "on", "off")
    rates = np.full((len(table), GENES), 3.0)
    rates[on, :20] *= 1 + difference * np.tile([1, -1], 10)
    rates[table["drug"] == "b", -10:] *= np.tile([1.4, 0.6], 5)
    return cells(table, rates, random)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_shift_between_states_is_named_and_flagged(store, tmp_path):
    screen = cycling(0.1, 0.7)
    screen.X = store(screen.X)
    assert "--batch mode" in asked(screen)
    scores = signwise.zscore(saved(screen, tmp_path / "cells.h5ad"), **DESIGN)
    (text,) = warned(scores, "spread over")
    assert "cells of 'a' are" in text and "--batch mode" in text
    calls, _ = judged(signwise.merge([scores]))
    flagged = calls[calls["flag"] != ""]
    assert calls.columns[-1] == "flag" and flagged["flag"].str.contains("mode").all()
    assert set(flagged["drug"]) == {"a"} and len(flagged) >= 0.8 * (calls["drug"] == "a").sum()
    assert not warned(signwise.zscore(screen, **DESIGN, batch="mode"), "spread over")
    del screen.obs["mode"]
    unflagged, _ = judged(signwise.zscore(screen, **DESIGN))
    pd.testing.assert_frame_equal(unflagged.iloc[:, :-1], calls.iloc[:, :-1])


@pytest.mark.parametrize(("share", "difference"), [(0.5, 0.7), (0.1, 0)])
def test_states_that_stay_put_or_are_alike_explain_nothing(share, difference):
    assert not warned(signwise.zscore(cycling(share, difference), **DESIGN), "spread over")


@pytest.mark.parametrize(
    ("leak", "leak_if_treated", "response"), [(0, 0, 2), (0.04, 0.04, 2), (0.03, 0.08, 1)]
)
def test_ambient_rna(leak, leak_if_treated, response):
    """Only macrophages express the first 20 genes. B cells do change the last 10."""
    random = np.random.default_rng(3)
    rows = product(["DMSO", *"ab"] * 100, ["r1", "r2", "r3"], ["macrophage", "B"])
    table = pd.DataFrame(rows, columns=["drug", "rep", "kind"])
    treated, is_b = table["drug"] != "DMSO", table["kind"] == "B"
    rates = np.full((len(table), GENES), 8.0)
    rates[:, :20] = 20
    rates[treated, :20] *= np.tile([response, 1 / response], 10)
    rates[is_b, :20] *= np.where(treated[is_b], leak_if_treated, leak)[:, None]
    rates[treated & is_b, -10:] *= np.tile([1.5, 0.5], 5)
    calls, status = judged(signwise.zscore(cells(table, rates, random), **DESIGN, context="kind"))
    leaked = (calls["kind"] == "B") & (calls["gene"].cat.codes < 20)
    assert status["Ambient RNA"] == ("warning" if leak else "passed")
    assert ((calls["flag"] != "") == leaked).all()


@pytest.mark.parametrize("form", ["counts", "log", "scaled", "regressed", "smoothed", "low rank"])
def test_only_imputed_values_are_called_imputed(form):
    screen = cycling(0.5, 0.7)
    depth = screen.X.sum(axis=1, keepdims=True)
    logs = np.log1p(screen.X / depth * 300)
    centred = logs - logs.mean(axis=0)
    left, size, right = np.linalg.svd(centred, full_matrices=False)
    place = left[:, :15] * size[:15]
    nearest = np.argsort((place**2).sum(axis=1) - 2 * place @ place.T, axis=1)[:, :12]
    screen.X = {
        "counts": screen.X,
        "log": logs,
        "scaled": centred / logs.std(axis=0),
        "regressed": centred - depth @ np.linalg.lstsq(depth, centred)[0],
        "smoothed": logs[nearest].mean(axis=1),
        "low rank": place @ right[:15],
    }[form]
    imputed = form in ("smoothed", "low rank")
    assert ("imputed" in asked(screen)) == imputed
    scores = signwise.zscore(screen, **DESIGN, library_size="none")
    assert judged(scores)[1]["Imputed values"] == ("warning" if imputed else "passed")


def test_checks_that_cannot_run_say_so():
    scores = signwise.zscore(cycling(0.5, 0), **DESIGN)
    del scores.uns["imputed"]
    status = judged(scores)[1]
    assert status["Imputed values"] == status["Ambient RNA"] == "not run"
