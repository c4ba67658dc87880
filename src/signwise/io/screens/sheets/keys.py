"""The columns by which a sheet is keyed: one of sample ids, and others for the file or plate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, name_key, relabel
from signwise.io.screens.sheets.spellings import Fit, Labels
from signwise.io.text.label_tables import Table
from signwise.runtime.messages import listing

_TITLE = r"(?:.*[_.])?({})s?(?:[_.]?(?:id|name|no|nr|num|number|barcode|path|group|well))?"
_PLATE = re.compile(
    _TITLE.format("plate|lane|file|path|input|library|lib|channel|run|batch|pool|gem|sample|ident")
)
_WELL = re.compile(_TITLE.format("well|barcode|position|cell"))
_ROW, _COLUMN = re.compile(_TITLE.format("row")), re.compile(_TITLE.format("col|column"))
# More labels than this are ids, and not worth searching for the name of a file.
_MOST_PLATES = 20_000
# So many exact matches are no accident, however many ids the input has.
_CONVINCING = 1000


def plate_word(column: str) -> str | None:
    """'plate' for Plate_ID, and so on, if the title says that the column groups the samples."""
    found = None if is_well_title(column) else _PLATE.fullmatch(name_key(column))
    return found[1] if found else None


def is_well_title(column: str) -> bool:
    key = name_key(column)
    return bool(_WELL.fullmatch(key)) and not re.search(r"plate.?barcode|gem.?well", key)


@dataclass
class Lookup:
    """Each sample's row in the sheet, or -1, and how it was found."""

    rows: np.ndarray
    fit: np.ndarray
    # The rows that describe one of the samples differently from its first row, and that row.
    later: np.ndarray
    first: np.ndarray
    # How many samples the sheet has for these plates.
    listed: int


@dataclass
class PlateKey:
    """A further column of the key, with each sample's code among its labels, or -1."""

    column: str
    codes: np.ndarray
    by_file: bool


