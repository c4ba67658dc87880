"""A proposal as the config of `run`, with its reasons and open questions as comments."""

import inspect
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from signwise.advice.proposal import Proposal, wrapped
from signwise.embedding.api import embed
from signwise.io.stored.output import check_output, replacing
from signwise.runtime.messages import InputError, printable
from signwise.scoring.api import zscore

_OPENING = """\
# Run this analysis with: signwise run THIS_FILE -o out
#
# Each table holds the options of one command, which `signwise COMMAND --help` explains. Write
# --control DMSO as control = "DMSO", a switch such as --log-cpm as log-cpm = true, and an option
# that is repeated as a list, ["a", "b"]. Paths start from the folder of this file."""
_LATER_STEPS = """
[fit]
# The defaults suit most screens.

[evaluate]
# The share of the calls that may have the wrong sign:
target = 0.1
# To call pathways too, remove the # from the next line:
# gene-sets = "pathways.gmt\""""


def write_config(path: Path, proposal: Proposal, sources: Sequence[str]) -> None:
    """Write a proposal as TOML.

    Args:
        path: The file to write.
        proposal: The analysis.
        sources: The path of the screen, or those of its count files.
    """
    if path.exists():
        raise InputError(
            f"{path} exists, and may hold your edits. Remove it, or name another file."
        )
    check_output(path, ())
    scoring = {"inputs": list(sources)} | _options(proposal.zscore, zscore)
    for key in {"inputs", "metadata"} & set(scoring):
        scoring[key] = [_seen_from(path.parent, own) for own in scoring[key]]
    lines = [_OPENING]
    notes = proposal.notes
    for title, own in (("To decide:", notes.choices), ("Why these options:", notes.reasons)):
        lines += ["", *map(_comment, [title, *wrapped(own, 98)])] if own else []
    lines += ["", "[zscore]", *_assignments(scoring)]
    if proposal.embed:
        lines += ["", "[embed]", *_assignments(_options(proposal.embed, embed))]
    lines += [_LATER_STEPS]
    if proposal.contrasts:
        lines += ["", "# To ask one of these questions too, remove the # from its last two lines."]
    for option, value, asks in proposal.contrasts:
        name = re.sub(r"[^A-Za-z0-9]+", "_", f"{option} {value.partition('=')[0]}").strip("_")
        own = [asks, f"[contrast.{name}]", *_assignments({option[2:]: [value]})]
        lines += ["", *map(_comment, own)]
    try:
        content = "\n".join([*lines, ""]).encode()
    except UnicodeEncodeError:
        raise InputError(f"{path} cannot hold a file name that is not UTF-8. Rename it.") from None
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _options(words: list[str], function: Callable[..., Any]) -> dict[str, list[str]]:
    """The values of each option among the words of a command. A switch has none."""
    keywords, rest = inspect.signature(function).parameters, iter(words)
    options: dict[str, list[str]] = {}
    for word in rest:
        values = options.setdefault(word[2:], [])
        if keywords[word[2:].replace("-", "_")].default is not False:
            values.append(next(rest))
    return options


def _assignments(options: dict[str, list[str]]) -> Iterator[str]:
    for key, values in options.items():
        texts = [_value(own) for own in values]
        if len(texts) < 2:
            yield f"{key} = {texts[0] if texts else 'true'}"
        elif len(line := f"{key} = [{', '.join(texts)}]") <= 100:
            yield line
        else:
            yield from (f"{key} = [", *(f"    {text}," for text in texts), "]")


def _value(text: str) -> str:
    """A whole number is bare. TOML's strings are those of JSON, except that it escapes DEL too."""
    if re.fullmatch("0|[1-9][0-9]{0,8}", text):
        return text
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _comment(line: str) -> str:
    """Users' labels must not end a comment."""
    return "# " + printable(line).replace("\n", r"\n")


def _seen_from(folder: Path, name: str) -> str:
    if Path(name).is_absolute():
        return name
    # Through a link, `..` leads elsewhere than its name suggests.
    plain = os.path.relpath(name, folder)
    if (folder / plain).resolve() != Path(name).resolve():
        plain = os.path.relpath(Path(name).parent.resolve() / Path(name).name, folder.resolve())
    return "./" * plain.startswith("~") + plain
