"""Which columns say what was applied: the treatment, a second drug, the dose and its unit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import SampleColumn, group_sizes, groups, repeated_share, varies
from signwise.advice.design.controls import SURE, Marker
from signwise.io.text.numbers import parse_number
from signwise.io.text.units import (
    DOSE_WORDS,
    TIME_BASE,
    TIME_WORDS,
    are_units,
    name_words,
    split_quantity,
    unit_columns,
)

# With fewer cells than this in a replicate, a guide is better pooled with those of its target.
_LEAST_GUIDE_CELLS = 20
_MOST_AMOUNTS = 12


@dataclass
class Lists:
    """Labels that list several perturbations: what separates them, and how many a cell has."""

    separator: str
    share: float
    mean_length: float
    controls: list[str]

    @property
    def multiple(self) -> str:
        """The likely `--multiple`: planned pairs are written A+B, and accidents otherwise."""
        return "each" if self.mean_length > 2 else "combine" if self.separator == "+" else "drop"


def find_treatment(columns: list[SampleColumn], is_control: np.ndarray) -> SampleColumn | None:
    """The column that names the treatments, at the level at which the controls have one name."""
    others = ~is_control
    # In a pooled screen the time is the treatment, since T0 is the control.
    starts = [c for c in columns if words.baselines(c.labels_of(is_control))]
    times = [
        column
        for column in columns
        if column in starts or (starts and column.named(TIME_WORDS))
        if len(column.labels) < len(others) and not column.named(words.REPLICATE)
        if _separates(column, is_control)
    ]

    def likelihood(column: SampleColumn) -> tuple[int, ...]:
        own = np.flatnonzero(column.sizes(is_control))
        separate, named = _separates(column, is_control), _named_as_treatment(column)
        return (
            column.filled(others) > 0.5,
            column in times or not _is_something_else(column, others),
            min(column.control_ranks[own[0]], SURE) if separate and len(own) == 1 else 0,
            separate and named,
            named,
            not times or column in times or words.stem(column.labels_of(others)) is None,
            not column.holds_numbers,
            len(column.labels_of(others)),
        )

    candidates = [
        column
        for column in columns
        if column.filled(others)
        and len(column.labels) + (column.filled(is_control) < 1 and is_control.any()) > 1
        and (_named_as_treatment(column) or (is_control.any() and _separates(column, is_control)))
    ]
    return max(candidates, key=likelihood, default=None)


def commonest_names(columns: list[SampleColumn]) -> SampleColumn | None:
    """Without a telling name or label: a series of amounts from 0, or the most repeated names."""
    everything = np.ones(len(columns[0].codes), bool)

    def likelihood(column: SampleColumn) -> tuple[int, ...]:
        is_count = set(column.labels) == set(map(str, range(len(column.labels))))
        from_zero = column.holds_numbers and "0" in column.labels
        return (
            from_zero and not is_count and not column.named(TIME_WORDS),
            not (column.holds_numbers or column.named(words.CONTEXT) or words.stem(column.labels)),
            from_zero,
            not column.named(words.CONTEXT),
            not column.holds_numbers,
            len(column.labels),
        )

    candidates = [
        column
        for column in columns
        if 1 < len(column.labels) <= len(everything) / 2
        and (
            _is_series(column)
            if column.holds_numbers
            else not _is_something_else(column, everything)
        )
    ]
    return max(candidates, key=likelihood, default=None)


def _is_series(column: SampleColumn) -> bool:
    """Whether its numbers were set by design: they are few, and come about equally often."""
    sizes = column.sizes(~column.having(["0"]))
    sizes = sizes[sizes > 0]
    other = words.REPLICATE | words.BATCH | words.POSITION | words.OUTCOME | words.CLUSTER
    if column.named(other | words.CONTEXT | words.TRAIT | words.CONTROL | words.COVARIATE):
        return False
    counts_up = set(column.labels) == set(map(str, range(1, len(column.labels) + 1)))
    is_even = len(sizes) <= _MOST_AMOUNTS and sizes.max() <= 2 * sizes.min()
    return is_even and ("0" in column.labels or not (counts_up or column.named(TIME_WORDS)))


def _named_as_treatment(column: SampleColumn) -> bool:
    return column.named(words.TREATMENT) and not column.named(words.OUTCOME | words.BATCH)


def _separates(column: SampleColumn, is_control: np.ndarray) -> bool:
    """Whether no label is shared by controls and other samples."""
    return not (
        column.sizes(is_control).astype(bool) & column.sizes(~is_control).astype(bool)
    ).any()


def _is_something_else(column: SampleColumn, treated: np.ndarray) -> bool:
    labels = column.labels_of(treated)
    design = DOSE_WORDS | TIME_WORDS | words.POSITION | words.REPLICATE | words.BATCH
    kinds = len(labels) < 10 and any(words.KINDS.intersection(name_words(t)) for t in labels)
    return (
        column.named(design | words.CATEGORY | words.CONTROL | words.OUTCOME | {"unit"})
        or column.is_flag
        or (kinds and not any(label[-1].isdigit() for label in labels))
        or len(column.labels) == len(treated)
        or words.are_wells(labels)
        or words.are_structures(labels)
        or _are_levels(labels)
        or are_units(column.name, labels)
        or bool(words.unit_bases(labels))
    )


def _are_levels(labels: Sequence[str]) -> bool:
    return len(labels) > 1 and all(words.LEVELS.intersection(name_words(t)) for t in labels)


def second_treatments(markers: list[Marker], first: SampleColumn) -> list[Marker]:
    """Columns such as drug2, which have the first one's control label, in other samples."""
    own = next((marker for marker in markers if marker.column is first), None)
    if own is None or own.rank < SURE:
        return []
    treatment = groups([first], np.ones(len(first.codes), bool))
    return [own] + [
        marker
        for marker in markers
        if marker.column is not first
        and marker.rank >= SURE
        and (marker.labels == own.labels or _are_namesakes(marker.column, first))
        and (marker.rows & own.rows).any()
        and (own.rows & ~marker.rows & (marker.column.codes >= 0)).any()
        and not _is_something_else(marker.column, ~marker.rows)
        and varies(marker.column, treatment)
    ]


