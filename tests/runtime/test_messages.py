"""Python callers read their own keywords in messages, and users of the shell their flags."""

import ast
import inspect
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, FLAGS, cells, cli, saved
from typer.main import get_command

import signwise
from signwise.cli import app
from signwise.report.result import Evaluation
from signwise.runtime.messages import flag, step, worded

PACKAGE = Path(signwise.__file__).parent
COMMANDS = get_command(app).commands
OPTIONS = [own for command in COMMANDS.values() for own in command.params]
NODES = [node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]


def calls_of(helper):
    """The arguments that the source gives this helper, as far as they are written out."""
    for node in NODES:
        if getattr(getattr(node, "func", None), "id", None) == helper and not node.keywords:
            first, *rest = (
                own.value if isinstance(own, ast.Constant) else None for own in node.args
            )
            if first and not first.startswith("--"):  # The command line has a `flag` of its own.
                yield first, *rest


@pytest.mark.parametrize(
    ("message", "shell", "python"),
    [
        (f"{flag('target')} must be", "--target must be", "`target` must be"),
        (
            f"{flag('method', 'robust')} {flag('log_cpm', True)}",
            "--method robust --log-cpm",
            "`method='robust'`, `log_cpm=True`",
        ),
        (flag("cross_fit", False), "--no-cross-fit", "`cross_fit=False`"),
        (flag("sham", 12), "--sham 12", "`sham=12`"),
        (flag("context", "cell line"), "--context 'cell line'", "`context='cell line'`"),
        (flag("separator", ","), "--separator ','", "`separator=','`"),
        (flag("control", "-x"), "--control=-x", "`control='-x'`"),
        (step("fit"), "`signwise fit`", "`signwise.fit`"),
        ("a --batch 'b'.h5ad",) * 3,
    ],
)
def test_each_reader_has_its_own_words(message, shell, python):
    assert (worded(message), worded(message, "python")) == (shell, python)


@given(st.text(st.sampled_from([*" '\"\\$,.|x=\n`é", "-"]), min_size=1))
def test_a_value_can_be_pasted_into_a_shell_or_into_python(label):
    assert "=".join(shlex.split(worded(flag("control", label)))) == f"--control={label}"
    assert ast.literal_eval(worded(flag("control", label), "python")[9:-1]) == label


def test_every_option_in_a_message_exists_for_both_readers():
    functions = [*(getattr(signwise, name) for name in COMMANDS), Evaluation.write]
    keywords = {name for own in functions for name in inspect.signature(own).parameters}
    flags = {name for own in OPTIONS for name in (*own.opts, *own.secondary_opts)}
    named = set(calls_of("flag"))
    assert len(named) > 50
    assert {own[0] for own in named} <= keywords
    assert {re.split("[ =]", worded(flag(*own)))[0] for own in named} <= flags
    assert {name for (name,) in calls_of("step")} <= set(COMMANDS)


def test_no_error_or_warning_of_the_library_spells_out_a_flag():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            name = getattr(getattr(node, "func", None), "id", None)
            if name in ("InputError", "warn", "inform") and PACKAGE / "cli" not in path.parents:
                assert not re.search("--[a-z]", ast.unparse(node)), path


def test_what_is_stored_has_the_flags_whoever_wrote_it():
    screen = cells(2000)
    screen = screen[(screen.obs["drug"] != "a") | (np.arange(screen.n_obs) < 8)]
    scores = signwise.zscore(screen, **DESIGN, size_genes=["g1"])
    assert scores.uns["signwise"]["left_out"][0].endswith("no counts of the --size-genes")
    result = signwise.evaluate(scores, signwise.fit(scores, model="raw"), min_support=1e9)
    assert "(--min-cells)" in result.condition_table["note"].iloc[-1]
    assert result.summary["why_empty"].endswith("lower --min-support.")
    assert "`signwise zscore` again with --well" in result.summary["findings"][0]["text"]


def test_each_caller_reads_its_own_words(tmp_path, caplog):
    source = saved(cells(), tmp_path / "in.h5ad")
    with pytest.raises(signwise.InputError, match=r"^`top_genes_from` needs `top_genes`\.$"):
        signwise.zscore(source, **DESIGN, top_genes_from="r1")
    words = "zscore", source, "-o", tmp_path / "z.h5ad", *FLAGS
    assert "needs --top-genes." in cli(*words, "--top-genes-from", "r1", status=2).stderr

    scores = signwise.zscore(source, **DESIGN)
    fit = signwise.fit(scores, model="raw", rank=2)
    assert "`rank`" in caplog.text
    assert "--" not in caplog.text
    assert any("--rank" in warning for warning in fit.uns["signwise"]["warnings"])
    words = "fit", saved(scores, tmp_path / "z.h5ad"), "-o", tmp_path / "f.h5ad"
    assert "--rank" in cli(*words, "--model", "raw", "--rank", 2).stderr


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(signwise.zscore)) is signwise.zscore
