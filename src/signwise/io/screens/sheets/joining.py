"""Gives each sample its row of a sheet, using the file or plate as well where ids recur."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, find_column, lookup_column, spelling_key
from signwise.io.screens.screen import FILE_COLUMN, ID_COLUMN, Screen, names_of
from signwise.io.screens.sheets.keys import Lookup, PlateKey, SheetKeys, is_well_title, plate_word
from signwise.io.screens.sheets.repeats import EACH_ITS_OWN, Repeats
from signwise.io.screens.sheets.spellings import Fit, short_name
from signwise.runtime.messages import (
    InputError,
    close_matches,
    counted,
    flag,
    inform,
    listing,
    warn,
)

# More unused rows than this describe other samples, and are no slips.
_MOST_TYPOS = 20


@dataclass
class _Ids:
    """What the samples of some inputs are looked up by."""

    screens: Sequence[Screen]
    texts: list[str]
    of_sample: np.ndarray
    are_files: bool = False

    def __post_init__(self) -> None:
        self.keys = [spelling_key(text) for text in self.texts]
        self.lengths = [screen.samples.length for screen in self.screens]


class Join:
    """One sheet against all the inputs that it describes.

    Args:
        keys: The sheet.
        screens: The inputs.
        sample_columns: The inputs' columns to join on. Without any, their sample ids.
        if_shared: The error to raise, in place of a warning, if a row serves several inputs.
    """

    def __init__(
        self,
        keys: SheetKeys,
        screens: Sequence[Screen],
        sample_columns: Sequence[str],
        if_shared: str | None = None,
    ) -> None:
        self.keys, self.screens, self.sample_columns = keys, screens, list(sample_columns)
        self.sheet, self._if_shared = keys.table.name, if_shared
        if 0 < len(keys.chosen) < len(sample_columns):
            raise InputError(
                f"Give one {flag('metadata_key')} for each {flag('sample_column')}, in the same "
                "order."
            )
        # By the `id` of each input, once `rows` has run.
        self.repeats: dict[int, Repeats] = {}
        self._named: dict[str, dict[str, tuple[int, Fit]]] = {}
        self._key_labels: dict[str, str] = {}
        self._respelt: dict[Fit, list[tuple[str, str]]] = {}

    def rows(self) -> list[np.ndarray]:
        """For each input, the row of each of its samples, or -1."""
        named = [column for column in self.sample_columns if column != FILE_COLUMN]
        within = [column for column in named if not plate_word(column)]
        by = (within or named or self.sample_columns or [ID_COLUMN])[-1]
        # Where a file has one id, only all the files together show which column holds the ids.
        single = [s for s in self.screens if by == FILE_COLUMN or s.samples.length == 1]
        others = [[s] for s in self.screens if by != FILE_COLUMN and s.samples.length > 1]
        found: dict[int, np.ndarray] = {}
        for screens in filter(None, [single, *others]):
            ids = _read_ids(screens, by)
            column, hits = self._id_column(ids, by)
            if screens is single and not self.sample_columns:
                ids, column = self._own_ids_or_paths(ids, column, hits)
            elif not hits and not self.sample_columns:
                ids, column = self._ids_with_file_name(ids, column)
            parts = np.split(self._rows(ids, column, by), np.cumsum(ids.lengths)[:-1])
            found.update(zip(map(id, screens), parts, strict=True))
        rows = [found[id(screen)] for screen in self.screens]
        uses = np.bincount(np.concatenate(rows) + 1)[1:]
        for own in set(self.repeats.values()):
            own.are_shared = bool((uses[own.found.first] > 1).any())
        self._describe_keys()
        self._warn_about_shared_rows(rows, by)
        return rows

    def _own_ids_or_paths(self, own: _Ids, column: str, hits: int) -> tuple[_Ids, str]:
        """A file of one sample may be listed under that sample's id, or under its own name."""
        paths = _read_ids(own.screens, FILE_COLUMN)
        path_column, path_hits = self._id_column(paths, FILE_COLUMN)
        # An id that was cut from the path says less than the path, and a column's title more.
        is_cut = own.texts == [short_name(path) for path in paths.texts]
        if path_hits > hits or (path_hits == hits > 0 and is_cut):
            return paths, path_column
        return own, column

    def _ids_with_file_name(self, ids: _Ids, column: str) -> tuple[_Ids, str]:
        """Merging in Seurat or anndata puts a lane's name before or after each barcode."""
        path = ids.screens[0].name
        names = {short_name(path): None}
        for name in filter(plate_word, self.keys.table.cells):
            if (code := self._files(name)[path][0]) >= 0:
                names[self.keys.column(name).categories[code]] = None
        for name, place in product(names, (1, -1)):
            texts = ["_".join([name, text][::place]) for text in ids.texts]
            longer = _Ids(ids.screens, texts, ids.of_sample)
            found, hits = self.keys.best_column(longer.keys)
            if hits and found not in self.keys.pairs:
                self._key_labels[path] = f"the {name!r} in it for {path}"
                return longer, found
        return ids, column

    def _id_column(self, ids: _Ids, by: str) -> tuple[str, int]:
        if len(self.keys.chosen) == len(self.sample_columns) > 1:
            return self.keys.chosen[self.sample_columns.index(by)], 0
        return self.keys.best_column(ids.keys, files=ids.are_files)

    def _rows(self, ids: _Ids, column: str, by: str) -> np.ndarray:
        plates = list(self._chosen_plates(ids, column, by))
        found = self._look_up(ids, column, plates)
        if not plates:
            plates, found = self._find_plates(ids, column, found)
        repeats = self._repeats(ids, column, plates, found)
        self.repeats.update(dict.fromkeys(map(id, ids.screens), repeats))
        self._check_overlap(ids, column, plates, found)
        for plate in plates:
            first = np.cumsum([0, *ids.lengths[:-1]])
            for screen, code in zip(ids.screens, plate.codes[first], strict=True):
                if plate.by_file and code >= 0:
                    label = self.keys.column(plate.column).categories[code]
                    self._key_labels[screen.name] = f"{plate.column} {label!r} for {screen.name}"
            if not plate.by_file:
                self._key_labels[plate.column] = f"each sample's own {plate.column!r}"
        labels = self.keys.column(column)
        for fit in (Fit.SPELLING, Fit.PART_OF_NAME):
            if len(samples := np.flatnonzero(found.fit == fit)):
                pair = ids.texts[ids.of_sample[samples[0]]], labels[found.rows[samples[0]]]
                self._respelt.setdefault(fit, []).append(pair)
        return found.rows

    def _look_up(self, ids: _Ids, column: str, plates: Sequence[PlateKey]) -> Lookup:
        return self.keys.look_up(ids.keys, ids.of_sample, column, plates, files=ids.are_files)

    def _chosen_plates(self, ids: _Ids, column: str, by: str) -> Iterator[PlateKey]:
        """The rest of the key, where the user named several columns on either side."""
        spare = [c for c in self.keys.chosen if c not in self.keys.pairs.get(column, [column])]
        for own in (name for name in self.sample_columns if name != by):
            others = [spare.pop(0)] if spare else [c for c in self.keys.table.cells if c != column]
            plates = [self._plate(ids, c, own) for c in lookup_column(own, others) or others]
            yield self._required(ids, plates, own)
        for name in spare:
            own = name if self._is_shared(ids, name) else FILE_COLUMN
            yield self._required(ids, [self._plate(ids, name, own)], own)

    def _required(self, ids: _Ids, plates: list[PlateKey], own: str) -> PlateKey:
        best = max(
            plates,
            key=lambda plate: ((plate.codes >= 0).sum(), bool(plate_word(plate.column))),
            default=None,
        )
        if best is None or (best.codes < 0).all():
            what = "the name" if own == FILE_COLUMN else f"any {own!r}"
            raise InputError(
                f"{self.keys.examples(best.column if best else None)} does not hold {what} of "
                f"{names_of(ids.screens)}. Use the same names in both, or give one "
                f"{flag('metadata')} for each input."
            )
        return best

    def _plate(self, ids: _Ids, column: str, own: str) -> PlateKey:
        if own == FILE_COLUMN:
            codes = [self._files(column)[screen.name][0] for screen in ids.screens]
            return PlateKey(column, np.repeat(codes, ids.lengths), by_file=True)
        labels = _read_ids(ids.screens, own)
        position = self.keys.labels(column).match(labels.keys)[0]
        return PlateKey(column, np.append(position, -1)[labels.of_sample], by_file=False)

    def _files(self, column: str) -> dict[str, tuple[int, Fit]]:
        if column not in self._named:
            self._named[column] = {s.name: self.keys.of_file(s.name, column) for s in self.screens}
        return self._named[column]

    def _tells_files_apart(self, column: str) -> bool:
        codes = {code for code, _ in self._files(column).values()}
        return -1 not in codes and len(codes) > 1

    def _is_shared(self, ids: _Ids, column: str) -> bool:
        return all(len(lookup_column(column, [*s.samples.columns])) == 1 for s in ids.screens)

    def _find_plates(self, ids: _Ids, column: str, plain: Lookup) -> tuple[list[PlateKey], Lookup]:
        """The further columns of the key, where the ids alone would give a sample a wrong row."""
        if not (plain.rows >= 0).any():
            return [], plain
        others = [
            c for c in self.keys.table.cells if c not in self.keys.pairs.get(column, [column])
        ]
        others.sort(key=lambda name: not plate_word(name))
        by_file = [
            self._plate(ids, name, FILE_COLUMN)
            for name in others
            for fit in [max(self._files(name)[screen.name][1] for screen in ids.screens)]
            if fit < (Fit.NONE if plate_word(name) else Fit.PART_OF_NAME)
            or self._tells_files_apart(name)
        ]
        by_column = [
            self._plate(ids, name, name)
            for name in others
            if (plate_word(name) or is_well_title(name)) and self._is_shared(ids, name)
        ]
        best: tuple[list[PlateKey], Lookup] = [], plain
        differing = set(self._repeats(ids, column, [], plain).columns)
        for plates in (*([plate] for plate in (*by_column, *by_file)), by_column, by_file):
            if differing.intersection(plate.column for plate in plates):
                found = self._look_up(ids, column, plates)
                # A guide's target may name the file too, and then leaves out most of the cells.
                least = (plain.rows >= 0).sum() / 2 * any(map(self._may_be_chance, plates))
                if (found.rows >= 0).sum() > least and len(found.later) < len(best[1].later):
                    best = plates, found
        if not best[0] and len(ids.screens) == 1 < len(plain.rows):
            for plate in (*by_column, *by_file):
                found = self._look_up(ids, column, [plate])
                if self._corrects(plate, plain, found):
                    return [plate], found
        return best

    def _may_be_chance(self, plate: PlateKey) -> bool:
        is_plain = plate_word(plate.column) or self._tells_files_apart(plate.column)
        return plate.by_file and not is_plain

    def _repeats(self, ids: _Ids, column: str, plates: list[PlateKey], found: Lookup) -> Repeats:
        names = [plate.column for plate in plates]
        return Repeats(self.keys, found, column, names, names_of(ids.screens))

    def _corrects(self, plate: PlateKey, plain: Lookup, keyed: Lookup) -> bool:
        """Whether the ids alone met rows of other plates by chance, and not by a shared layout."""
        if np.array_equal(plain.rows, keyed.rows):
            return False
        kept, before = (len(np.unique(own.rows[own.rows >= 0])) for own in (keyed, plain))
        if kept >= before or not kept or not plate.by_file:
            return kept >= before
        word, lost = plate_word(plate.column), before - kept
        is_few = lost < (plain.listed - keyed.listed) / 2
        if not self._tells_files_apart(plate.column):
            return is_few and lost < kept / 10 and bool(word)
        # Sample 2 of a layout has nothing to do with the file 2.csv.
        is_numbered = self.keys.table.values(plate.column).dtype.kind == "f"
        return is_few or (bool(word) and not (word == "sample" and is_numbered))

    def _check_overlap(self, ids: _Ids, column: str, plates: list[PlateKey], found: Lookup) -> None:
        units = pd.DataFrame(
            {i: plate.codes for i, plate in enumerate(plates)} | {"id": ids.of_sample}
        )
        samples = np.flatnonzero((ids.of_sample >= 0) & ~units.duplicated())
        absent = samples[found.rows[samples] < 0]
        if not len(absent):
            return
        matched = len(samples) - len(absent)
        where = f" for their own {listing(plate.column for plate in plates)}" if plates else ""
        overlap = (
            f"Only {matched:,} of the {len(samples):,} sample ids of {names_of(ids.screens)} are "
            f"in {self.keys.examples(column)}{where}. Not there: "
            f"{listing((ids.texts[i] for i in ids.of_sample[absent]), 3)}."
        )
        labels = self.keys.column(column)
        unused = np.setdiff1d(labels.codes, labels.codes[found.rows[found.rows >= 0]])
        spare = labels.categories[unused[unused >= 0]] if len(unused) <= _MOST_TYPOS else []
        if matched and (near := close_matches(ids.texts[ids.of_sample[absent[0]]], spare, 1)):
            overlap += f" The sheet has {near[0]!r}, which no sample has: is it mistyped there?"
        # A table that covers a chosen part of a large matrix is as good as a full match.
        is_whole = matched >= 0.9 * found.listed
        # One of guides lacks the cells without any, and may list droplets that were filtered out.
        is_long = len(found.later) > 0 and matched >= found.listed / 2
        if matched and (matched >= len(samples) / 2 or is_whole or is_long):
            overlap += " In a table of guides, those are the cells without any." * is_long
            (inform if is_whole and is_long else warn)(overlap)
            return
        advice = (
            f"Use the same ids in both, or name their columns with {flag('metadata_key')} and "
            f"{flag('sample_column')}."
        )
        for name in () if self.sample_columns or matched else self.keys.table.cells:
            is_key = len(self.keys.column(name).categories) == len(self.keys.table.lines)
            if is_key and self._tells_files_apart(name):
                advice = (
                    f"If each row describes a whole file, add {flag('sample_column', FILE_COLUMN)}."
                )
        raise InputError(f"{overlap} {advice}")

    def _describe_keys(self) -> None:
        if uses := list(self._key_labels.values()):
            more = f", and {len(uses) - 3:,} more alike" if len(uses) > 3 else ""
            inform(f"{self.sheet} is joined by sample id and by {', '.join(uses[:3])}{more}.")
        for text, label in self._respelt.get(Fit.SPELLING, [])[:1]:
            inform(
                f"{self.sheet}: ids that differ only in case, separators or leading zeros are "
                f"matched, such as {label!r} to {text!r}."
            )
        for text, label in self._respelt.get(Fit.PART_OF_NAME, [])[:1]:
            warn(
                f"{self.sheet}: ids are matched to a part of the files' names, such as {label!r} "
                f"to {text!r}. If that is wrong, add a column with the whole names."
            )

    def _warn_about_shared_rows(self, rows: list[np.ndarray], by: str) -> None:
        used = [np.unique(own[own >= 0]) for own in rows]
        shared = np.flatnonzero(np.bincount(np.concatenate(used)) > 1)
        if not len(shared):
            return
        names = [s.name for s, own in zip(self.screens, used, strict=True) if shared[0] in own]
        # A table of guides or drugs, joined on a column, is meant to label many samples alike.
        is_lookup = by != ID_COLUMN and 2 * sum(map(len, used)) <= sum((r >= 0).sum() for r in rows)
        if self._if_shared and not is_lookup:
            raise InputError(self._if_shared)
        (inform if is_lookup else warn)(
            f"{self.sheet} labels samples of several inputs from the same row, for "
            f"{counted(len(shared), 'row')}: line {self.keys.table.lines[shared[0]]} serves "
            f"{listing(names, 3)}. That is right if the inputs have one layout. If their ids only "
            f"recur, as 10x barcodes do, {EACH_ITS_OWN}."
        )


def _read_ids(screens: Sequence[Screen], column: str) -> _Ids:
    if column == FILE_COLUMN:
        files = np.repeat(np.arange(len(screens)), [screen.samples.length for screen in screens])
        return _Ids(screens, [screen.name for screen in screens], files, are_files=True)
    if column == ID_COLUMN:
        texts = [text for screen in screens for text in screen.samples.ids()]
        return _Ids(screens, texts, np.arange(len(texts)))
    parts = []
    for screen in screens:
        name = find_column(
            column, screen.samples.columns, where=screen.name, option=flag("sample_column")
        )
        parts.append(as_labels(screen.samples.read(name)))
    labels = pd.api.types.union_categoricals(parts).remove_unused_categories()
    return _Ids(screens, list(labels.categories), labels.codes)
