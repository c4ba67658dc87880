"""The samples of all the inputs as one long table, read a column at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, as_text, find_column, lookup_column, relabel, storable
from signwise.io.screens.screen import FILE_COLUMN, ID_COLUMN, Screen, names_of
from signwise.io.text.numbers import is_numeric
from signwise.runtime.messages import InputError, flag, listing

_PEEKED_ROWS = 4096


class Samples:
    def __init__(self, screens: Sequence[Screen]) -> None:
        self.screens = screens
        self.starts = np.cumsum([0, *(screen.samples.length for screen in screens)])
        self.name = names_of(screens)

    def __len__(self) -> int:
        return int(self.starts[-1])

    def repeat(self, files: list[int]) -> np.ndarray:
        """Add these inputs once more, and return the original of each new sample."""
        originals = np.concatenate([np.arange(len(self))[self.span(file)] for file in files])
        self.screens = [*self.screens, *(self.screens[file] for file in files)]
        self.starts = np.cumsum([0, *(screen.samples.length for screen in self.screens)])
        return originals

    def span(self, file: int) -> slice:
        return slice(int(self.starts[file]), int(self.starts[file + 1]))

    def find(self, column: str, option: str) -> str:
        """The column's name as the first input spells it. Every input must have it."""
        if column in (FILE_COLUMN, ID_COLUMN):
            return column
        names = []
        for screen in self.screens:
            existing = screen.samples.columns
            try:
                names.append(find_column(column, existing, where=_searched(screen), option=option))
            except InputError as error:
                if len(existing) > 1 or screen.samples.sheets:
                    raise
                raise InputError(
                    f"{error.message} Join the annotations with {flag('metadata')}."
                ) from None
        return names[0]

    def source(self, *columns: str) -> str:
        """How messages refer to the files that hold these columns: the inputs, or their sheets."""
        sheets = [
            screen.samples.sheets.get(found)
            for column in columns
            for screen in self.screens
            for found in lookup_column(column, list(screen.samples.columns))
        ]
        if not (named := list(dict.fromkeys(filter(None, sheets)))):
            return self.name
        name = named[0] + (f" (and {len(named) - 1:,} more)" if len(named) > 1 else "")
        return name if all(sheets) else f"{self.name} joined with {name}"

    def labels(self, column: str, option: str) -> pd.Categorical:
        column = self.find(column, option)
        if column == FILE_COLUMN:
            return relabel(self.files(), self._file_labels())
        parts = [as_labels(self._read(screen, column)) for screen in self.screens]
        return parts[0] if len(parts) == 1 else pd.api.types.union_categoricals(parts)

    def numbers(self, column: str, option: str) -> np.ndarray:
        column = self.find(column, option)
        parts = []
        for screen in self.screens:
            values = self._read(screen, column)
            try:
                parts.append(values.astype(float).to_numpy())
            except (TypeError, ValueError) as error:
                texts = as_labels(values).categories
                words = [text for text in texts if not is_numeric(text)] or texts
                raise InputError(
                    f"{Samples([screen]).source(column)}: {option} {column!r} holds text, such as "
                    f"{listing(words[:2])}. Mend that, or name a column of numbers."
                ) from error
        return np.concatenate(parts)

    def files(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.screens), dtype=np.int32), np.diff(self.starts))

    def columns(self) -> list[str]:
        return list(dict.fromkeys(c for screen in self.screens for c in screen.samples.columns))

    def holds_numbers(self, column: str) -> bool:
        kinds = set()
        for screen in self.screens:
            if lookup_column(column, list(screen.samples.columns)):
                dtype = self._read(screen, column, slice(0, 1)).dtype
                kinds.add(getattr(dtype, "categories", pd.Series(dtype=dtype)).dtype.kind)
        return bool(kinds) and kinds <= set("iuf")

    def constant_within(self, column: str, unit: np.ndarray, units: int) -> list[str | None] | None:
        """The column's label for each unit, or None if it varies inside one. Unit -1 is ignored."""
        labels: dict[int, str | None] = {}
        for file, screen in enumerate(self.screens):
            if len(lookup_column(column, list(screen.samples.columns))) != 1:
                continue
            own = unit[self.span(file)]
            # Most columns vary within their first rows, and then are never read whole.
            for part in (slice(0, _PEEKED_ROWS), slice(None))[len(own) <= _PEEKED_ROWS :]:
                used = own[part] >= 0
                codes, values = pd.factorize(self._read(screen, column, part)[used])
                code_of_unit = np.full(units, -2)
                code_of_unit[own[part][used]] = codes
                if (code_of_unit[own[part][used]] != codes).any():
                    return None
            texts = [*map(as_text, np.asarray(values)), ""]
            for i in np.flatnonzero(code_of_unit > -2).tolist():
                label = texts[code_of_unit[i]] or None
                if labels.setdefault(i, label) != label:
                    return None
        return [labels.get(i) for i in range(units)]

    def _read(self, screen: Screen, column: str, part: slice = slice(None)) -> pd.Series:
        if column == ID_COLUMN:
            return pd.Series(screen.samples.ids(part), dtype=object)
        return screen.samples.read(lookup_column(column, list(screen.samples.columns))[0], part)

    def _file_labels(self) -> list[str]:
        """File names without their suffix; whole paths where those would collide."""
        paths = [storable(screen.name) for screen in self.screens]
        stems = [Path(path.removesuffix(".gz")).stem for path in paths]
        return stems if len(set(stems)) == len(stems) else paths


def _searched(screen: Screen) -> str:
    """The files in which a column is looked for. A table's own column of ids is no annotation."""
    if not (sheets := screen.samples.sheets):
        return screen.name
    sheet, own = next(iter(sheets.values())), len(screen.samples.columns) - len(sheets)
    return f"{screen.name} joined with {sheet}" if own > ("in rows" in screen.format) else sheet
