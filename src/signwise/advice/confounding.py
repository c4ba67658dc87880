"""What the proposed analysis could not tell from a treatment, as far as the columns show it."""

import numpy as np
import pandas as pd

from signwise.advice.design.columns import groups
from signwise.advice.design.layout import TreatmentLayout
from signwise.advice.design.strata import is_context
from signwise.advice.proposal import Notes, quote
from signwise.io.labels import condition_id
from signwise.runtime.messages import listing
from signwise.scoring.confounding.sheet import Compared, control_kinds, find_separation, find_shift

# Several columns often say the same, so each question is asked of this many.
_MOST_ASKED = 2


def note_confounding(layout: TreatmentLayout, notes: Notes) -> None:
    """Ask about batches without controls, kinds of control, and shifts between cell states."""
    if (replicate := layout.strata.replicate) and is_context(replicate):
        notes.choices.append(
            f"Only {replicate.name!r} repeats the conditions, so the calls are the effects that "
            "its labels share. To get effects for each label, add true replicates of each, and "
            f"use --context {quote(replicate.name)}."
        )
    if not layout.is_control.any():
        return
    strata, used = layout.strata, layout.treated | layout.is_control
    culture = groups([*layout.treatment, *filter(None, [strata.replicate])], used)
    compared = Compared(
        groups(strata.matched, used),
        layout.is_control,
        groups(layout.condition, layout.treated),
        layout.agents[0].codes,
        # Without a column of replicates, each well is one.
        culture if strata.replicate or layout.cells else np.arange(len(used)),
    )

    def names(conditions: np.ndarray) -> str:
        example = np.unique(compared.condition, return_index=True)[1][1:][conditions]
        labels = ([[*c.labels, ""][c.codes[i]] for c in layout.condition] for i in example)
        return listing(map(condition_id, labels), 4)

    batches, kinds, states = [], [], []
    for column in layout.columns:
        labels, name = pd.Categorical.from_codes(column.codes, column.labels), column.name
        if found := control_kinds(name, labels, compared):
            kinds.append(
                f"The controls are of several kinds in {name!r} "
                f"({listing(own[0] for own in found)}), which are pooled. If only one was handled "
                "like the treated samples, leave out each other kind with --where "
                f"{quote(f'{name}!=LABEL')}. zscore warns if they differ."
            )
        measured = column.holds_numbers and not all(map(str.isdigit, column.labels))
        if measured or column in (*layout.treatment, *strata.matched):
            continue
        if apart := find_separation(name, labels, compared):
            fix = f"add --batch {quote(name)}, which leaves out the samples without a control"
            if strata.batch:
                fix = f"leave them out with --where {quote(f'{name}!=LABEL')}"
            batches.append(
                f"{name!r} separates {names(np.flatnonzero(apart.block >= 0))} from their "
                "controls, none of which has their label "
                f"({listing(labels[apart.samples].unique(), 4)}). "
                "If it is a batch, and no description of the treatments, its effect would be "
                f"called as theirs: {fix if apart.crossing else 'repeat them beside controls'}."
            )
        if layout.cells and (shift := find_shift(labels, compared)):
            states.append(
                f"The cells of {names(shift.conditions)} are spread over the labels of {name!r} "
                "unlike their controls. Genes that differ between those labels will be called, "
                "even if none changes inside one. To compare cells inside each label, add "
                f"{'--context' if strata.batch else '--batch'} {quote(name)}."
            )
    notes.choices += [*batches[:_MOST_ASKED], *kinds[:1], *states[:_MOST_ASKED]]
