"""A block of columns, where a table has several for each sample, as MaxQuant's does."""

import re
from collections import defaultdict
from collections.abc import Sequence

from signwise.io.screens.screen import KnownSamples
from signwise.runtime.messages import InputError, flag, listing

_BREAK = re.compile(r"(?<=[ ._:])(?=[^ ._:])")
_BEFORE_BREAK = re.compile(r"(?<=[^ ._:])(?=[ ._:])")
# The blocks that hold the quantities to compare, the best first.
_PREFERRED = ("maxlfq", "lfq", "normali[sz]ed", "corrected", "^intensity$", "quantity|abundance")


def in_block(name: str, pattern: str, titles: Sequence[str]) -> dict[str, str]:
    """The sample of each title in the block.

    Args:
        name: The file.
        pattern: A title with * in place of the sample. Without a *, it is the titles' prefix.
        titles: The file's header.
    """
    before, _, after = pattern.partition("*")
    grammar = re.compile(f"{re.escape(before)}(.+){re.escape(after)}", re.IGNORECASE)
    matches = {title: grammar.fullmatch(title) for title in titles}
    found = {title: own[1].strip(" ._:") for title, own in matches.items() if own}
    if not found:
        blocks = sorted(_blocks(titles).items(), key=lambda own: (-len(own[1]), -len(own[0])))
        examples = listing([own for own, _ in blocks[:6]] or titles[-3:])
        raise InputError(
            f"{name} has no column for {flag('block', pattern)}. Write a column's title with * in "
            f"place of the sample's name. Its titles are like {examples}."
        )
    return found


def find_block(
    name: str, titles: Sequence[str], sheet: KnownSamples
) -> tuple[str, list[str]] | None:
    """The pattern of the best block whose samples the sheet lists, and those of the others."""
    known = {
        pattern: count
        for pattern, samples in _blocks(titles).items()
        if (count := sheet.count_known(samples)) > len(samples) / 2
    }
    if not known:
        return None
    whole = [pattern for pattern, count in known.items() if count == max(known.values())]
    for preferred in (".", *_PREFERRED):
        best = [own for own in whole if re.search(preferred, own.strip("* ._:"), re.IGNORECASE)]
        if len(best) == 1:
            return best[0], [own for own in whole if own != best[0]]
    raise InputError(
        f"{name} has several columns for each sample: {listing(whole, 12)}. Choose one kind, as "
        f"in {flag('block', whole[0])}."
    )


def _blocks(titles: Sequence[str]) -> dict[str, list[str]]:
    """Every start or end that titles share, as a pattern, with what is left of each."""
    found = defaultdict(list)
    for title in titles:
        for at in (own.start() for own in _BREAK.finditer(title)):
            found[title[:at] + "*"].append(title[at:])
        for at in (own.start() for own in _BEFORE_BREAK.finditer(title)):
            found["*" + title[at:]].append(title[:at])
    return {pattern: rests for pattern, rests in found.items() if len(rests) > 1}
