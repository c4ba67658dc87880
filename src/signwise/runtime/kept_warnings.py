"""Keeps a step's warnings for its result, whether or not anyone is shown them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_kept: ContextVar[list[str] | None] = ContextVar("kept_warnings", default=None)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each distinct warning which this thread logs inside the `with`."""
    _tap_loggers()
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def storing_warnings(step: Callable[_Options, _Result]) -> Callable[_Options, _Result]:
    """Add the warnings of a step to the header of the file that it returns."""

    @wraps(step)
    def run(*arguments: _Options.args, **options: _Options.kwargs) -> _Result:
        with keeping_warnings() as kept:
            result: Any = step(*arguments, **options)
        header = result.uns["signwise"]
        header["warnings"] = list(dict.fromkeys([*header.get("warnings", []), *kept]))
        return result

    return run


def own_loggers() -> list[logging.Logger]:
    """The logger of each module, found by its file, since most modules are not yet imported."""
    package = Path(__file__).parents[1]
    modules = (path.relative_to(package.parent).with_suffix("") for path in package.rglob("*.py"))
    return [logging.getLogger(".".join(own.parts).removesuffix(".__init__")) for own in modules]


@cache
def _tap_loggers() -> None:
    """A handler would miss what a level or `logging.disable` stops, so the call is tapped."""
    for logger in own_loggers():
        vars(logger)["warning"] = partial(_keep_and_log, logger)


def _keep_and_log(logger: logging.Logger, message: str, *values: object, **options: Any) -> None:
    # HDF5 can store neither a NUL nor the undecodable bytes of a file's name.
    text = (message % values if values else message).replace("\0", " ")
    text = text.encode(errors="replace").decode()
    if (kept := _kept.get()) is not None and text not in kept:
        kept.append(text)
    type(logger).warning(logger, message, *values, **{"stacklevel": 2, **options})
