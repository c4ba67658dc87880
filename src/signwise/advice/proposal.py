"""An analysis, the reasons for it, and its commands as text."""

import shlex
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

_WIDTH = 100


@dataclass
class Notes:
    """`reasons` say what the file shows; `choices`, what it leaves to the user."""

    reasons: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)


@dataclass
class Proposal:
    """The words of `zscore` and `embed` after their input and output.

    Each of the `contrasts` is an option of `contrast`, its value, and the question that it asks.
    """

    zscore: list[str]
    embed: list[str]
    notes: Notes
    replicated: bool = True
    complete: bool = True
    contrasts: list[tuple[str, str, str]] = field(default_factory=list)


def repeated(option: str, values: Sequence[str]) -> list[str]:
    return [word for value in values for word in (option, value)]


def quote(word: str) -> str:
    """Quote a word for the shell, on one line even if it holds a tab or a line break."""
    if word.isprintable():
        return shlex.quote(word)
    encoded = word.encode(errors="surrogateescape")
    plain = (chr(b) if chr(b).isalnum() and b < 128 else f"\\x{b:02x}" for b in encoded)
    return f"$'{''.join(plain)}'"


def proposal_lines(proposal: Proposal, sources: Sequence[str]) -> Iterator[str]:
    """The commands, then the reasons, the open choices and the contrasts.

    Args:
        proposal: What to print.
        sources: The path of the screen, or those of its count files.
    """
    if proposal.zscore:
        yield ""
        yield "Proposed analysis:" if proposal.complete else "Proposed analysis, to be completed:"
        for words in _commands(proposal, sources):
            yield "  signwise " + " ".join(map(quote, words))
    for title, notes in (("Why:", proposal.notes.reasons), ("To decide:", proposal.notes.choices)):
        if notes:
            yield from ("", title, *wrapped(notes, _WIDTH))
    scores, *_, output = _output_names(sources)
    yield from contrast_lines(proposal.contrasts, scores, output)


def contrast_lines(
    contrasts: list[tuple[str, str, str]], scores: str, output: str
) -> Iterator[str]:
    """A command from the file `scores` to `output` for each contrast, after what it asks."""
    if contrasts:
        yield from ("", "Contrasts, to fit and evaluate in place of the scores:")
    for option, value, asks in contrasts:
        words = [f"{option}={value}"] if value[0] == "-" else [option, value]
        yield f"  # {asks}"
        yield "  signwise contrast " + " ".join(map(quote, [scores, "-o", output, *words]))


def wrapped(notes: Sequence[str], width: int) -> Iterator[str]:
    """The lines of a list with dashes."""
    for note in notes:
        yield from textwrap.wrap(
            note,
            width,
            initial_indent="  - ",
            subsequent_indent="    ",
            break_on_hyphens=False,
            break_long_words=False,
        )


def _output_names(sources: Sequence[str]) -> list[str]:
    """Those of the scores, embedding, fit, folder and contrasts. None is that of an input."""
    outputs = ["scores.h5ad", "embedding.h5ad", "fit.h5ad", "out", "contrasts.h5ad"]
    prefix = "signwise_" * any(Path(source).name in outputs for source in sources)
    return [prefix + name for name in outputs]


def _commands(proposal: Proposal, sources: Sequence[str]) -> Iterator[list[str]]:
    scores, embedding, fit, folder, _ = _output_names(sources)
    paths = ["./" * source.startswith("-") + source for source in sources]
    yield ["zscore", *paths, "-o", scores, *proposal.zscore]
    if proposal.embed:
        yield ["embed", scores, "-o", embedding, *proposal.embed]
    yield ["fit", scores, "-o", fit, *["--embedding", embedding] * bool(proposal.embed)]
    if proposal.replicated:
        yield ["evaluate", scores, fit, "-o", folder]
