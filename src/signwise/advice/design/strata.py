"""Where controls are matched: the contexts, the replicate and the batch.

Each of these columns crosses the treatments: its labels have both controls and treated samples.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import (
    SampleColumn,
    controlled_share,
    group_sizes,
    groups,
    labels_in_each,
    repeated_share,
    varies,
)
from signwise.advice.design.treatments import amount
from signwise.io.labels import relabel
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, are_units, name_words

# The share of the treated samples that must keep controls when a column is matched.
_CONTROLLED = 0.8
_MOST_CONTEXTS = 100
_REPLICATE_PATTERNS = (r"_(X\d+)", r"(?i)(?<![a-z])(rep(?:licate)?[_ -]?\d+)")
_LANE_PATTERN = r"^[ACGT]{8,}-(\d+)$"


@dataclass
class Strata:
    contexts: list[SampleColumn] = field(default_factory=list)
    replicate: SampleColumn | None = None
    # What cuts the replicate from the labels of its column.
    pattern: str | None = None
    batch: SampleColumn | None = None
    # A column of replicates that does not follow the plates.
    running_number: SampleColumn | None = None
    # Columns that cross the conditions, and whose role the file does not show.
    unexplained: list[SampleColumn] = field(default_factory=list)

    @property
    def matched(self) -> list[SampleColumn]:
        """The columns inside which samples meet their controls."""
        return [*filter(None, [self.replicate, self.batch]), *self.contexts]


def is_time(column: SampleColumn) -> bool:
    return (
        column.named(TIME_WORDS) and not are_units(column.name, column.labels)
    ) or words.are_times(column.labels)


def replicate_rank(column: SampleColumn) -> int:
    """3 for a donor or a replicate, 2 for a plate or a lane, 1 for other numbered labels, or 0."""
    stem = words.stem(column.labels)
    for own in (column.words, frozenset(name_words(stem or ""))):
        if own & words.REPLICATE:
            return 2 if own & {"tech", "technical"} else 3
        if own & words.BATCH:
            return 2
    # Clusters are numbered from 0.
    return int(stem is not None and "0" not in column.labels and not column.named(words.CLUSTER))


def is_context(column: SampleColumn) -> bool:
    """Whether its name or its labels say that it is a cell type, a time or the like."""
    if replicate_rank(column) > 1:
        return False
    of_cells = "cell" in column.words and column.named(frozenset(("type", "id", "name", "state")))
    clusters = column.named(words.CLUSTER) and words.stem(column.labels) is None
    return (
        column.named(words.CONTEXT | words.TRAIT | {"condition", "treatment"})
        or of_cells
        or clusters
        or is_time(column)
        or words.are_cell_types(column.labels)
    )


class StrataFinder:
    """Gives roles to the columns that cross the treatments.

    Args:
        columns: The columns without a role.
        treatment: The columns that say what was applied.
        is_control: Marks the controls.
        treated: Marks the samples that have a treatment.
        cells: Whether the samples are cells.
    """

    def __init__(
        self,
        columns: list[SampleColumn],
        treatment: list[SampleColumn],
        is_control: np.ndarray,
        treated: np.ndarray,
        cells: bool,
    ) -> None:
        self.treatment, self.cells = treatment, cells
        self.is_control, self.treated = is_control, treated
        self.columns = columns
        self.found = Strata()
        positions = _positions(columns)
        self.crossing = [c for c in columns if c not in positions and self._crosses(c)]

    def find(self, ids: Sequence[str]) -> Strata:
        """`ids` are the samples' own names, which may hold the replicate."""
        found = self.found
        self._add_contexts()
        condition = self._conditions()
        found.replicate = self._replicate(condition)
        if found.replicate is None or replicate_rank(found.replicate) < 3:
            self._cut_replicate(condition, ids)
        if found.replicate is None and (donors := self._donors_among_contexts(condition)):
            found.contexts.remove(donors)
            found.replicate, condition = donors, self._conditions()
        found.batch = self._batch(condition)
        matched = [*found.contexts, *filter(None, [found.replicate, found.batch])]
        group = groups([*self.treatment, *matched], self.treated)
        found.unexplained = [
            column
            for column in self.crossing
            if len(column.labels) <= _MOST_CONTEXTS
            and not (column.holds_numbers and column.named(words.CLUSTER))
            and (repeated_share(group, column) > 0.5 or self._is_trait(column))
        ]
        return found

    def _controlled(self, *columns: SampleColumn) -> float:
        return controlled_share([*self.found.contexts, *columns], self.is_control, self.treated)

    def _conditions(self) -> np.ndarray:
        return groups([*self.treatment, *self.found.contexts], self.treated)

    def _crosses(self, column: SampleColumn) -> bool:
        labels = column.labels_of(self.treated)
        design = words.REPLICATE | words.BATCH | words.CONTEXT
        measured = self.cells and column.holds_numbers and len(labels) > 50
        return (
            1 < len(labels) < len(self.treated) / 1.5
            and not column.named(DOSE_WORDS | words.SOLVENT | words.CONTROL | {"unit", "units"})
            and not (column.named(words.OUTCOME) and not column.named(design))
            and not (column.is_flag and not column.named(design))
            and not (measured and not column.named(design))
            and not (are_units(column.name, labels) or words.are_structures(labels))
            and self._controlled(column) >= _CONTROLLED
        )

    def _is_trait(self, column: SampleColumn) -> bool:
        """Whether it describes the donors, so that as a context it would divide the replicates."""
        if column.named(words.DEMOGRAPHY):
            return True
        return column.named(words.TRAIT) and any(
            donor.named(words.DONOR) and not varies(column, groups([donor], self.treated))
            for donor in self.crossing
        )

    def _add_contexts(self) -> None:
        contexts = self.found.contexts
        few = [c for c in self.crossing if len(c.labels) <= _MOST_CONTEXTS]
        # Of two annotations of the same cells, the coarser leaves more cells in each group.
        for column in sorted(few, key=lambda c: (not c.named(words.CONTEXT), len(c.labels))):
            if not is_context(column) or self._is_trait(column):
                continue
            # Without controls, only the treatments show that a column crosses them.
            if not self.is_control.any() and repeated_share(self._conditions(), column) < 0.5:
                continue
            own = groups([column], self.treated)
            same = any(np.median(labels_in_each(own, c)) == 1 for c in contexts)
            new = varies(column, groups(contexts, self.treated)) and not same
            another_annotation = self.cells and any(map(_annotates_cells, contexts))
            if another_annotation and _annotates_cells(column):
                new = new and not column.named(words.CLUSTER | {"type", "celltype"})
            if new and self._controlled(column) >= _CONTROLLED:
                contexts.append(column)
        if self.cells:
            return  # Cells have many annotations that are results, and not part of the design.
        unnamed = [
            c for c in few if not (replicate_rank(c) or self._is_trait(c) or _is_measured(c))
        ]
        for column in sorted(unnamed, key=self._completeness, reverse=True):
            sizes = group_sizes(groups([*self.treatment, *contexts, column], self.treated))
            spans = repeated_share(self._conditions(), column) > 0.5
            if spans and np.median(sizes) > 1 and self._controlled(column) >= _CONTROLLED:
                contexts.append(column)

    def _donors_among_contexts(self, condition: np.ndarray) -> SampleColumn | None:
        """If nothing is repeated inside the contexts, then one of them may be what repeats."""
        if not self.cells and np.median(group_sizes(condition)) > 1:
            return None
        contexts = self.found.contexts
        candidates = [
            column
            for column in filter(self._may_be_donors, contexts)
            for others in [[c for c in contexts if c is not column]]
            if repeated_share(groups([*self.treatment, *others], self.treated), column) > 0.5
        ]
        return max(candidates, key=lambda c: (replicate_rank(c), len(c.labels)), default=None)

    def _may_be_donors(self, column: SampleColumn) -> bool:
        """A line may be a donor's, whereas a time, a tissue or a stimulus never is."""
        other = (words.CONTEXT - {"line", "cellline"}) | words.TRAIT | words.TREATMENT
        if column.named(other | words.CLUSTER | {"type", "state"}) or is_time(column):
            return False
        if words.are_cell_types(column.labels):
            is_named = column.named(frozenset(("cell", "cellline")))
            return not (self.cells or is_named) and len(column.labels) > 2
        is_few = self.cells and len(column.labels) < 4 and not replicate_rank(column)
        return not (is_few or max(column.control_ranks))

    def _completeness(self, column: SampleColumn) -> float:
        """The share of the column's labels under which a condition occurs, on average."""
        present = labels_in_each(self._conditions(), column)
        return float(present.mean()) / len(column.labels_of(self.treated))

    def _replicate(self, condition: np.ndarray) -> SampleColumn | None:
        def likelihood(column: SampleColumn) -> tuple[float, ...]:
            counting = sorted(column.labels) == sorted(map(str, range(1, len(column.labels) + 1)))
            rank = replicate_rank(column)
            return (
                max(rank, 1),
                column.named(words.REPLICATE | words.BATCH),
                counting and rank == 1,
                not _has_fractions(column),
                self._pairs(column),
                rank,
                round(self._completeness(column), 1),
                round(self._controlled(column), 2),
                -len(column.name),
            )

        candidates = [
            column
            for column in self.crossing
            if repeated_share(condition, column) > 0.5
            and not (column.named(words.TRAIT) or is_time(column))
            and self._controlled(column) >= _CONTROLLED
            and (
                replicate_rank(column)
                or not (self.cells or (is_context(column) and not self._may_be_donors(column)))
            )
            # Plates that each hold a small part of the screen are batches.
            and (
                self.cells
                or replicate_rank(column) == 3
                or self._completeness(column) > 0.5
                or self._pairs(column)
            )
        ]
        return max(candidates, key=likelihood, default=None)

    def _pairs(self, column: SampleColumn) -> bool:
        """Whether each label has nearly all the conditions of its context once, as a donor does."""
        contexts, condition = self.found.contexts, SampleColumn("", [], self._conditions())
        if self.cells or group_sizes(groups([condition, column], self.treated)).mean() > 1.1:
            return False
        context, own = groups(contexts, self.treated), groups([*contexts, column], self.treated)
        first = np.unique(own[self.treated], return_index=True)[1]
        possible = labels_in_each(context, condition)[context[self.treated][first]]
        return bool(np.mean(labels_in_each(own, condition) / possible) > 0.8)

    def _cut_replicate(self, condition: np.ndarray, ids: Sequence[str]) -> None:
        """Look for the replicate inside the names of the plates, or else of the samples."""
        found = self.found
        if found.replicate and self._completeness(found.replicate) > 0.5:
            return
        sources = [(c, _REPLICATE_PATTERNS) for c in self.columns if not c.holds_numbers]
        sources.sort(key=lambda source: len(source[0].labels))
        own = SampleColumn("@id", list(ids), np.arange(len(ids)))
        for column, patterns in [*sources, (own, (*_REPLICATE_PATTERNS, _LANE_PATTERN))]:
            for pattern in patterns:
                if not all(re.search(pattern, label) for label in column.labels[:20]):
                    continue
                parts = [m and m[1] for m in map(re.compile(pattern).search, column.labels)]
                labels = relabel(column.codes, parts)
                cut = SampleColumn(column.name, list(labels.categories), np.asarray(labels.codes))
                if repeated_share(condition, cut) > 0.5 and self._controlled(cut) >= _CONTROLLED:
                    found.replicate, found.pattern = cut, pattern
                    return

    def _batch(self, condition: np.ndarray) -> SampleColumn | None:
        """The finest plate, lane or study that keeps controls for nearly every sample."""
        found = self.found
        replicate = [found.replicate] if found.replicate else []
        stratum = groups([*found.contexts, *replicate], self.treated)

        def likelihood(column: SampleColumn) -> tuple[int, ...]:
            with_digits = all(any(map(str.isdigit, label)) for label in column.labels)
            rank = replicate_rank(column)
            return rank == 2, with_digits, len(column.labels), "plate" in column.words

        candidates = [
            column
            for column in self.crossing
            if varies(column, stratum)
            and not (column.named(words.TRAIT) or is_time(column))
            and (replicate_rank(column) == 2 or not self.cells)
            and (replicate_rank(column) == 2 or self._completeness(column) < 0.5)
            # Without controls, a batch's own median stands in for them, and needs many wells.
            and (self.is_control.any() or len(column.labels) < self.treated.sum() / 48)
            and (self.is_control.any() or replicate_rank(column) == 2)
        ]
        for column in sorted(candidates, key=likelihood, reverse=True):
            if self._numbers_across(column, condition) and self._controlled(column) >= 0.95:
                found.running_number, found.replicate = found.replicate, None
                return column
            if self._controlled(*replicate, column) >= 0.95:
                return column
        return None

    def _numbers_across(self, batch: SampleColumn, condition: np.ndarray) -> bool:
        """Whether a condition's repeats lie on several plates, which the replicates cut across."""
        replicate = self.found.replicate
        if self.cells or replicate is None or replicate.named(words.DONOR):
            return False
        plates = groups([batch], self.treated | self.is_control)
        if replicate_rank(batch) < 2 and np.median(labels_in_each(plates, replicate)) > 1:
            return False
        wells = group_sizes(groups([*self.treatment, *self.found.contexts, batch], self.treated))
        return (
            repeated_share(condition, batch) > 0.5
            and np.median(wells) == 1
            and varies(replicate, plates)
        )


