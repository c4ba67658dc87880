"""The error for bad input, and the phrases that messages are made of."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

# Searching more names than this for a misspelling would delay the message.
_MOST_SEARCHED = 50_000


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the fix."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names and count the rest."""
    texts = [str(name) for name in names]
    shown = ", ".join(repr(shorten(text)) for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def close_matches(name: str, existing: Iterable[object], most: int = 3) -> list[str]:
    """The existing names that `name` could be a misspelling of, best first."""
    wanted = shorten(name).casefold()
    folded = {str(other).casefold(): str(other) for other in islice(existing, _MOST_SEARCHED)}
    found = get_close_matches(wanted, folded, n=most)
    if len(wanted) > 2:
        found += [other for other in folded if wanted in other and other not in found]
    return [folded[other] for other in found[:most]]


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
