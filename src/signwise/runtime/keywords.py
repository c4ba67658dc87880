"""Gives Python callers their messages in keywords, where the command line has flags.

Every message is written once, with flags. On its way out of a public function, an error or a log
record that says `--method difference` comes to say `method='difference'`.
What is stored in a file keeps its flags, so that a file does not depend on who wrote it.
"""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Literal, ParamSpec, TypeVar

from signwise.runtime.errors import InputError
from signwise.runtime.kept_warnings import own_loggers

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_Caller = Literal["python", "shell"]
_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)

# The flags that take no value, and what stands for each in Python.
SWITCHES = {
    "all-pairs": "all_pairs=True",
    "allow-missing": "allow_missing=True",
    "centre": "centre=True",
    "log-cpm": "log_cpm=True",
    "log": "log=True",
    "no-cross-fit": "cross_fit=False",
    "pseudobulk": "pseudobulk=True",
}
# After a flag, one of these words carries the sentence on. Any other is the flag's value.
PROSE = frozenset(
    "a and are as cannot chooses column fits for has if is label leaves names need needs of on or "  # noqa: SIM905
    "picks say sheets table to with".split()
)

_QUOTED = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_PLAIN_VALUE = rf"(?!(?:{'|'.join(sorted(PROSE))})(?![\w=-]))[\w@](?:[^\s,;:()]*[^\s,;:().])?"
_PIECE = re.compile(
    rf"""
    (?<![^\s(])--(?:                    # A flag starts a word,
        (?P<switch>{"|".join(SWITCHES)})(?![ ]is[ ])
        | (?P<name>[a-z]+(?:-[a-z]+)*)
    )(?![\w/-]|\.\w)                    # and is no part of a file's name.
    (?(name)(?:[ =](?P<value>{_QUOTED}|{_PLAIN_VALUE}))?)
    (?P<before_flag>(?=[ ]--))?
    | `signwise[ ](?P<command>[a-z]+)`
    | (?<=[a-z,][ ])(?P<article>The)    # An input in memory is named as if it began the sentence.
      (?=[ ](?:AnnData|MuData|embedding|evaluation|scores|table)\b)
    | (?<!\w){_QUOTED}                  # The user's own text is matched so that it is passed over.
    """,
    re.VERBOSE,
)


def in_keywords(message: str) -> str:
    """The message with its flags as keywords, and its commands as functions."""
    return _PIECE.sub(_piece_in_keywords, message)


def speaking_keywords(function: Callable[_Options, _Result]) -> Callable[_Options, _Result]:
    """Put the errors and log records of a public function in keywords, unless a command runs it."""

    @wraps(function)
    def run(*arguments: _Options.args, **options: _Options.kwargs) -> _Result:
        if _caller.get() is not None:
            return function(*arguments, **options)
        _filter_loggers()
        try:
            with called_from("python"):
                return function(*arguments, **options)
        except InputError as error:
            error.args = (in_keywords(str(error)),)
            raise

    return run


@contextmanager
def called_from(caller: _Caller) -> Iterator[None]:
    """Say who reads the messages of the code inside the `with`."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


def _piece_in_keywords(piece: re.Match[str]) -> str:
    if piece["article"]:
        return "the"
    if piece["command"]:
        return f"`signwise.{piece['command']}`"
    if piece["switch"] or piece["name"]:
        return f"`{_keyword(piece)}`" + ("" if piece["before_flag"] is None else ",")
    return piece[0]


def _keyword(flag: re.Match[str]) -> str:
    if flag["switch"]:
        return SWITCHES[flag["switch"]]
    name, value = flag["name"].replace("-", "_"), flag["value"]
    if value is None:
        return name
    is_ready = re.fullmatch(rf"{_QUOTED}|0|[1-9]\d*|N|REPLICATE", value)
    return f"{name}={value if is_ready else repr(value)}"


@cache
def _filter_loggers() -> None:
    # A filter on the package's logger would not see the records of the loggers beneath it.
    for logger in own_loggers():
        logger.addFilter(_record_in_keywords)


def _record_in_keywords(record: logging.LogRecord) -> bool:
    if _caller.get() == "python":
        record.msg, record.args = in_keywords(record.getMessage()), ()
    return True