def _are_namesakes(one: SampleColumn, other: SampleColumn) -> bool:
    return one.words == other.words and one.named(words.TREATMENT)


def find_dose(
    columns: list[SampleColumn],
    treatment: list[SampleColumn],
    is_control: np.ndarray,
    treated: np.ndarray,
) -> SampleColumn | None:
    """A column of amounts, by its name, by its units, or because only the controls have none."""
    group = groups(treatment, treated)
    doses = []
    for column in columns:
        labels = column.labels_of(treated)
        if column in treatment or len(labels) < 2 or column.filled(treated) < 0.5:
            continue
        if column.named(TIME_WORDS | words.OUTCOME | {"unit", "units"}) or are_units(
            column.name, labels
        ):
            continue
        units = words.unit_bases(labels)
        absent = is_control.any() and not any(map(amount, column.labels_of(is_control)))
        plain = absent and (all(amount(t) is not None for t in labels) or _are_levels(labels))
        if not (column.named(DOSE_WORDS) or units - {TIME_BASE} or (plain and not units)):
            continue
        sizes = group_sizes(groups([*treatment, column], treated))
        if column.named(DOSE_WORDS) or (np.median(sizes) > 1 and not column.is_flag):
            fit = varies(column, group), column.filled(treated), len(sizes), has_log(labels)
            doses.append((fit, column))
    return max(doses, key=lambda pair: pair[0])[1] if doses else None


def amount(label: str) -> float | None:
    number = split_quantity(label)[0]
    value = parse_number(number, ".")
    return parse_number(number, ",") if value is None else value


def has_log(labels: Sequence[str]) -> bool:
    """Whether `embed --log` takes all these labels."""
    with_unit = {bool(split_quantity(label)[1]) for label in labels}
    return len(with_unit) == 1 and all(0 < (amount(label) or 0) < np.inf for label in labels)


def find_unit(
    columns: list[SampleColumn], numbers: SampleColumn, treated: np.ndarray
) -> SampleColumn | None:
    """The column of a dose's or a time's units, where those differ."""
    names, _ = unit_columns(numbers.name, {column.name: column.labels[:200] for column in columns})
    found = (c for c in columns if c.name in names and len(c.labels_of(treated)) > 1)
    return next(found, None) if numbers.holds_numbers else None


def find_finer(
    columns: list[SampleColumn],
    condition: list[SampleColumn],
    replicate: SampleColumn,
    is_control: np.ndarray,
    treated: np.ndarray,
    cells: bool,
) -> SampleColumn | None:
    """A column that splits the treatments and recurs across replicates: guides, or compound ids.

    Args:
        columns: The columns without a role.
        condition: The treatment, then the other columns that make a condition.
        replicate: The column of replicates.
        is_control: Marks the controls.
        treated: Marks the samples that have a treatment.
        cells: Whether the samples are cells.
    """
    treatment, *others = condition
    coarse = len(treatment.labels_of(treated))
    finer = []
    for column in columns:
        labels = column.labels_of(treated)
        if len(labels) <= coarse or column.holds_numbers or column.filled(treated) < 0.99:
            continue
        own = groups([column], treated)
        if varies(treatment, own) or _is_something_else(column, treated):
            continue
        # A label such as 'drug_10uM' only repeats other columns.
        base = groups([treatment], treated)
        if any(varies(other, base) and not varies(other, own) for other in others):
            continue
        if not _separates(column, is_control) or repeated_share(own, replicate) < 0.8:
            continue
        size = np.median(group_sizes(groups([column, *others, replicate], treated)))
        if (
            size >= _LEAST_GUIDE_CELLS
            if cells
            else column.named(words.GUIDE) or coarse > 0.9 * len(labels)
        ):
            finer.append(column)
    return max(finer, key=lambda c: (c.named(words.GUIDE), -len(c.labels)), default=None)


def find_lists(column: SampleColumn) -> Lists | None:
    """Labels are lists if their parts recur, alone or at other places in other lists."""
    sizes = column.sizes(np.ones(len(column.codes), bool))
    for separator in column.separator or words.SEPARATORS:
        lists = [[part.strip() for part in label.split(separator)] for label in column.labels]
        lengths = np.array([len(parts) for parts in lists])
        share = sizes[lengths > 1].sum() / sizes.sum()
        if share < 0.01 and not column.separator:
            continue
        alone = {parts[0] for parts in lists if len(parts) == 1}
        first = {parts[0] for parts in lists if len(parts) > 1}
        later = {part for parts in lists for part in parts[1:]}
        parts = first | later
        if column.separator or len((parts & alone) | (first & later)) > 0.3 * len(parts):
            cells: Counter[str] = Counter()
            for own, size in zip(lists, sizes.tolist(), strict=True):
                cells.update(dict.fromkeys(own, size))
            ranks = dict(zip(cells, words.control_ranks([*cells], [*cells.values()]), strict=True))
            best = max(SURE, *ranks.values())
            controls = sorted(part for part, rank in ranks.items() if rank == best)
            return Lists(separator, share, float(lengths @ sizes / sizes.sum()), controls)
    return None
