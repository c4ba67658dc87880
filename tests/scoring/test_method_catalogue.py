"""A scoring method is one module and one entry of the catalogue."""

import sys
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pandas as pd
from anndata import AnnData
from screens import cli

import signwise
from signwise.runtime.summaries import members_by_label
from signwise.scoring.catalogue import METHODS, Method, MethodName
from signwise.scoring.methods.wells.scorer import WellScorer


class LessLowest(WellScorer):
    def compare(self, values, wells):
        for own in members_by_label(wells.stratum):
            values[own] -= values[own][wells.is_reference[own]].min(axis=0)
        return values, None


def test_the_type_of_the_names_matches_the_table():
    assert get_args(MethodName) == tuple(METHODS)


def test_the_help_describes_every_method():
    text = "".join(cli("zscore", "--help").stdout.split())
    assert all(f"{name}{own.use}".replace(" ", "") in text for name, own in METHODS.items())


def test_a_new_method_is_the_one_that_runs_and_reaches_the_methods_text(monkeypatch, tmp_path):
    module = SimpleNamespace(LessLowest=LessLowest)
    monkeypatch.setitem(sys.modules, "signwise.scoring.methods.less_lowest", module)
    monkeypatch.setitem(METHODS, "less-lowest", Method("less_lowest.LessLowest", "for a test"))
    drugs = ["DMSO", "DMSO", *"abcdef"]
    values = np.random.default_rng(0).normal(size=(2, len(drugs), 12))
    wells = pd.DataFrame({"drug": drugs * 2, "rep": np.repeat(["r0", "r1"], len(drugs))})
    screen = AnnData(np.vstack(values), obs=wells.rename(index=str))

    design = {"treatment": "drug", "control": "DMSO", "replicate": "rep"}
    scores = signwise.zscore(screen, **design, method="less-lowest")
    expected = values[:, 2:] - values[:, :2].min(axis=1, keepdims=True)
    order = scores.obs.sort_values(["replicate_id", "drug"]).index
    np.testing.assert_allclose(scores[order].X, np.vstack(expected), atol=1e-6)

    signwise.evaluate(scores, signwise.fit(scores, model="raw")).write(tmp_path)
    assert "'less-lowest'" in (tmp_path / "methods.txt").read_text()
