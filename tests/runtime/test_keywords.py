"""Python callers read their own keywords in messages, and users of the shell their flags."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, FLAGS, cells, cli, saved
from typer.main import get_command

import signwise
from signwise.cli import app
from signwise.report.result import Evaluation
from signwise.runtime.keywords import PROSE, SWITCHES, in_keywords

PACKAGE = Path(signwise.__file__).parent
COMMANDS = get_command(app).commands
CLI_OPTIONS = [own for command in COMMANDS.values() for own in command.params]


def messages():
    """The pieces of text in the library's code. `info` prints whole commands, and is left out."""
    for path in PACKAGE.rglob("*.py"):
        if {"cli", "advice", "keywords.py"}.isdisjoint(path.relative_to(PACKAGE).parts):
            nodes = list(ast.walk(ast.parse(path.read_text())))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                if isinstance(getattr(node, "value", None), str) and id(node) not in docstrings:
                    yield node.value


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Name it with --control-column.", "Name it with `control_column`."),
        ("Use --method robust --log-cpm.", "Use `method='robust'`, `log_cpm=True`."),
        ("--min-cells is 0, and --log-cpm is True", "`min_cells` is 0, and `log_cpm` is True"),
        ("fewer genes (--genes, --top-genes)", "fewer genes (`genes`, `top_genes`)"),
        (
            "Run `signwise fit` without --no-cross-fit",
            "Run `signwise.fit` without `cross_fit=False`",
        ),
        ("such as --where line=A549.", "such as `where='line=A549'`."),
        ("add --context 'cell line' or --sham 12.", "add `context='cell line'` or `sham=12`."),
        (
            "add --control=none, or --replicate @file.",
            "add `control='none'`, or `replicate='@file'`.",
        ),
        ("The table: a row of The table. The scores", "The table: a row of the table. The scores"),
        ("add --treatment origin", "add `treatment='origin'`"),
        ("a --b.h5ad and c --d/e and f--g", "a --b.h5ad and c --d/e and f--g"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert in_keywords(flags) == keywords


@given(
    st.lists(st.sampled_from(["--batch", " ", "'", '"', "\\", "x", "`signwise fit`"])).map("".join)
)
def test_a_users_label_stays_as_it_is(label):
    message = f"The file's column has no {label!r}. Check"
    assert in_keywords(f"{message} --control.") == f"{message} `control`."


def test_every_flag_in_a_message_becomes_a_keyword_that_exists():
    functions = [*(getattr(signwise, name) for name in COMMANDS), Evaluation.write]
    keywords = {name for own in functions for name in inspect.signature(own).parameters}
    flags = {flag for text in messages() for flag in re.findall(r"--[a-z][a-z-]*", text)}
    assert len(flags) > 50
    assert {in_keywords(flag).strip("`").partition("=")[0] for flag in flags} <= keywords


def test_a_word_after_a_flag_is_either_prose_or_one_of_its_choices():
    described = dict.fromkeys((flag for own in CLI_OPTIONS for flag in own.opts), "")
    for option in CLI_OPTIONS:
        described[option.opts[0]] += f" {option.metavar} {option.help}"
    for text in messages():
        for name, word in re.findall(r"--([a-z-]+)(?= ([a-z][a-z-]*)(?![\w=]))", text):
            if name not in SWITCHES and word not in PROSE:
                assert re.search(rf"\b{word}\b", described[f"--{name}"]), text


def test_every_switch_is_known():
    switches = [own for own in CLI_OPTIONS if getattr(own, "is_flag", False)]
    flags = {(own.secondary_opts or own.opts)[0].removeprefix("--") for own in switches}
    assert flags - {"quiet", "debug"} == set(SWITCHES)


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
