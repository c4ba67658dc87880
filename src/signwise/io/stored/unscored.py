"""Conditions that lost all their samples in `zscore`. Only the header of the scores has them."""

from collections.abc import Sequence
from typing import NamedTuple

from signwise.io.labels import condition_id, natural_order
from signwise.io.stored.scores_header import ScoresHeader, UnscoredEntry
from signwise.runtime.messages import worded


class Unscored(NamedTuple):
    """A condition's label in each treatment and context column, and a sentence that says why."""

    labels: dict[str, str]
    reason: str


def header_entry(found: Sequence[Unscored], columns: Sequence[str]) -> UnscoredEntry | None:
    """What to store as `unscored`, given the treatment and context columns of the scores."""
    reasons = {
        tuple(own.labels.get(name, "") for name in columns): worded(own.reason) for own in found
    }
    keys = sorted(reasons, key=lambda own: natural_order(condition_id(own)))
    labels = {name: [key[i] for key in keys] for i, name in enumerate(columns)}
    return {"labels": labels, "reasons": [reasons[key] for key in keys]} if keys else None


def read_unscored(header: ScoresHeader) -> dict[str, Unscored]:
    """By `condition_id`."""
    if not (stored := header.get("unscored")):
        return {}
    found = {}
    columns = [*header["treatment_columns"], *header.get("context_columns", [])]
    for i, reason in enumerate(stored["reasons"]):
        labels = {name: stored["labels"][name][i] for name in columns}
        found[condition_id(list(labels.values()))] = Unscored(labels, reason)
    return found
