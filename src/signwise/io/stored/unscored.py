"""Conditions that lost all their samples in `zscore`. Only the header of the scores has them."""

from collections.abc import Sequence
from typing import NamedTuple

from signwise.io.labels import condition_id, natural_order
from signwise.io.stored.scores_header import ScoresHeader, UnscoredEntry
from signwise.runtime.messages import worded


class Unscored(NamedTuple):
    """A condition's label in each column that has one, and a sentence that says why."""

    labels: dict[str, str]
    reason: str


def header_entry(found: Sequence[Unscored], columns: Sequence[str]) -> UnscoredEntry | None:
    """What to store as `unscored`, given the treatment and context columns of the scores."""
    by_id: dict[str, Unscored] = {}
    for labels, reason in found:
        key = condition_id([labels.get(name, "") for name in columns])
        # Where merged jobs differ about a column, it does not describe the condition.
        earlier = by_id[key].labels if key in by_id else {}
        differing = {name: "" for name in labels if earlier.get(name, labels[name]) != labels[name]}
        by_id[key] = Unscored(earlier | labels | differing, worded(reason))
    ordered = [by_id[key] for key in sorted(by_id, key=natural_order)]
    names = dict.fromkeys([*columns, *(name for own in ordered for name in own.labels)])
    stored = {name: [own.labels.get(name, "") for own in ordered] for name in names}
    return {"labels": stored, "reasons": [own.reason for own in ordered]} if ordered else None


def read_unscored(header: ScoresHeader) -> dict[str, Unscored]:
    """By `condition_id`."""
    if not (stored := header.get("unscored")):
        return {}
    found = {}
    columns = [*header["treatment_columns"], *header.get("context_columns", [])]
    for i, reason in enumerate(stored["reasons"]):
        labels = {name: own[i] for name, own in stored["labels"].items()}
        found[condition_id([labels[name] for name in columns])] = Unscored(labels, reason)
    return found
