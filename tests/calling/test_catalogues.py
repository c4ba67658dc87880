"""A rule or a plot is one module and one entry; an unknown model or method goes by its name."""

import sys
from types import ModuleType
from typing import get_args

import numpy as np
import pytest
from screens import DESIGN, cells, cli, scores_of, signal

import signwise
from signwise import InputError
from signwise.calling.catalogue import RULES, Rule, RuleName
from signwise.calling.summary.entries import RuleCounts, Summary
from signwise.cli import evaluate as evaluate_command
from signwise.report.formats import LONG_TABLES, LongTableFormat
from signwise.report.plots.catalogue import PLOTS, Plot, PlotKind

TOP_FIFTY = Rule(
    module="held_out.top_fifty",
    holds_out=True,
    help="calls the top fifty pairs.",
    promise="Nothing is promised at {target}.",
    methods="The top fifty were called, whatever the target of {target}.",
    accepted_csep=lambda target: 0.37,
)


def add_module(monkeypatch, name, **functions):
    module = ModuleType(f"signwise.{name}")
    vars(module).update(functions)
    monkeypatch.setitem(sys.modules, module.__name__, module)


def written(evaluation, folder):
    evaluation.write(folder)
    return [(folder / name).read_text("utf-8") for name in ("methods.txt", "report.html")]


@pytest.mark.parametrize(
    ("names", "table"), [(RuleName, RULES), (PlotKind, PLOTS), (LongTableFormat, LONG_TABLES)]
)
def test_each_type_names_what_its_table_holds(names, table):
    assert list(get_args(names)) == list(table)


def test_the_help_lists_every_rule_and_plot():
    for command, table in (("evaluate", RULES), ("plot", PLOTS)):
        text = " ".join(cli(command, "--help").stdout.split())
        assert all(f"The {name} rule" in text or f"`{name}` shows" in text for name in table)


def test_a_new_rule_is_the_one_that_runs_everywhere(monkeypatch, tmp_path):
    def bounds(ranking):
        return np.where(ranking.curves.size <= 50, 0.0, np.inf)

    add_module(monkeypatch, "calling.held_out.top_fifty", bounds=bounds)
    monkeypatch.setitem(RULES, "top-fifty", TOP_FIFTY)
    scores = scores_of(signal(), group=["x", "y"] * 20)
    fit = signwise.fit(scores, model="raw", holdout="r2")
    result = signwise.evaluate(scores, fit, rule="top-fifty", by="group")

    np.testing.assert_array_equal(
        result.discoveries["priority"], np.sort(fit.layers["priority"], axis=None)[:-51:-1]
    )
    assert list(result.subsets.counts["calls"]) == [50] * 4
    assert result.subsets.discoveries.groupby("subset").size().to_dict() == {"x": 50, "y": 50}
    assert result.summary["promise"] == "Nothing is promised at 10%."
    methods, report = written(result, tmp_path)
    assert "The top fifty were called, whatever the target of 10%." in methods
    assert "SeqStep" not in methods
    assert "The <em>top-fifty</em> rule calls the top fifty pairs." in report
    legend = [text.get_text() for text in signwise.plot(tmp_path, "csep").legends[0].texts]
    assert {"set chosen by top-fifty", "most that the rule accepts (37%)"} <= set(legend)
    assert "The top-fifty rule calls the top fifty pairs." in evaluate_command._rule_help()
    with pytest.raises(InputError, match="the top-fifty rule needs one that was held out"):
        signwise.evaluate(scores, signwise.fit(scores, model="raw"), rule="top-fifty")


def test_a_new_kind_of_plot_is_the_one_that_is_drawn(monkeypatch):
    add_module(monkeypatch, "report.plots.mine", draw=lambda request: request.gene_column())
    monkeypatch.setitem(PLOTS, "mine", Plot("mine.draw", "a gene's position", selects=True))
    scores = scores_of(signal())
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
    assert signwise.plot(result, "mine", gene="g7") == 7


@pytest.mark.parametrize("holdout", [(), "r2"])
def test_an_unknown_model_and_scoring_method_go_by_their_names(holdout, tmp_path):
    scores = signwise.zscore(cells(), **DESIGN)
    fit = signwise.fit(scores, model="raw", holdout=holdout)
    scores.uns["signwise"]["options"]["method"] = "novel-score"
    fit.uns["signwise"]["model"] = fit.uns["signwise"]["options"]["model"] = "novel-model"
    result = signwise.evaluate(scores, fit)

    assert result.summary["estimators"]["novel-model"]["model"] == "novel-model"
    assert "n_samples" in result.condition_table
    for text in written(result, tmp_path):
        text = text.replace("&#39;", "'")
        assert "scored for each gene by the method 'novel-score'." in text
        assert "by a model of signwise (model 'novel-model')." in text
        for other in ("Mann-Whitney", "several platforms", "outside signwise", "too few data for"):
            assert other not in text


@pytest.mark.parametrize("holdout", [(), "r2"])
def test_the_summary_has_the_keys_that_its_type_declares(holdout):
    scores = scores_of(signal(), group=["x", "y"] * 20)
    fit = signwise.fit(scores, model="raw", holdout=holdout)
    summary = signwise.evaluate(scores, fit, by="group").summary
    counts = summary["estimators"]["raw"]["rules"][summary["rule"]]
    for found, kind in ((summary, Summary), (counts, RuleCounts)):
        assert kind.__required_keys__ <= set(found) <= set(kind.__annotations__)
