"""Warnings and progress on standard error: bars on a terminal, plain lines in a batch log."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from signwise.runtime.messages import printable
from signwise.runtime.progress import Advance, shown_by

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def showing_messages(*, quiet: bool, debug: bool) -> Iterator[None]:
    logger = logging.getLogger("signwise")
    handler, level = _Messages(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.ERROR if quiet else logging.INFO)
    display = None if quiet else _bar if sys.stderr.isatty() else _lines
    try:
        with shown_by(display), warnings.catch_warnings():
            if not debug:
                # Libraries address their warnings to programmers.
                warnings.simplefilter("ignore")
                logging.getLogger("matplotlib").setLevel(logging.ERROR)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning" if record.levelno >= logging.WARNING else "note"
        sys.stderr.write(f"{prefix}: {printable(record.getMessage())}\n")


@contextmanager
def _bar(step: str, total: float) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task(step, total=total)
        yield lambda amount: bars.advance(task, amount)


@contextmanager
def _lines(step: str, total: float) -> Iterator[Advance]:
    start = last_line = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        now = time.monotonic()
        if now - last_line >= _SECONDS_BETWEEN_LINES and 0 < done < total:
            last_line = now
            left = (now - start) * (total - done) / done
            sys.stderr.write(f"{step}: {done / total:.0%}, about {_duration(left)} left\n")

    yield advance
    sys.stderr.write(f"{step}: done in {_duration(time.monotonic() - start)}\n")


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
