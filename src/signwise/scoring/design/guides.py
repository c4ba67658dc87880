"""The roles for `--multiple each`, where a cell belongs to several conditions at once."""

import numpy as np
import pandas as pd

from signwise.io.labels import made_unique, matching, relabel
from signwise.runtime.messages import InputError, counted, flag, inform, listing, nearest, warn
from signwise.scoring.design.controls import warn_about_placeholders
from signwise.scoring.design.lists import as_pairs
from signwise.scoring.design.roles import Roles
from signwise.scoring.design.shams import lottery
from signwise.scoring.options import ScoreOptions


def guide_roles(name: str, roles: Roles, options: ScoreOptions) -> Roles:
    """Every cell once as a control, followed by every cell once for each guide that is scored.

    Control guides are scored only as shams.
    """
    ((column, labels),) = roles.treatment.items()
    separator = options.separator or ""
    if not any(separator in text for text in labels.categories):
        warn(f"{name}: no label in {column!r} holds the {flag('separator', separator)}.")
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
