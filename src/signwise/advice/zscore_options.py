"""The options of `zscore` that a layout and its values call for, each with its reason."""

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import group_sizes, groups
from signwise.advice.design.controls import SURE
from signwise.advice.design.layout import TreatmentLayout
from signwise.advice.design.strata import is_context, replicate_rank
from signwise.advice.design.values import Values
from signwise.advice.proposal import Notes, repeated
from signwise.io.labels import natural_order
from signwise.runtime.messages import counted, listing

# What stands in a command where the user has to fill in a word.
BLANKS = {"--control": "CONTROL_LABEL", "--replicate": "REPLICATE_COLUMN"}
# With this many treatments, most of which do little, a plate's median can stand in for controls.
_MANY_TREATMENTS = 20
_LEAST_SHAM_GUIDES, _LEAST_SHAM_CELLS = 6, 40
# Most genes of a smaller panel may respond, and then their median is no measure of the loading.
_FEWEST_TO_CENTRE = 200
_LARGEST_CT = 60


def treatment_options(layout: TreatmentLayout, notes: Notes) -> list[str]:
    first, treated = layout.agents[0], layout.treated
    options = repeated("--treatment", [column.name for column in layout.treatment])
    # Controls that another column marks often have no treatment, and must stay.
    if first.placeholders and not (layout.is_control & (first.codes < 0)).any():
        options += repeated("--where", [f"{first.name}!={text}" for text in first.placeholders])
        notes.choices.append(
            f"{listing(first.placeholders)} in {first.name!r} looks like a missing label, so "
            "--where leaves those samples out. If it names a treatment, drop that option."
        )
    if lists := layout.lists:
        options += ["--separator", lists.separator, "--multiple", lists.multiple]
        notes.choices.append(
            f"{lists.share:.0%} of the cells list several perturbations in {first.name!r}, and a "
            f"cell has {lists.mean_length:.1f} on average. --multiple drop leaves such cells out, "
            "combine scores each combination, and each compares a guide's cells with all others."
        )
        return options
    reason = f"{first.name!r} names {counted(len(first.labels_of(treated)), 'treatment')}"
    if layout.coarser:
        number = len(layout.coarser.labels_of(treated))
        reason += (
            f", which divide the {number:,} of {layout.coarser.name!r} and recur in replicates"
        )
    if rest := layout.treatment[1:]:
        reason += f". Each is split further by {listing(c.name for c in rest)}"
    notes.reasons.append(reason + ".")
    if not (first.named(words.TREATMENT) or layout.marker):
        notes.choices.append(f"Check that {first.name!r} is what was applied: no name says so.")
    for column in layout.treatment[1:]:
        if lost := int((treated & (column.codes < 0)).sum()):
            notes.choices.append(
                f"{column.name!r} is empty in {counted(lost, 'treated sample')} "
                f"({listing(first.labels_of(treated & (column.codes < 0)), 3)}). Fill it in if "
                "they should be scored."
            )
    return options


def control_options(layout: TreatmentLayout, values: Values, notes: Notes) -> list[str]:
    marker, first = layout.marker, layout.agents[0]
    if marker is None:
        if layout.lists and layout.lists.multiple == "each":
            return []
        if not layout.cells and (values.are_centred or len(first.labels) >= _MANY_TREATMENTS):
            return []
        notes.choices.append(
            f"No label looks like a control. Put yours in place of {BLANKS['--control']}: "
            f"{first.name!r} has {listing(first.labels)}."
        )
        return ["--control", BLANKS["--control"]]
    labels = marker.labels
    if layout.lists and marker.column is first:
        labels = layout.lists.controls or labels
    place = "every treatment column" if len(layout.agents) > 1 else repr(marker.column.name)
    found = f"{counted(int(marker.rows.sum()), 'sample')} with {listing(labels, 3)} in {place}"
    if marker.rank >= SURE:
        notes.reasons.append(f"The controls are the {found}.")
    else:
        why = "that label often marks them" if marker.rank else "no other label is as common"
        notes.choices.append(f"The {found} were taken for the controls, as {why}. Check --control.")
    treated = set(marker.column.labels_of(layout.treated))
    ranks = zip(marker.column.labels, marker.column.control_ranks, strict=True)
    if others := [t for t, rank in ranks if rank >= SURE and t in treated - set(labels)]:
        notes.choices.append(
            f"{listing(others, 4)} in {marker.column.name!r} will be scored as treated. Add a "
            "--control for each that should be pooled with the controls."
        )
    if rival := layout.rival:
        notes.choices.append(
            f"{listing(rival.labels, 3)} in {rival.column.name!r} marks other samples, which will "
            "be scored as treated. If those are the negative controls, name them with --control "
            "and --control-column."
        )
    options = repeated("--control", labels)
    if marker.column is not first:
        options += ["--control-column", marker.column.name]
    return options


