"""The ways in which a sheet may write a sample or a file: A1 for a01, S1 for bam/S1.sorted.bam."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.io.labels import is_number, is_padded, match_key

# Between two digits, a separator tells 1_12 from 11_2, so there it stays.
_BY_A_LETTER = re.compile(r"(?<=[a-z])[-_.: ]+(?=[a-z\d])|(?<=\d)[-_.: ]+(?=[a-z])")
_BETWEEN_DIGITS = re.compile(r"(?<=\d)[-_: ]+(?=\d)")
_PADDING = re.compile(r"(?<=[a-z])0+(?=\d)")
# What aligners, counters and file formats add to a sample's name.
_ENDING = re.compile(
    # A format's suffix is never the whole name: H5 is a well.
    r"([-_.](gz|bz2|xz|txt|[tc]sv|tab|tabular|xlsx|parquet|gctx?|h5(ad|mu)?|zarr|sam|cram|sf)"
    r"|(^|[-_.])(outs?|bam|sort(ed)?|sortedByCoord|dedup|markdup|(read|gene|raw|feature)?counts?"
    r"|htseq|star|hisat2?|rsem|genes?|isoforms|results|salmon|quant|kallisto|abundance"
    r"|accepted_hits|(filtered|raw)_feature_bc_matrix)|[-_.]?(ReadsPerGene|(?<!un)Aligned))$",
    re.IGNORECASE,
)
_PATH = re.compile(r"[/\\]|\.(bam|sam|cram|txt|tsv|tab|counts?|sf|results)(\.gz)?$", re.IGNORECASE)
# A longer text is no file name, and its runs of words would be too many to try.
_LONGEST_NAME = 255


class Fit(IntEnum):
    """How an id met its label, from the surest way down."""

    EXACT = 0
    SPELLING = 1
    FILE_NAME = 2
    PART_OF_NAME = 3
    NONE = 4


class Match(NamedTuple):
    position: int
    fit: Fit
    # How much of the path agreed. Of two paths that find one label, the greater has it.
    agreement: int = 0


def loose_key(text: str) -> str:
    """What ids share that differ only in case, separators, or zeros that pad a number."""
    text = match_key(text) if is_padded(text) else text
    return _PADDING.sub("", _BETWEEN_DIGITS.sub("_", _BY_A_LETTER.sub("", text.casefold())))


def short_name(path: str) -> str:
    """The sample's name in a path: S1 in bam/S1.sorted.bam, and in S1/quant.sf."""
    return (_short_parts(path) or _parts(path) or [path])[-1]


