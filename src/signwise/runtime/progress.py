"""Progress of long steps. The library counts it; whoever owns the terminal shows it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def progress(step: str, *, total: float) -> Iterator[Advance]:
    """Yield a function to call with each amount of work done, out of `total`."""
    display = _display.get()
    if display is None:
        yield lambda _amount: None
    else:
        with display(step, total) as advance:
            yield advance


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
