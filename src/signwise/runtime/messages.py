"""Errors, warnings and notes, and the phrases that they are made of.

A message is written once for two readers. Where it names an option or a command, it calls `flag`
or `step`, which give both the shell's and Python's words between marks. One of the two is picked
as the message leaves. What is stored in a file has the shell's, whoever wrote it.
"""

import logging
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from functools import wraps
from itertools import islice
from typing import Any, Literal, ParamSpec, TypeVar

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_Reader = Literal["shell", "python"]

# Searching more names than this for a misspelling would delay the message.
_MOST_SEARCHED = 50_000
# Unicode keeps these three for a program's own use, so no text holds them.
_OPEN, _BETWEEN, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_BOTH = re.compile(f"{_OPEN}(?P<shell>.*?){_BETWEEN}(?P<python>.*?){_CLOSE}", re.DOTALL)

_logger = logging.getLogger("signwise")
_reader: ContextVar[_Reader | None] = ContextVar("reader", default=None)
_kept: ContextVar[list[str] | None] = ContextVar("kept_warnings", default=None)


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the fix."""

    def __str__(self) -> str:
        return worded(super().__str__())

    @property
    def message(self) -> str:
        """The text for both readers, for use inside another message."""
        return super().__str__()


def flag(keyword: str, value: object = None) -> str:
    """An option, for a message: `--min-cells 5` in the shell, and `min_cells=5` in Python.

    Args:
        keyword: Its name in Python.
        value: The value to show with it, if any. True and False stand for a switch.
    """
    shell = ("--no-" if value is False else "--") + keyword.replace("_", "-")
    if value is not None and not isinstance(value, bool):
        text = shlex.quote(str(value))
        # Punctuation is quoted too, or it would pass for that of the sentence.
        text = text if text[-1].isalnum() or text[-1] == "'" else f"'{text}'"
        shell += ("=" if str(value).startswith("-") else " ") + text
    shown = value if isinstance(value, int | float) else str(value)
    python = keyword if value is None else f"{keyword}={shown!r}"
    return f"{_OPEN}{shell}{_BETWEEN}`{python}`{_CLOSE}"


def step(name: str) -> str:
    """A command, for a message: `signwise fit` in the shell, and `signwise.fit` in Python."""
    return f"{_OPEN}`signwise {name}`{_BETWEEN}`signwise.{name}`{_CLOSE}"


def worded(message: str, reader: _Reader = "shell") -> str:
    """The message in one reader's words. Any that is stored or drawn must pass through this."""
    if reader == "python":
        message = message.replace(f"{_CLOSE} {_OPEN}", f"{_CLOSE}, {_OPEN}")
    return _BOTH.sub(lambda words: words[reader], message)


def inform(message: str) -> None:
    """Log a note on what was done."""
    _logger.info(worded(message, _reader.get() or "shell"), stacklevel=2)


def warn(message: str) -> None:
    """Log a warning, and keep it for the step's result whether or not anyone is shown it."""
    # HDF5 can store neither a NUL nor the undecodable bytes of a file's name.
    text = worded(message).replace("\0", " ").encode(errors="replace").decode()
    if (kept := _kept.get()) is not None and text not in kept:
        kept.append(text)
    _logger.warning(worded(message, _reader.get() or "shell"), stacklevel=2)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each distinct warning which this thread gives inside the `with`."""
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def storing_warnings(function: Callable[_Options, _Result]) -> Callable[_Options, _Result]:
    """Add the warnings of a function to the header of the file that it returns."""

    @wraps(function)
    def run(*arguments: _Options.args, **options: _Options.kwargs) -> _Result:
        with keeping_warnings() as kept:
            result: Any = function(*arguments, **options)
        header = result.uns["signwise"]
        header["warnings"] = list(dict.fromkeys([*header.get("warnings", []), *kept]))
        return result

    return run


@contextmanager
def called_from(reader: _Reader) -> Iterator[None]:
    """Say who reads the messages of the code inside the `with`, unless a caller already has.

    It also serves as a decorator.
    """
    reader = _reader.get() or reader
    token = _reader.set(reader)
    try:
        yield
    except InputError as error:
        error.args = (worded(error.message, reader),)
        raise
    finally:
        _reader.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names and count the rest."""
    texts = [str(name) for name in names]
    shown = ", ".join(repr(shorten(text)) for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def printable(text: str) -> str:
    """Users' labels must not steer a terminal, so their control characters are spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def close_matches(name: str, existing: Iterable[object], most: int = 3) -> list[str]:
    """The existing names that `name` could be a misspelling of, best first."""
    wanted = shorten(name).casefold()
    caseless = {str(other).casefold(): str(other) for other in islice(existing, _MOST_SEARCHED)}
    found = get_close_matches(wanted, caseless, n=most)
    if len(wanted) > 2:
        found += [other for other in caseless if wanted in other and other not in found]
    return [caseless[other] for other in found[:most]]


def nearest(name: str, existing: Iterable[object]) -> str:
    """A sentence that offers the closest existing names, or else the first few."""
    names = list(existing)
    if found := close_matches(name, names):
        return f"The nearest: {listing(found)}."
    return f"There are: {listing(names, 12)}." if names else "There are none."


def counted(number: int, noun: str) -> str:
    """'1 gene', '2,000 genes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{option} cannot be {value!r}. Choose from {listing(choices)}.")


def require_at_least(option: str, value: float, least: float) -> None:
    if not value >= least:
        raise InputError(f"{option} is {value}, and must be at least {least}.")