class SheetKeys:
    """Finds the rows of a sheet for samples.

    Args:
        table: The sheet.
        chosen: The columns that the user named as its key, if any.
    """

    def __init__(self, table: Table, chosen: Sequence[str]) -> None:
        self.table, self.chosen = table, list(chosen)
        self.candidates = self.chosen or list(table.cells)
        # A plate and a well may be two columns here, and one id such as plate1_A01 in the input.
        self.pairs = {f"{a} + {b}": (a, b) for a, b in self._pairs()}
        self.column = cache(self._column)
        self.labels = cache(lambda column: Labels(self.column(column).categories))

    def best_column(
        self, ids: Sequence[str], *, files: bool = False, exactly: bool = False
    ) -> tuple[str, int]:
        """The column that holds the most of these ids, and how many it holds.

        Args:
            ids: As `spelling_key` gives them.
            files: Whether they are paths.
            exactly: Whether to ignore other spellings of an id.
        """
        wanted = pd.Index(ids, dtype=object)
        exact = {c: int(wanted.isin(self.column(c).categories).sum()) for c in self.candidates}
        hits, sure = dict(exact), dict(exact)
        for columns in () if exactly else (self.candidates, self.pairs):
            if max(hits.values()) < min(len(ids) / 2, _CONVINCING):
                for column in columns:
                    fit = self.labels(column).match(ids, files=files)[1]
                    hits[column] = int((fit < Fit.NONE).sum())
                    sure[column] = int((fit < Fit.PART_OF_NAME).sum())
        # A column of row numbers can match numeric ids by accident, so a titled one wins a tie.
        titles = dict(zip(self.table.cells, self.table.header, strict=True))
        best = max(hits, key=lambda c: (hits[c], sure[c], exact.get(c, 0), bool(titles.get(c))))
        return best, hits[best]

    def examples(self, column: str | None = None) -> str:
        """The sheet's name, with a column and its first labels."""
        column = column or max(self.candidates, key=lambda c: len(self.table.cells[c].categories))
        labels = self.column(column) if column in self.pairs else self.table.cells[column]
        return f"{self.table.name} ({column!r}: {listing(labels.categories[:3])})"

    def of_file(self, path: str, column: str) -> tuple[int, Fit]:
        """The code of the column's label that names this file, or -1, and how well it does."""
        labels, word = self.labels(column), plate_word(column)
        if len(labels.labels) > (_MOST_PLATES if word else _MOST_PLATES // 20):
            return -1, Fit.NONE
        if found := labels.in_path(path):
            return found.position, found.fit
        # Samples are often numbered too, and sample 2 is not the file s2.csv of many samples.
        number = labels.by_number(path, word) if word and word != "sample" else None
        return (-1, Fit.NONE) if number is None else (number, Fit.PART_OF_NAME)

    def look_up(
        self,
        ids: Sequence[str],
        id_of_sample: np.ndarray,
        column: str,
        plates: Sequence[PlateKey] = (),
        *,
        files: bool = False,
    ) -> Lookup:
        """Find each sample's row among those of its own plate.

        Args:
            ids: As `spelling_key` gives them.
            id_of_sample: Each sample's position in `ids`, or -1.
            column: The sheet's column of ids.
            plates: The further columns that must agree.
            files: Whether the ids are paths.
        """
        labels, samples = self.column(column), len(id_of_sample)
        # Samples and rows are numbered together, by their combination of plate labels.
        group = np.zeros(samples + len(labels), np.int64)
        usable = np.append(id_of_sample, labels.codes) >= 0
        for plate in plates:
            codes = np.append(plate.codes, self.column(plate.column).codes)
            usable &= codes >= 0
            group = pd.factorize(group * (codes.max() + 2) + codes)[0]
        none = np.zeros(0, int)
        found = Lookup(np.full(samples, -1), np.full(samples, Fit.NONE), none, none, 0)
        all_ids, members = np.array(ids, object), np.flatnonzero(usable)
        for places in pd.Series(members).groupby(group[members]).indices.values():
            both = members[places]
            own, rows = both[both < samples], both[both >= samples] - samples
            if not len(own) or not len(rows):
                continue
            present, first, label_of_row = np.unique(labels.codes[rows], True, True)
            whole = len(present) == len(labels.categories)
            known = self.labels(column) if whole else Labels(labels.categories[present])
            wanted, of_sample = np.unique(id_of_sample[own], return_inverse=True)
            position, fit = known.match(all_ids[wanted].tolist(), files=files)
            found.rows[own] = np.append(rows[first], -1)[position][of_sample]
            found.fit[own] = fit[of_sample]
            found.listed += len(present)
            earlier = rows[first][label_of_row]
            repeats = np.isin(label_of_row, position) & (rows != earlier)
            repeats[repeats] = self._differing(rows[repeats], earlier[repeats])
            found.later = np.append(found.later, rows[repeats])
            found.first = np.append(found.first, earlier[repeats])
        return found

    def _differing(self, rows: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Marks the rows that say something new. An untitled column only numbers the rows."""
        differs = np.zeros(len(rows), bool)
        for name, title in zip(self.table.cells, self.table.header, strict=True):
            if title and len(rows):
                codes = self.column(name).codes
                differs |= codes[rows] != codes[earlier]
        return differs

    def _pairs(self) -> list[tuple[str, str]]:
        if self.chosen:
            return list(permutations(self.chosen, 2))
        names = self.candidates
        plates = list(filter(plate_word, names))
        # pandas and R write barcodes as an untitled first column.
        wells = [*filter(is_well_title, names), *names[: not self.table.header[0]]]
        rows, columns = ([n for n in names if t.fullmatch(name_key(n))] for t in (_ROW, _COLUMN))
        return [*product(plates, wells), *product(wells, plates), *product(rows, columns)]

    def _column(self, column: str) -> pd.Categorical:
        if column not in self.pairs:
            return self.table.keys(column)
        first, second = (label_texts(self.column(part)) for part in self.pairs[column])
        texts = [f"{a}_{b}" if a and b else None for a, b in zip(first, second, strict=True)]
        return relabel(np.arange(len(texts)), texts)
