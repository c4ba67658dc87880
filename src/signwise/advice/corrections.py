"""The options of `zscore` that correct for what is not the treatment, where a file shows it."""

import numpy as np

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import SampleColumn, group_sizes, groups, varies
from signwise.advice.design.layout import TreatmentLayout
from signwise.advice.design.values import Values
from signwise.advice.proposal import Notes, quote, repeated
from signwise.io.text.units import name_words
from signwise.io.wells import parse_well
from signwise.runtime.messages import counted, listing
from signwise.scoring.suspicions import control_probes, spike_ins

_FEWEST_WELLS = 12
_MOST_LABELS = 12
# Intensities span orders of magnitude, and their logarithms do not.
_LEAST_INTENSITY = 1000
# Ct values lie above the first, and the highest between the other two.
_CT_RANGE = 3, 20, 51


def well_options(layout: TreatmentLayout, notes: Notes) -> list[str]:
    """`--well`, and `--plate` if a stratum spans several."""
    used, strata = layout.treated | layout.is_control, layout.strata
    if layout.cells or not (wells := _well_columns(layout, used)):
        return []
    plates = [c for c in layout.columns if c.named(frozenset({"plate"})) and c.filled(used) == 1]
    for plate in [None, *plates]:
        apart = [*filter(None, [strata.replicate]), plate] if plate else strata.matched
        if group_sizes(groups([*wells, *apart], used)).max() == 1:
            notes.reasons.append(
                f"{listing(c.name for c in wells)} gives each sample's place on its plate, which "
                "--well corrects for. An edge or a gradient would else repeat with the layout, "
                "and be called."
            )
            options = repeated("--well", [c.name for c in wells])
            return options + (["--plate", plate.name] if plate else [])
    notes.choices.append(
        f"{listing(c.name for c in wells)} names wells, but no column tells their plates apart. "
        "To correct for the place on the plate, join one, and add --well and --plate."
    )
    return []


def _well_columns(layout: TreatmentLayout, used: np.ndarray) -> list[SampleColumn]:
    """One column of wells, or those of their rows and columns."""
    filled = [c for c in layout.unused if c.filled(used) == 1]
    for column in sorted(filled, key=lambda c: not c.named(words.POSITION)):
        places = [parse_well(label) for label in column.labels_of(used)]
        is_named = column.named(words.POSITION) or words.are_wells(column.labels)
        if is_named and len(places) >= _FEWEST_WELLS and min(places)[0] >= 0:
            return [column]
    rows = [c for c in filled if "row" in c.words]
    columns = [c for c in filled if c.words & {"col", "column"} and c.holds_numbers]
    if not (rows and columns):
        return []
    names = (
        f"r{r}c{c}" if r.isdigit() else r + c for r in rows[0].labels for c in columns[0].labels
    )
    return [rows[0], columns[0]] if min(map(parse_well, names))[0] >= 0 else []


def note_scale(
    layout: TreatmentLayout, values: Values, genes: list[str], zscore: list[str], notes: Notes
) -> None:
    """Spike-ins, control probes, and values that may need more than the `zscore` options."""
    pattern, found = spike_ins(genes)
    if len(found) >= 3:
        notes.choices.append(
            f"There are {counted(len(found), 'spike-in')}, such as {genes[found[0]]!r}. If each "
            "sample got the same amount for each cell, and a treatment may move most genes one "
            f"way, add --size-genes {quote(pattern)}."
        )
    if probes := control_probes(genes):
        notes.choices.append(
            f"There are {counted(len(probes), 'control probe')}, such as {probes[0]!r}, which will "
            "be scored as genes. Any call on them is wrong; --genes can leave them out."
        )
    if "--ct" in zscore:
        notes.choices.append(
            "Name the reference genes with --size-genes, as a list or a pattern. The effects are "
            "then minus the delta-delta Ct."
        )
    elif not (layout.cells or {"--log-cpm", "--centre"} & set(zscore) or values.lowest < 0):
        is_linear = values.highest > _LEAST_INTENSITY and "--log" not in zscore
        if _CT_RANGE[0] < values.lowest and _CT_RANGE[1] < values.highest < _CT_RANGE[2]:
            notes.choices.append(
                "If the values are qPCR's Ct, add --ct. A higher Ct is less RNA, so without it "
                "every call would have the opposite sign."
            )
        notes.choices.append(
            "If the values are intensities, and the samples may differ in their loading, add "
            f"{'--log --centre' if is_linear else '--centre'}."
        )


def note_covariates(layout: TreatmentLayout, numeric: list[str], notes: Notes) -> None:
    """Columns that are named like covariates, and vary among the samples that are compared."""
    strata, used = layout.strata, layout.treated | layout.is_control
    stratum, condition = groups(strata.matched, used), groups(layout.condition, used)
    names = [
        column.name
        for column in layout.unused
        if column.named(words.COVARIATE) and column not in strata.matched
        if column.holds_numbers or len(column.labels) <= _MOST_LABELS
        if column.filled(used) > 0.9 and varies(column, stratum) and varies(column, condition)
    ]
    # A measurement with a value for each of many cells is not among the layout's columns.
    known = {column.name for column in layout.columns}
    names += [n for n in numeric if n not in known and words.COVARIATE.intersection(name_words(n))]
    if names:
        options = " ".join(repeated("--covariate", [quote(name) for name in names[:5]]))
        notes.choices.append(
            f"{listing(names, 5)} may add noise or bias to a comparison. To adjust for that, add "
            f"{options}. Leave out any that the treatments themselves change."
        )