def sham_options(layout: TreatmentLayout, notes: Notes) -> list[str]:
    if not layout.cells or layout.lists:
        return []
    guide, controls = layout.agents[0], layout.is_control
    number, most = len(guide.labels_of(controls)), controls.sum() / _LEAST_SHAM_CELLS
    # The treatment's column may call them all "control", and another tell their guides apart.
    for column in layout.unused:
        if column.named(words.GUIDE) and number < (own := len(column.labels_of(controls))) <= most:
            guide, number = column, own
    if number < _LEAST_SHAM_GUIDES:
        return []
    notes.reasons.append(
        f"The {number:,} control labels in {guide.name!r} are also scored against each other, as "
        "shams. Calls must stand out from theirs."
    )
    return ["--sham-column", guide.name]


def strata_options(layout: TreatmentLayout, replicated: bool, notes: Notes) -> list[str]:
    strata, options = layout.strata, []
    matched = " that have controls of their own" if layout.is_control.any() else ""
    if replicate := strata.replicate:
        options += ["--replicate", replicate.name]
        options += ["--replicate-pattern", strata.pattern] if strata.pattern else []
        labels = sorted(replicate.labels, key=natural_order)
        found = (
            f"The conditions recur under {counted(len(replicate.labels), 'label')} "
            f"{'cut from' if strata.pattern else 'of'} {replicate.name!r} "
            f"({listing(labels, 3)}), so those are the replicates."
        )
        if not layout.cells and all(map(str.isdecimal, labels)):
            found += (
                " If that is only a running number, as of separate animals, put --unpaired in "
                "place of --replicate."
            )
        if replicate_rank(replicate) == 3:
            notes.reasons.append(found)
        else:
            notes.choices.append(
                f"{found} Check that they are independent repeats: parts of one culture share "
                "their errors, and would confirm each other's wrong signs."
            )
    elif layout.cells:
        options += ["--replicate", BLANKS["--replicate"]]
        notes.choices.append(
            "No column repeats the treatments with controls of its own, and calls need two "
            f"independent replicates. Put your column in place of {BLANKS['--replicate']}; join it "
            "with --metadata; or pass one file for each replicate, with --replicate @file."
        )
    elif not replicated:
        options += ["--replicate", "@file"]
        notes.choices.append(
            "Most conditions have one sample, so there is nothing to evaluate against. If the "
            "other replicates are in other files, pass them all to zscore, then run `evaluate`."
        )
    elif strata.running_number and strata.batch:
        notes.reasons.append(
            f"A condition's repeats lie in different labels of {strata.batch.name!r}, which "
            f"{strata.running_number.name!r} does not follow. So zscore numbers the replicates."
        )
    else:
        notes.choices.append(
            "No column names the replicates, so zscore numbers each condition's wells. If a column "
            "tells independent repeats apart, and each has controls, name it with --replicate."
        )
        controls = group_sizes(groups(strata.contexts, layout.is_control))
        if len(controls) and controls.max() == 1 and not strata.batch:
            notes.reasons.append(
                "A lone control is the baseline of all the replicates, and `evaluate` allows for "
                "its error."
            )
        elif len(controls) and controls.min() < layout.typical_size(layout.condition):
            notes.choices.append(
                "There are fewer controls than repeats of a condition. Replicates never share a "
                "control, so the repeats that get none cannot be scored."
            )
    for column in strata.contexts:
        options += ["--context", column.name]
        found = (
            f"{column.name!r} has {counted(len(column.labels), 'label')}{matched} "
            f"({listing(column.labels, 3)}), and effects may differ between them: a context."
        )
        if is_context(column):
            notes.reasons.append(found)
        else:
            notes.choices.append(f"{found} If it is only technical, make it the --batch.")
    if batch := strata.batch:
        options += ["--batch", batch.name]
        notes.reasons.append(
            f"{batch.name!r} has {counted(len(batch.labels), 'label')}{matched}, so samples are "
            "compared inside each: a batch."
        )
    if strata.unexplained:
        notes.choices.append(
            f"The samples also differ in {listing(c.name for c in strata.unexplained)}, which this "
            "analysis ignores. Add --context COLUMN to get effects for each label of one, or "
            "--batch COLUMN to match controls inside it."
        )
    return options


