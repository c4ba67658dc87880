"""A message is read before the glossary, so it uses none of the words that only we know."""

import ast
import re
from pathlib import Path

import pytest

import signwise

PACKAGE = Path(signwise.__file__).parent
# All the prose of these is shown to users. Elsewhere, only warnings reach the report.
SHOWN = ("calling", "models", "contrasts", "scoring/confounding", "scoring/suspicions.py")
SHOWN += ("report/methods", "report/headlines.py")
OUR_WORDS = re.compile(
    r"\b(rotations?|promises?|cross-fit\w*|hidden|training|support|arms?|strat(um|a)|csep|errs?"
    r"|modules?|kernels?|type s|profiles?(?! likelihood)|(?<!')blocks?"
    r"|(?<!-gene )(?<!more )pairs?(?! (of|them)))\b",
    re.IGNORECASE,
)


def prose(node):
    """The sentences and counted nouns under this node, without docstrings and placeholders."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
        yield re.sub(r"{\w+}", "", node.value)
    if called(node) == "counted" and isinstance(node.args[1], ast.Constant):
        yield node.args[1].value
    for child in ast.iter_child_nodes(node):
        yield from prose(child)


def called(node):
    return getattr(getattr(node, "func", None), "id", None)


def unexplained(*nodes):
    return [text for node in nodes for text in prose(node) if OUR_WORDS.search(text)]


@pytest.mark.parametrize(
    "source",
    [
        'warn(f"Each rotation of {name} failed.")',
        'x = "It keeps the promise."',
        "counted(n, 'pair')",
    ],
)
def test_our_words_are_found_however_a_message_is_built(source):
    assert unexplained(ast.parse(source))


def test_no_message_uses_them():
    found = []
    for path in PACKAGE.rglob("*.py"):
        name, tree = path.relative_to(PACKAGE).as_posix(), ast.parse(path.read_text("utf-8"))
        warnings = [node for node in ast.walk(tree) if called(node) == "warn"]
        found += [
            (name, own) for own in unexplained(*[tree] if name.startswith(SHOWN) else warnings)
        ]
    assert found == []
