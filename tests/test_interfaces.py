"""The command line and the Python functions are one interface, and both explain themselves."""

import doctest
import inspect
import re
import shlex
from typing import Literal, get_args, get_origin

import pytest
from screens import cli
from typer.main import get_command

import signwise
from signwise import Evaluation
from signwise.cli import app

COMMANDS = get_command(app).commands
EVERYWHERE = {"quiet", "debug"}
# A function returns its result, and so has no options that say where or how to write it.
FOR_WRITING = {
    "zscore": {"output"},
    "contrast": {"output"},
    "embed": {"output"},
    "fit": {"output"},
    "evaluate": {"output", "all_pairs", "all_pairs_format", "slim"},
    "merge": {"output"},
    "simulate": {"output", "compounds"},
}
PUBLIC = {name: getattr(signwise, name) for name in COMMANDS} | {
    f"Evaluation.{name}": method
    for name, method in inspect.getmembers(Evaluation, inspect.isfunction)
    if not name.startswith("_")
}


def keywords_of(function):
    parameters = inspect.signature(function).parameters
    return {name: own for name, own in parameters.items() if name != "self"}


def options_of(name):
    left_out = EVERYWHERE | FOR_WRITING.get(name, set())
    return {own.name: own for own in COMMANDS[name].params if own.name not in left_out}


def test_each_command_is_a_function():
    assert {*COMMANDS, "Evaluation", "InputError"} == set(signwise.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_the_names_and_defaults_of_its_function(name):
    options, keywords = options_of(name), keywords_of(PUBLIC[name])
    assert set(options) == set(keywords)
    for option in options.values():
        default = keywords[option.name].default
        if option.param_type_name == "option":
            assert f"--{option.name.replace('_', '-')}" in option.opts
        if default is not inspect.Parameter.empty and not option.required:
            # An option that is never given is None, where Python has an empty sequence.
            assert option.default == (None if default == () else default), option.name


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_hands_every_option_on(name):
    body = inspect.getsource(inspect.unwrap(COMMANDS[name].callback)).partition("\n) -> None:")[2]
    code = body.rpartition('"""')[2]
    assert [own for own in options_of(name) if not re.search(rf"\b{own}\b(?!=)", code)] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_names_every_choice_that_python_has(name):
    function = inspect.unwrap(PUBLIC[name])
    for keyword, own in keywords_of(function).items():
        names = re.findall(r"\w+", str(own.annotation)) if isinstance(own.annotation, str) else []
        kinds = [own.annotation, *get_args(own.annotation), *map(function.__globals__.get, names)]
        option = options_of(name)[keyword]
        for choices in (get_args(kind) for kind in kinds if get_origin(kind) is Literal):
            assert [c for c in choices if c not in f"{option.metavar} {option.help}"] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_in_sentences_and_ends_with_an_example(name):
    for option in COMMANDS[name].params:
        assert re.fullmatch(r"[A-Z]\S*( \S+){4,}\.", option.help), option.name
    example = cli(name, "--help").stdout.partition("\nExample:\n")[2].replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in example.splitlines()]
    assert any(lines)
    for words in filter(None, lines):
        assert words[0] == "signwise"
        COMMANDS[words[1]].make_context(words[1], words[2:])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_documents_its_arguments_and_result(name):
    text = inspect.getdoc(PUBLIC[name])
    arguments = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    assert re.findall(r"^    (\w+): ", arguments, re.M) == list(keywords_of(PUBLIC[name]))
    if inspect.signature(PUBLIC[name]).return_annotation not in (None, "None"):
        assert "\nReturns:\n" in text


@pytest.mark.parametrize("name", [*COMMANDS, "Evaluation"])
@pytest.mark.slow
def test_the_examples_of_a_public_name_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    documented = Evaluation if name == "Evaluation" else PUBLIC[name]
    runner = doctest.DocTestRunner()
    for examples in doctest.DocTestFinder().find(documented, name, globs={}):
        runner.run(examples)
    assert runner.tries > 0
    assert runner.failures == 0
