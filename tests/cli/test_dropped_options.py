"""An option is honoured, or a warning says that it was not. Either way, the command runs."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, FLAGS, assert_same_scores, cells, cli, saved, scores_of, signal
from typer.main import get_command
from typer.testing import CliRunner

import signwise
from signwise.cli import app

SINGLE = [
    (name, option.opts[0])
    for name, command in get_command(app).commands.items()
    for option in command.params
    if option.param_type_name == "option" and not (option.multiple or option.is_flag)
]


def test_every_option_with_one_value_warns_when_it_is_repeated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    required = {
        "zscore": "absent --treatment t",
        "evaluate": "absent absent",
        "plot": "absent kind",
        "simulate": "--drugs 0 --genes 0",
    }
    assert len(SINGLE) > 50
    for command, option in SINGLE:
        words = [command, *required.get(command, "absent").split()]
        words += ["-o", "out"] * (command != "info") + [option, "1", option, "2"]
        message = CliRunner().invoke(app, words).stderr
        assert f"warning: {option} is given" in message, words
        assert "only the last counts: '2'" in message, words


def test_the_last_value_counts_and_repeatable_options_do_not_warn(tmp_path):
    words = ["zscore", saved(cells(), tmp_path / "in.h5ad"), "-o", tmp_path / "out.h5ad"]
    shown = cli(*words, "--replicate=plate", *FLAGS, "--control", "ctrl", "--batch", "").stderr
    assert [line for line in shown.splitlines() if line.startswith("warning")] == [
        "warning: --replicate is given 2 times, and only the last counts: 'rep'.",
        "warning: --batch has an empty value. Is a shell variable unset?",
    ]
    assert_same_scores(ad.read_h5ad(tmp_path / "out.h5ad"), signwise.zscore(cells(), **DESIGN))
    assert not cli(*words, *FLAGS, *FLAGS[4:], "--quiet").stderr


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"where": {"plate": []}}, "`where` lists no value for 'plate'"),
        ({"genes_in": "rows"}, "`genes_in` is ignored"),
        ({"annotation": "plate"}, "`annotation` is ignored"),
        ({"method": "robust", "min_cells": 500}, "`min_cells` is ignored"),
    ],
)
def test_options_of_zscore_that_do_not_apply(caplog, options, warning):
    plain = signwise.zscore(cells(), **DESIGN, method=options.get("method", "mann-whitney"))
    assert warning not in caplog.text
    assert_same_scores(signwise.zscore(cells(), **DESIGN, **options), plain)
    assert warning in caplog.text


def test_a_misspelt_annotation_is_named(tmp_path, caplog):
    cells().obs.join(cells().to_df()).assign(viability=1.0).to_csv(tmp_path / "in.csv")
    signwise.zscore(tmp_path / "in.csv", **DESIGN, annotation="viabilty")
    assert "`annotation` is ignored for 'viabilty'" in caplog.text
    assert "The nearest: 'viability'" in caplog.text


def test_embed_says_what_it_leaves_out_of_a_table(caplog):
    scores = scores_of(signal(3, 4), dose=[1.0, 10, 100])
    table = pd.DataFrame(
        {"drug": ["t0", "t1", "t2"], "SMILES": ["CCO", "CCN", "CCCC"], "target": list("xxy")}
    )

    def blocks(**options):
        caplog.clear()
        embedding = signwise.embed(scores, **{"compounds": table, "threads": 1} | options)
        return list(embedding.var["kind"].unique())

    assert blocks(log="dose") == ["mordred", "log"]
    assert not caplog.text
    assert blocks(log="dose", one_hot="target") == ["one-hot", "log"]
    assert "are left out" in caplog.text
    assert "add `smiles='SMILES'`" in caplog.text
    assert blocks(compounds=table.drop(columns="SMILES"), one_hot="target") == ["one-hot"]
    assert not caplog.text
    blocks(compounds=table.assign(dose=5), log="dose", one_hot="target")
    assert "'dose' is taken from the scores" in caplog.text
    blocks(compounds=None, log="dose", join_on="drug")
    assert "`join_on` is ignored" in caplog.text


def test_options_of_evaluate_and_info_that_do_not_apply(caplog):
    scores = scores_of(signal(10, 8))
    fit = signwise.fit(scores, model="raw", holdout="r2")
    plain = signwise.evaluate(scores, fit)
    assert "ignored" not in caplog.text
    other = signwise.evaluate(scores, fit, estimate_column="a", priority_column="b", min_support=9)
    np.testing.assert_array_equal(other.fits[0].priority, plain.fits[0].priority)
    signwise.info(scores, layer="counts")
    for option in ("estimate_column", "priority_column", "min_support", "layer"):
        assert f"`{option}` is ignored" in caplog.text
