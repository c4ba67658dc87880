"""A model is one module and one entry of the catalogue."""

import re
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
from models.planted import as_embedding, as_scores, as_task, low_rank_screen
from screens import cli, saved, scores_of

import signwise
from signwise.models.catalogue import MODELS, Model, ModelName
from signwise.models.interface import Estimate

TENSOR, _, LOADINGS = low_rank_screen(size=2)


@pytest.fixture
def add_median_model(monkeypatch):
    """Adds the model `median`, with the given traits, and returns the tasks that it is given."""

    def add(converged=True, **traits):
        tasks = []

        def fit_model(task):
            tasks.append(task)
            return Estimate(np.median(task.scores.full(), axis=0), converged=converged)

        monkeypatch.setitem(sys.modules, "median_model", SimpleNamespace(fit_model=fit_model))
        monkeypatch.setitem(MODELS, "median", Model("median_model", "takes the median", **traits))
        return tasks

    return add


def test_the_type_of_the_names_matches_the_table():
    assert get_args(ModelName) == tuple(MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_no_model_changes_the_scores_that_its_rotations_will_need(name):
    task = as_task(TENSOR.astype(np.float32))
    import_module(MODELS[name].module).fit_model(task)
    np.testing.assert_array_equal(task.scores.full(), TENSOR.astype(np.float32))


def test_a_new_model_is_the_one_that_runs_in_the_fit_and_in_each_rotation(add_median_model):
    add_median_model()
    fit = signwise.fit(as_scores(TENSOR), model="median")
    np.testing.assert_allclose(fit.X, np.median(TENSOR, axis=0), atol=1e-5)
    assert fit.uns["signwise"]["rotations"]["rotation_1"] == ["r0"]
    np.testing.assert_allclose(fit.layers["rotation_1"], np.median(TENSOR[1:], axis=0), atol=1e-5)


def test_a_new_model_goes_through_evaluate_and_its_report(add_median_model, tmp_path):
    add_median_model()
    scores = scores_of(TENSOR)
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="median"))
    evaluation.write(tmp_path)
    assert len(evaluation.sets["median"]) > 100
    methods = (tmp_path / "methods.txt").read_text()
    assert re.search(r"estimated from all replicates[^.]*'median'", methods)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("has_kernel", [False, True])
def test_the_traits_decide_what_a_new_model_is_given(add_median_model, tmp_path, has_kernel):
    tasks = add_median_model(has_kernel=has_kernel, default_scale="shared", converged=False)
    scores = saved(as_scores(TENSOR), tmp_path / "z.h5ad")
    embedding = saved(as_embedding(structure=LOADINGS), tmp_path / "e.h5ad")
    options = ["--model", "median", "--embedding", embedding, "--holdout", "r2"]
    done = cli("fit", scores, "-o", tmp_path / "f.h5ad", *options)
    (task,) = tasks
    assert [block.name for block in task.blocks] == ["structure"] * has_kernel
    assert not task.free_scale
    assert ("The embedding helps" in done.stdout) == has_kernel
    assert ("The median model ignores --embedding" in done.stderr) != has_kernel
    assert "had not converged." in done.stderr


def test_the_help_describes_every_model_without_importing_numpy():
    program = (
        "import sys; from signwise.cli import app; app(['fit', '--help'], standalone_mode=False);"
        "assert 'numpy' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    for name, model in MODELS.items():
        assert f"`{name}`{model.description}".replace(" ", "") in "".join(printed.split())
