"""Estimates made elsewhere mean the same in every form, and what we write can be read back."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from screens import annotated, saved, scores_of, signal

import signwise
from signwise.calling.summary.statements import percent
from signwise.io.text import escaping

Z = signal(20, 30)
SCORES = scores_of(Z)
NAMES = [f"t{i}" for i in range(20)]
T_STATISTIC = (Z[0] * np.random.default_rng(1).uniform(0.5, 2, Z[0].shape)).astype(np.float32)


def as_anndata(**layers):
    data = annotated(Z[0].astype(np.float32), ids=NAMES)
    data.layers.update(layers)
    return data


def as_table(**columns):
    index = pd.MultiIndex.from_product([NAMES, SCORES.var_names], names=["condition_id", "gene"])
    values = {name: np.ravel(own) for name, own in {"estimate": Z[0], **columns}.items()}
    return pd.DataFrame(values, index).reset_index()


def calls(source, **options):
    found = signwise.evaluate(SCORES, source, holdout="r2", target=0.05, **options).discoveries
    return found[["condition_id", "gene", "direction", "priority"]]


def test_a_signed_priority_ranks_by_magnitude_in_both_forms(tmp_path):
    expected = calls(as_table(priority=np.abs(T_STATISTIC)))
    assert expected["direction"].value_counts().min() > 100
    data = as_anndata(priority=T_STATISTIC)
    data.write_zarr(tmp_path / "in.zarr")
    for source in (
        data,
        as_table(priority=T_STATISTIC),
        saved(data, tmp_path / "in.h5ad"),
        tmp_path / "in.zarr",
    ):
        pd.testing.assert_frame_equal(calls(source), expected)


def test_the_column_options_name_an_anndatas_layers(caplog):
    options = {"estimate_column": "lfc", "priority_column": "t"}
    values = {"lfc": Z[0][:, ::-1] / 9 + Z[0], "t": T_STATISTIC}
    pd.testing.assert_frame_equal(
        calls(as_anndata(**values), **options), calls(as_table(**values), **options)
    )
    assert "has no layer" not in caplog.text
    pd.testing.assert_frame_equal(calls(as_anndata(), **options), calls(as_anndata()))
    assert "has no layer 't' for `priority_column`, so the estimate is used" in caplog.text


def test_an_infinite_priority_and_a_high_confidence_are_written_truly(tmp_path):
    table = as_table(priority=np.full(Z[0].shape, np.inf))
    evaluation = signwise.evaluate(
        SCORES, table, holdout="r2", target=0.5, confidence=0.9999, rule="certified"
    )
    evaluation.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    rule = summary["estimators"]["estimates"]["rules"]["confirmed"]
    assert rule["calls"] > 0
    assert rule["threshold"] == np.finfo(np.float32).max.item()
    assert summary["promise"].startswith("With 99.99% confidence")


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0.1, "10%"),
        (0.07, "7%"),
        (0.9999, "99.99%"),
        (0.12345, "12.345%"),
        (1e-7, "0.00001%"),
        (1 / 3, "33.3%"),
        (1 - 1e-12, "99.9999999999%"),
        (1, "100%"),
    ],
)
def test_a_share_is_printed_as_it_was_typed(share, text):
    assert percent(share) == text


@given(st.lists(st.text("\\\t\n\rtnx'=-1 \"", min_size=1, max_size=6), min_size=1, unique=True))
@example(["a\tb", "a\\tb", "a\\\tb", "a\\\\tb", "=x", "'=x", "''=x", "-1", "'-1"])
def test_a_label_in_a_tsv_can_be_told_from_every_other(tmp_path, labels):
    labels = [label for label in labels if label.strip()]
    escaping.write_tsv(
        pd.DataFrame({"label": pd.Series(labels, dtype=object), "n": 1}), tmp_path / "t.tsv"
    )
    cells = pd.read_csv(tmp_path / "t.tsv", sep="\t", dtype=str, keep_default_na=False)["label"]
    assert cells.is_unique
    assert list(map(escaping.restored, cells)) == labels


def test_other_backslashes_are_written_as_they_are():
    for label in ("F/C=C\\F", "a\\|b|10", "5'UTR"):
        assert escaping.read_back(label) == label


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.slow
def test_plots_find_labels_as_either_release_wrote_them(tmp_path, is_released):
    scores = scores_of(Z[:, :3], names=["a\tb", "-x", "c"])
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"))
    name, old = "=a\\tb", evaluation.summary["estimator"]
    summary = json.dumps(evaluation.summary).replace(json.dumps(old), json.dumps(name))
    (tmp_path / "summary.json").write_text(summary)
    cell = "'=a\\tb" if is_released else "'=a\\\\tb"
    curves = evaluation.curves.astype({"estimator": str}).replace({"estimator": {old: cell}})
    curves.to_csv(tmp_path / "curves.tsv", sep="\t", index=False)

    def drawn(*arguments, **options):
        axes = signwise.plot(*arguments, **options).axes[0]
        return axes.get_title(), [len(line.get_xdata()) for line in axes.lines]

    assert drawn(tmp_path, "csep") == drawn(evaluation, "csep")
    for cell, label in (("a\\tb", "a\tb"), ("'-x", "-x")):
        assert drawn(evaluation, "volcano", condition=cell) == drawn(
            evaluation, "volcano", condition=label
        )


def test_our_own_tables_can_be_passed_back(tmp_path):
    names = ["a\tb", "a\\tb", "-x", "'-x", "plain"]
    scores = scores_of(signal(5, 5, size=30), names=names, genes=names)
    first = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"))
    assert len(first.discoveries) > 20
    path, listed = tmp_path / "discoveries.tsv", tmp_path / "genes.tsv"
    for columns in (["condition_id"], ["drug"]):
        escaping.write_tsv(first.discoveries[[*columns, "gene", "estimate"]], path)
        again = signwise.evaluate(scores, path, holdout="r2")
        np.testing.assert_array_equal(again.to_anndata().X, first.to_anndata().X)
    escaping.write_tsv(pd.DataFrame({"gene": names[:1] + names[2:3]}), listed)
    chosen = signwise.evaluate(scores, path, holdout="r2", genes=listed).genes
    assert list(chosen) == [True, False, True, False, False]
    escaping.write_tsv(pd.DataFrame({"drug": names, "family": list("vwxyz")}), listed)
    embedding = signwise.embed(scores, compounds=listed, one_hot="family")
    np.testing.assert_array_equal(embedding[names].X, np.eye(5))