class Labels:
    """The distinct labels of a sheet's column, as `spelling_key` gives them, ready for look-up."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels

    def match(self, ids: Sequence[str], *, files: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Find each id's label. Two different ids never get the same one.

        Args:
            ids: As `spelling_key` gives them.
            files: Whether they are all paths. Otherwise, those that look like one count as such.

        Returns:
            Each id's position among the labels, or -1, and its `Fit`.
        """
        position = self.labels.get_indexer(pd.Index(ids, dtype=object))
        fit = np.where(position < 0, Fit.NONE, Fit.EXACT)
        free = np.ones(len(self.labels), bool)
        free[position[position >= 0]] = False
        claims: dict[int, dict[str, Match]] = {}
        missing = np.flatnonzero(position < 0).tolist() if free.any() else []
        for text in dict.fromkeys(ids[i] for i in missing):
            found = self._find(text, files)
            if found and free[found.position]:
                claims.setdefault(found.position, {})[text] = found
        winners = {}
        for rivals in claims.values():
            ranks = {text: (found.fit, -found.agreement) for text, found in rivals.items()}
            best = min(ranks, key=ranks.__getitem__)
            if Counter(ranks.values())[ranks[best]] == 1:
                winners[best] = rivals[best]
        for i in missing:
            if won := winners.get(ids[i]):
                position[i], fit[i] = won.position, won.fit
        return position, fit

    def in_path(self, path: str) -> Match | None:
        """The label that names this file: its path, its name, or some words of either."""
        parts = _parts(match_key(path))
        for name in _names(parts):
            if (position := self._spelt(name)) is not None:
                return Match(position, Fit.FILE_NAME, len(name))
        ours = [loose_key(part) for part in reversed(_short_parts(match_key(path)))]
        alike = self._paths.get(ours[0], {}) if ours else {}
        depths = {position: _common_start(ours, theirs) for position, theirs in alike.items()}
        deepest = [position for position in depths if depths[position] == max(depths.values())]
        if alike:
            return Match(deepest[0], Fit.FILE_NAME, depths[deepest[0]]) if not deepest[1:] else None
        for part in reversed(parts):
            if inside := self._inside(part[:_LONGEST_NAME]):
                return Match(inside[0], Fit.PART_OF_NAME) if len(inside) == 1 else None
        return None

    def by_number(self, path: str, word: str) -> int | None:
        """The label 2, P2 or Plate 2 for p2.csv or day1_plate02.csv, if `word` is 'plate'."""
        for part in reversed(_short_parts(path)):
            pairs = re.findall(r"([a-z]*)[-_ ]?(\d{1,9})", part.casefold())
            numbers = {
                int(number)
                for letters, number in pairs
                if word.startswith(letters) and (letters or part.isdecimal())
            }
            if len(numbers) == 1:
                number = numbers.pop()
                names = (f"{word[:length]}{number}" for length in range(len(word) + 1))
                found = {self._spelt(name) for name in (*names, f"{number:02}")} - {None}
                return found.pop() if len(found) == 1 else None
        return None

    def _find(self, text: str, is_file: bool) -> Match | None:
        if (position := self._loose.get(loose_key(text))) is not None:
            return Match(position, Fit.SPELLING)
        return self.in_path(text) if is_file or _PATH.search(text) else None

    def _spelt(self, text: str) -> int | None:
        key = match_key(text)
        return self.labels.get_loc(key) if key in self.labels else self._loose.get(loose_key(key))

    def _inside(self, name: str) -> list[int]:
        """The labels that are runs of whole words of a name, less those within another."""
        words = list(re.finditer(r"[^-_. ]+", name))
        spans = {
            (first.start(), last.end()): position
            for i, first in enumerate(words)
            for last in words[i:]
            if not (text := name[first.start() : last.end()]).isdecimal() and not is_number(text)
            if (position := self._spelt(text)) is not None
        }
        return list(
            {
                position
                for (start, end), position in spans.items()
                if sum(first <= start and end <= last for first, last in spans) == 1
            }
        )

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        """None where several labels share a key, and so none can be chosen."""
        positions: dict[str, int | None] = {}
        for position, key in enumerate(map(loose_key, self.labels)):
            positions[key] = None if key in positions else position
        return positions

    @cached_property
    def _paths(self) -> dict[str, dict[int, list[str]]]:
        """The labels that are paths themselves, by short name, each with its folders upwards."""
        paths: dict[str, dict[int, list[str]]] = {}
        for position, label in enumerate(self.labels):
            parts = _short_parts(label) if re.search(r"[/\\.]", label) else []
            if keys := [loose_key(part) for part in reversed(parts)]:
                paths.setdefault(keys[0], {})[position] = keys
        return paths


def _parts(path: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", path) if part not in ("", ".", "..")]


def _shortenings(name: str) -> Iterator[str]:
    """The name, and what is left as each ending comes off, down to '' if nothing else is in it."""
    yield name
    while ending := _ENDING.search(name):
        yield (name := name[: ending.start()])


def _short_parts(path: str) -> list[str]:
    return [short for part in _parts(path) if (short := [*_shortenings(part)][-1])]


def _names(parts: list[str]) -> Iterator[str]:
    """What a file may be called, the most specific first. Its folder names a bare quant.sf."""
    for last in reversed(range(len(parts))):
        names = list(_shortenings(parts[last]))
        for first in range(last + 1):
            yield from ("/".join([*parts[first:last], name]) for name in names if name)
        if names[-1]:
            return


def _common_start(ours: Iterable[str], theirs: Iterable[str]) -> int:
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(ours, theirs, strict=False))))
