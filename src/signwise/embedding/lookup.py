"""Finds each condition's rows in a user's table, and gathers what is wrong into one message."""

import logging
import shlex
from dataclasses import dataclass, field

import pandas as pd

from signwise.errors import InputError, close_matches, counted, listing, shorten
from signwise.io.labels import (
    as_labels,
    key_between,
    label_texts,
    lookup_column,
    match_key,
    relabel,
)
from signwise.io.stored.scores import SHAM_COLUMN, Scores, stored_name
from signwise.io.text.label_tables import Table

logger = logging.getLogger(__name__)

_MOST_LISTED = 200
_MOST_SUGGESTED = 30


@dataclass
class Problems:
    """Conditions that a block cannot place, each with its reason."""

    found: dict[str, None] = field(default_factory=dict)

    def add(self, source: str, label: str, reason: str) -> None:
        self.found[f"{source}: {shorten(label)!r} {reason}"] = None

    def settle(self, allow_missing: bool) -> None:
        if not self.found:
            return
        lines = list(self.found)[:_MOST_LISTED]
        if len(self.found) > _MOST_LISTED:
            lines.append(f"and {len(self.found) - _MOST_LISTED:,} more")
        shown, number = (
            "".join(f"\n  {line}" for line in lines),
            counted(len(self.found), "problem"),
        )
        if not allow_missing:
            raise InputError(
                f"{number} with the treatments:{shown}\nMend these, or pass --allow-missing to "
                "treat them as similar to nothing."
            )
        logger.warning(f"{number}; these treatments count as similar to nothing:{shown}")


@dataclass
class Joined:
    """For each condition, its label and the table's rows that carry it. A sham has none."""

    table: Table
    labels: list[str]
    rows: list[list[int]]


def varying_columns(scores: Scores) -> list[str]:
    """The input's columns that `zscore` dropped. Older files do not record them."""
    return [stored_name(str(name)) for name in scores.header.get("varying_columns", [])]


def condition_column(scores: Scores, name: str, option: str) -> pd.Series:
    """A column that describes conditions, or a refusal that says what became of it."""
    try:
        return scores.condition_column(name, option)
    except InputError as error:
        if reason := why_dropped(scores, name, option):
            raise InputError(reason) from None
        if "varying_columns" in scores.header:
            raise
        raise InputError(
            f"{error} `zscore` keeps a column only if it has one value in each condition."
        ) from None


def why_dropped(scores: Scores, name: str, option: str) -> str | None:
    """The message for a column that the input had, and that describes no condition."""
    wanted = stored_name(name)
    if lookup_column(wanted, list(scores.conditions)):
        return None
    for role in ("replicate", "batch"):
        column = scores.header["options"].get(role)
        if column and lookup_column(wanted, [stored_name(column)]):
            return (
                f"{scores.name}: {column!r} was the --{role} of `zscore`, so it describes samples "
                f"and not conditions. Leave out {option} {shlex.quote(name)}."
            )
    if not lookup_column(wanted, varying_columns(scores)):
        return None
    fix = (
        f"Run `signwise zscore` again with --treatment {shlex.quote(name)} added if it is part of "
        f"what was applied, as a dose is; or with --context {shlex.quote(name)} if each of its "
        "labels has controls of its own, as a cell line does."
    )
    if option == "--smiles":
        fix = "Give one structure for each treatment in a table, with --compounds."
    return (
        f"{scores.name}: {option} cannot use {name!r}. It varies inside a condition, so `zscore` "
        f"dropped it. {fix}"
    )


def join(
    scores: Scores, table: Table, key: str | None, join_on: str | None, problems: Problems
) -> Joined:
    """Match the pair of columns, one on each side, that covers the most conditions."""
    ours = [join_on] if join_on else [*scores.treatment_columns, *scores.conditions, "condition_id"]
    theirs = [table.find(key, "--compounds-key")] if key else list(table.cells)
    labels = {
        name: as_labels(
            scores.conditions[name]
            if name in scores.conditions
            else condition_column(scores, name, "--join-on")
        )
        for name in ours
        if name != SHAM_COLUMN
    }
    our_keys = {name: {*map(match_key, column.categories)} for name, column in labels.items()}
    known = [text for column in labels.values() for text in column.categories]
    for name in theirs:
        table.restore_labels(name, known)
    their_keys = {name: table.keys(name) for name in theirs}
    their_sets = {name: {*map(match_key, keys.categories)} for name, keys in their_keys.items()}
    overlaps = {
        (own, other): len(our_keys[own] & their_sets[other]) for own in labels for other in theirs
    }
    # Another column of the scores, such as the guide's target, serves only where the treatment's
    # own name matches nothing.
    first = {pair: n for pair, n in overlaps.items() if pair[0] == ours[0] and n}
    candidates = first or {
        pair: n for pair, n in overlaps.items() if n and (join_on or not _numbers(scores, pair[0]))
    }
    if not candidates:
        raise InputError(
            f"{table.name} names none of the treatments of {scores.name}, which look like "
            f"{listing(labels[ours[0]].categories[:3])}. Its column {theirs[0]!r} has "
            f"{listing(table.cells[theirs[0]].categories[:3])}. Use the same names in both, or say "
            "which column of the scores to match with --join-on."
        )
    own, other = max(candidates, key=candidates.__getitem__)
    logger.info(f"Matched {own!r} of the scores to {other!r} of {table.name}.")
    key_of = key_between(labels[own].categories, their_keys[other].categories)
    keys = relabel(their_keys[other].codes, list(map(key_of, their_keys[other].categories)))
    rows_of_key = pd.Series(range(len(keys))).groupby(keys, observed=True).indices
    texts = label_texts(labels[own]).tolist()
    rows = [
        [] if sham else list(rows_of_key.get(key_of(text), []))
        for text, sham in zip(texts, scores.is_sham, strict=True)
    ]
    absent = {
        text or name: None
        for text, name, found, sham in zip(
            texts, scores.conditions.index, rows, scores.is_sham, strict=True
        )
        if not found and not sham
    }
    for i, text in enumerate(absent):
        near = close_matches(text, table.cells[other].categories, 2) if i < _MOST_SUGGESTED else []
        problems.add(
            table.name, text, "is absent" + (f" (nearest: {listing(near)})" if near else "")
        )
    return Joined(table, texts, rows)


def _numbers(scores: Scores, column: str) -> bool:
    """A dose would match any column of row numbers."""
    return column in scores.conditions and pd.api.types.is_numeric_dtype(scores.conditions[column])