def method_options(
    layout: TreatmentLayout, values: Values, notes: Notes, *, are_ct: bool = False
) -> list[str]:
    if layout.cells:
        return _cell_method(layout, values, notes)
    if not layout.marker and values.are_centred:
        notes.choices.append(
            "There are no controls and the values lie around zero, so they were taken for scores "
            "already. If they are not, use --method difference, and name the --control."
        )
        return ["--method", "precomputed"]
    scale, kind = _scale(values, are_ct)
    options = ["--method", "difference", *scale]
    notes.reasons.append(
        "A condition has few samples in a replicate, so they are bulk wells. Their values are "
        + (f"{kind}: {' '.join(scale)}." if scale else "not counts, and are used as given.")
    )
    if not layout.marker and len(layout.agents[0].labels) >= _MANY_TREATMENTS:
        options += ["--reference", "plate"]
        notes.choices.append(
            "No label looks like a control, so each sample is compared with the median of its "
            "replicate. That is wrong if most treatments act alike. If there are controls, replace "
            "--reference plate with --control LABEL."
        )
    return options


def _scale(values: Values, are_ct: bool) -> tuple[list[str], str]:
    """The options that put wells on a log scale, and what their values were taken for."""
    if are_ct:
        unamplified = [f"{values.highest:g}"] * (values.highest > _LARGEST_CT)
        marks = repeated("--missing", ["0"] * (values.lowest == 0) + unamplified)
        return ["--ct", *marks], "qPCR's Ct, which falls as the RNA rises"
    if values.are_intensities:
        options = ["--log", *["--centre"] * (values.genes >= _FEWEST_TO_CENTRE)]
        if values.zeros:
            return [*options, "--missing", "0"], "intensities, with 0 for not measured"
        return options, "intensities"
    kind = "counts" if values.are_counts else "on the scale of counts"
    return ["--log-cpm"] * values.are_abundances, kind


def _cell_method(layout: TreatmentLayout, values: Values, notes: Notes) -> list[str]:
    reason = "A treatment has many samples, so they are cells, and the default rank test applies."
    if not values.are_abundances:
        notes.reasons.append(f"{reason} The values are not counts, so they are ranked as given.")
        return ["--library-size", "none"]
    notes.reasons.append(reason)
    replicate = layout.strata.replicate
    if replicate and not layout.lists:
        size = layout.typical_size([*layout.condition, replicate])
        if size < 10:
            notes.choices.append(
                f"A condition typically has {size:.0f} cells in a replicate, and groups under "
                "--min-cells 10 are left out. Lower it, or use a coarser replicate or treatment."
            )
        elif size >= 100 and not layout.coarser:
            notes.choices.append(
                "To compare summed counts in place of ranks, as is usual for donors, add "
                "--method difference --log-cpm --pseudobulk."
            )
    return []