def _has_fractions(column: SampleColumn) -> bool:
    return column.holds_numbers and not all(map(str.isdecimal, column.labels))


def _is_measured(column: SampleColumn) -> bool:
    """Fractions that differ by less than any doses would, such as a RIN."""
    if not _has_fractions(column):
        return False
    numbers = np.sort([abs(amount(label) or 0) for label in column.labels])
    return len(numbers) > 3 and bool(np.median(numbers[:-1] / np.maximum(numbers[1:], 1e-30)) > 0.8)


def _annotates_cells(column: SampleColumn) -> bool:
    return not is_time(column) and (
        column.named(words.CLUSTER | {"cell", "celltype"}) or words.are_cell_types(column.labels)
    )


def _positions(columns: list[SampleColumn]) -> list[SampleColumn]:
    """The columns that give a well's place on its plate."""
    found = [c for c in columns if c.named(words.POSITION) or words.are_wells(c.labels)]
    everything = np.ones(len(columns[0].codes) if columns else 0, bool)
    for wells in [column for column in found if words.are_wells(column.labels)]:
        for part in (r"\d+", r"\D+"):
            line = relabel(wells.codes, [re.sub(part, "", label) for label in wells.labels])
            group = groups([SampleColumn("", [], np.asarray(line.codes))], everything)
            found += [
                c for c in columns if len(c.labels) == len(line.categories) and not varies(c, group)
            ]
    return found
