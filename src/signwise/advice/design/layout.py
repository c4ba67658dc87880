"""A screen's design: the role of each column, with the evidence for it in words."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from signwise.advice.design import treatments
from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import (
    SampleColumn,
    controlled_share,
    group_sizes,
    groups,
    varies,
)
from signwise.advice.design.controls import (
    SURE,
    Marker,
    commonest_label,
    find_markers,
    plainest_marker,
    zero_label,
)
from signwise.advice.design.strata import Strata, StrataFinder, is_time
from signwise.advice.design.treatments import Lists
from signwise.advice.design.values import Values
from signwise.runtime.messages import InputError

# A treatment with fewer samples than this is not one of single cells.
_LEAST_CELLS = 20
_BULK_DEPTH = 300_000


@dataclass
class TreatmentLayout:
    """`agents` name what was applied; `amounts` are its dose, its time and their units."""

    columns: list[SampleColumn]
    agents: list[SampleColumn]
    is_control: np.ndarray
    treated: np.ndarray
    marker: Marker | None = None
    # Another column's label that also says "control", of other samples.
    rival: Marker | None = None
    amounts: list[SampleColumn] = field(default_factory=list)
    dose: SampleColumn | None = None
    # The treatment that the first agent divides, as a target is divided into guides.
    coarser: SampleColumn | None = None
    lists: Lists | None = None
    strata: Strata = field(default_factory=Strata)
    cells: bool = False

    @property
    def treatment(self) -> list[SampleColumn]:
        return [*self.agents, *self.amounts]

    @property
    def condition(self) -> list[SampleColumn]:
        return [*self.treatment, *self.strata.contexts]

    @property
    def unused(self) -> list[SampleColumn]:
        return [column for column in self.columns if column not in self.treatment]

    def typical_size(self, columns: Sequence[SampleColumn | None]) -> float:
        """The median number of treated samples that share their labels in these columns."""
        return float(np.median(group_sizes(groups([*filter(None, columns)], self.treated))))


def read_layout(
    columns: list[SampleColumn], values: Values, ids: Sequence[str]
) -> TreatmentLayout | None:
    """Give the columns their roles; None if no column could name the treatments.

    Args:
        columns: The samples' columns.
        values: What the matrix holds.
        ids: The samples' names.
    """
    markers = find_markers(columns)
    layout = _agents(columns, markers) if columns else None
    if layout is None:
        return None
    _add_amounts(layout)
    _add_strata(layout, values, ids)
    first, replicate = layout.agents[0], layout.strata.replicate
    if replicate and not layout.lists and len(layout.agents) == 1:
        finer = treatments.find_finer(
            [column for column in layout.unused if not column.repeats],
            layout.condition,
            replicate,
            layout.is_control,
            layout.treated,
            layout.cells,
        )
        if finer:
            layout.coarser, layout.agents = first, [finer]
    if layout.marker and len(layout.agents) == 1:
        known = [layout.marker, *markers]
        layout.marker = plainest_marker(known, layout.is_control, layout.agents[0])
    if layout.marker and layout.lists:
        parts = (p for label in layout.marker.labels for p in label.split(layout.lists.separator))
        layout.marker.labels = list(dict.fromkeys(parts))
    rivals = (m for m in markers if m.rank >= SURE and not (m.rows & layout.is_control).any())
    layout.rival = next(rivals, None)
    if layout.dose in layout.amounts and not _dose_divides(layout):
        layout.amounts = [column for column in layout.amounts if is_time(column)]
    _require_agreement(layout)
    layout.columns = [column for column in layout.columns if not column.repeats]
    return layout


def _require_agreement(layout: TreatmentLayout) -> None:
    """As in `zscore`, a sample's rows may differ only in the guides of a cell."""
    applied = [*layout.treatment, *([layout.marker.column] if layout.marker else [])]
    for column in (*applied, *layout.strata.matched):
        if column.repeats and not (layout.cells and layout.lists and column.separator):
            plates = column.repeats.other_plates if layout.cells else []
            raise InputError(column.repeats.disagreement([*plates, column.name][0]))


