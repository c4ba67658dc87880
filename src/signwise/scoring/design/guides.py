"""Cells with several guides: sheets with a row for each, and the roles for `--multiple each`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from signwise.io.labels import as_list, lookup_column, made_unique, matching, relabel
from signwise.io.screens.sheets.metadata import Metadata
from signwise.io.screens.sheets.repeats import free_separator
from signwise.runtime.messages import InputError, counted, flag, inform, listing, nearest, warn
from signwise.scoring.design.controls import warn_about_placeholders
from signwise.scoring.design.labels.lists import MULTIPLE_CHOICES, NO_LISTS, as_pairs
from signwise.scoring.design.roles import Roles
from signwise.scoring.design.shams import lottery
from signwise.scoring.options import ScoreOptions


def read_repeated_rows(sheets: Sequence[Metadata], options: ScoreOptions) -> None:
    """Read a cell's rows as the list of its guides. In any other column in use, rows must agree.

    Args:
        sheets: The sample sheets, once they are joined.
        options: If `--multiple` came without a separator, they are given one for those lists.
    """
    repeats = [own for sheet in sheets for own in sheet.repeats]
    if options.multiple and not options.separator:
        if not (repeats and options.cells):
            raise InputError(
                f"{flag('multiple')} needs the text between the perturbations, such as "
                f"{flag('separator', '|')}."
            )
        options.separator = free_separator(repeats)
    listed = [name for sheet in sheets if sheet.repeats for name in _list_guides(sheet, options)]
    number = counted(sum(own.samples() for own in repeats), options.unit)
    if listed:
        names = listing(dict.fromkeys(listed))
        inform(f"The rows of {number} are read as lists of perturbations in {names}.")
    elif repeats:
        names = listing(dict.fromkeys(name for own in repeats for name in own.columns))
        inform(f"The columns that differ between the rows of {number} are left out: {names}.")


def _list_guides(sheet: Metadata, options: ScoreOptions) -> list[str]:
    """Returns the columns in use that now hold lists."""
    table = sheet.table
    differing = {name: own for own in sheet.repeats[::-1] for name in own.columns}

    def among(names: Sequence[str]) -> list[str]:
        found = (c for name in names for c in lookup_column(name, list(table.cells)))
        return [name for name in dict.fromkeys(found) if name in differing]

    applied = [*options.treatment, *as_list(options.control_column), *as_list(options.sham_column)]
    guides = among(applied) if options.cells else []
    for name in among(options.named_columns):
        if name not in guides:
            raise InputError(differing[name].disagreement(name))
    if not guides:
        return []
    for own in sheet.repeats:
        if not own.may_be_guides and (clash := [name for name in guides if name in own.columns]):
            raise InputError(own.disagreement([*own.other_plates, *clash][0]))
    if not options.separator:
        fix = f"If each row is one guide of a cell, add {MULTIPLE_CHOICES}."
        raise InputError(differing[guides[0]].disagreement(guides[0], fix))
    # A guide's target goes with it into the scores. Its counts describe no condition.
    texts = [name for name in differing if table.values(name).dtype.kind != "f"]
    sheet.list_rows([*guides, *texts], guides, options.separator)
    return guides


def guide_roles(name: str, roles: Roles, options: ScoreOptions) -> Roles:
    """Every cell once as a control, followed by every cell once for each guide that is scored.

    Control guides are scored only as shams.
    """
    ((column, labels),) = roles.treatment.items()
    separator = options.separator or ""
    if not any(separator in text for text in labels.categories):
        warn(f"{name}: no label in {column!r} holds the {flag('separator', separator)}. {NO_LISTS}")
    if unlabelled := int((roles.used & (labels.codes < 0)).sum()):
        inform(f"{counted(unlabelled, 'cell')} with no {column!r} count among the other cells.")
    sample, guide = as_pairs(labels, separator, roles.used)
    names = list(guide.categories)
    is_control, is_sham = np.zeros(len(names), bool), np.zeros(len(names), bool)
    for label in options.control:
        if not (found := matching(label, names)):
            raise InputError(
                f"{name}: no list in {column!r} holds {label!r}. {nearest(label, names)}"
            )
        is_control[found] = True
    controls = np.flatnonzero(is_control)
    if (shams := options.sham or 0) > len(controls):
        raise InputError(
            f"{name}: each sham is one control guide, and those are "
            f"{listing(guide.categories[controls])}. Lower {flag('sham')}."
        )
    chosen = controls[np.argsort(lottery(guide, options.seed)[controls])[:shams]]
    is_sham[chosen] = True
    for i, sham in zip(
        chosen, made_unique((f"sham:{names[i]}" for i in chosen), names), strict=True
    ):
        names[i] = sham
    scored = (is_sham | ~is_control)[guide.codes]
    cells = len(labels)
    sample = np.concatenate([np.arange(cells, dtype=np.int32), sample[scored]])
    guide = relabel(np.concatenate([np.full(cells, -1, np.int32), guide.codes[scored]]), names)
    warn_about_placeholders(name, column, guide, guide.codes >= 0, options.control)

    def repeated(columns: dict[str, pd.Categorical]) -> dict[str, pd.Categorical]:
        return {title: own[sample] for title, own in columns.items()}

    return Roles(
        used=roles.used[sample],
        is_control=guide.codes < 0,
        is_sham=np.append(is_sham, False)[guide.codes],
        treatment={column: guide},
        context=repeated(roles.context),
        batch=repeated(roles.batch),
        replicate=roles.replicate[sample],
        left_out=roles.left_out,
        sample=sample,
    )
