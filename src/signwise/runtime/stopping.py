"""Turns a signal into an exit that unwinds the stack, so that temporary files are removed."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# What terminals and batch systems send, and what ends a process that has no handler for it.
_NAMES = ("TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "XCPU", "ALRM", "VTALRM", "PROF", "BREAK")


@dataclass
class _Stop:
    signal: int | None = None
    postponed: bool = False


_stop = _Stop()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Inside the `with`, a signal exits with the status 128 + its number.

    A signal that is ignored, as under nohup, or that has a handler already, is left alone.
    """
    if not _in_main_thread():
        yield
        return
    unhandled = (signal.SIG_DFL, signal.default_int_handler)
    before = {n: signal.signal(n, _handle) for n in _numbers() if signal.getsignal(n) in unhandled}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        received, _stop.signal = _stop.signal, None
        # A C library that was calling back into Python turns the exit into an error of its own.
        if received:
            sys.exit(128 + received)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A short step that must not be left half done. A signal takes effect after it."""
    if _stop.postponed or not _in_main_thread():
        yield
        return
    _stop.postponed = True
    try:
        yield
    finally:
        _stop.postponed = False
    stop_if_signalled()


def stop_if_signalled() -> None:
    """Exit again, in case a library has swallowed the first attempt."""
    if _stop.signal and not _stop.postponed:
        sys.exit(128 + _stop.signal)


def die_on_signals() -> None:
    """For a worker process, which has nothing to clean up and must not print a traceback."""
    for number in _numbers():
        if signal.getsignal(number) in (_handle, signal.default_int_handler):
            signal.signal(number, signal.SIG_DFL)


def _handle(number: int, _frame: object) -> None:
    _stop.signal = _stop.signal or number
    stop_if_signalled()


def _numbers() -> list[int]:
    """Windows has few of the signals, and it alone has SIGBREAK."""
    return [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