def _agents(columns: list[SampleColumn], markers: list[Marker]) -> TreatmentLayout | None:
    marker = markers[0] if markers else None
    is_control = marker.rows if marker else np.zeros(len(columns[0].codes), bool)
    first = treatments.find_treatment(columns, is_control) or treatments.commonest_names(columns)
    if first is None:
        return None
    agents = [first]
    if len(combined := treatments.second_treatments(markers, first)) > 1:
        agents = sorted((m.column for m in combined), key=columns.index)
        is_control = np.logical_and.reduce([m.rows for m in combined])
        labels = sorted({label for m in combined for label in m.labels})
        marker = Marker(agents[0], labels, combined[0].rank, is_control)
    elif marker is None and (marker := zero_label(first) or commonest_label(first)):
        is_control = marker.rows
    treated = ~is_control & (first.codes >= 0)
    return TreatmentLayout(columns, agents, is_control, treated, marker) if treated.any() else None


def _add_amounts(layout: TreatmentLayout) -> None:
    """A time belongs to the treatment where it has no controls of its own."""
    is_control, treated = layout.is_control, layout.treated
    layout.dose = treatments.find_dose(layout.columns, layout.agents, is_control, treated)
    times = [
        column
        for column in layout.unused
        if is_time(column)
        and column.filled(treated) > 0.9
        and len(column.labels) <= _LEAST_CELLS
        and controlled_share([column], is_control, treated) < 0.8
    ]
    for column in [*filter(None, [layout.dose]), *times]:
        with_unit = [column, *filter(None, [treatments.find_unit(layout.columns, column, treated)])]
        group = groups(layout.treatment, treated)
        if any(varies(own, group) for own in with_unit):
            layout.amounts += with_unit


def _dose_divides(layout: TreatmentLayout) -> bool:
    """A dose that the drug and the context already fix would only lose the rows that lack it."""
    group = groups([*layout.agents, *layout.strata.contexts], layout.treated)
    return any(varies(column, group) for column in layout.amounts if not is_time(column))


def _add_strata(layout: TreatmentLayout, values: Values, ids: Sequence[str]) -> None:
    """Cells come by the dozen in each group, or are mostly zeros; wells come one or a few."""
    lists = treatments.find_lists(layout.agents[0])
    each = lists is not None and lists.multiple == "each"
    crowded = each and len(layout.treated) > 200
    bulk = values.are_abundances and values.typical_sum > _BULK_DEPTH and values.zero_share < 0.5
    gaps = values.missing > values.seen / 100
    sizes = group_sizes(groups(layout.treatment, layout.treated))
    many = sizes[sizes >= _LEAST_CELLS].sum() > sizes.sum() / 2
    layout.cells = (many or crowded) and not (bulk or gaps)
    if layout.cells and lists:
        layout.lists = lists
        if each:
            # Every cell is compared with the others, and so serves as a control too.
            layout.is_control, layout.marker = np.zeros_like(layout.treated), None
            layout.treated = layout.agents[0].codes >= 0

    def find() -> Strata:
        treatment = [] if layout.lists else layout.treatment
        unused = [c for c in layout.unused if not (layout.lists and c.named(words.GUIDE))]
        unused = [c for c in unused if not (layout.cells and c.repeats)]
        return StrataFinder(
            unused, treatment, layout.is_control, layout.treated, layout.cells
        ).find(ids)

    layout.strata = strata = find()
    matched = [*layout.condition, strata.replicate, strata.batch]
    few = not layout.lists and layout.typical_size(matched) < 5
    if layout.lists and layout.agents[0].repeats and not each:
        # A well's conflicting rows look like a list too.
        sizes = group_sizes(groups([*filter(None, matched)], layout.treated))
        few = sizes[sizes < 5].sum() > sizes.sum() / 2
    if layout.cells and few and values.zero_share < 0.5:
        layout.cells = False
        layout.strata = find()
    if layout.lists and each:
        # `--multiple each` takes one treatment column, and compares cells inside the others.
        strata.contexts += layout.treatment[1:]
        layout.agents, layout.amounts = layout.agents[:1], []
