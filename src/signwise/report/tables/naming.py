"""`--label`: the names under which conditions are shown. Their ids stay what tables join on."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product

import pandas as pd

from signwise.calling.record import Record
from signwise.io.labels import (
    as_labels,
    condition_id,
    is_number,
    key_between,
    label_texts,
    lookup_column,
    made_unique,
)
from signwise.io.stored.scores import Scores, stored_name
from signwise.io.text.label_tables import TableSource, read_table
from signwise.runtime.messages import InputError, counted, flag, listing, warn


@dataclass
class Naming:
    """The names that stand in for the labels of one column.

    Attributes:
        column: The treatment or context column whose labels they replace, or "condition_id".
        names: By such a label, its name. One that several labels share has the label added.
        shown: By `condition_id`, the whole name of each condition, scored or not.
        title: That of the column that the tables get.
    """

    column: str
    names: dict[str, str]
    shown: pd.Series
    title: str

    @classmethod
    def of(cls, scores: Scores, label: str, table: TableSource | None) -> Naming:
        """Read the names from a column of the scores, or of `table` if there is one."""
        labels = _labels(scores)
        real = labels.drop(index=scores.conditions.index[scores.is_sham])
        keys = [own for own in (*scores.treatment_columns, *scores.context_columns) if own in real]
        column, names = (
            _in_scores(scores, real, keys, label)
            if table is None
            else _in_table(scores, real[keys], table, label)
        )
        if not names:
            raise InputError(f"{flag('label', label)} names no condition. Choose another column.")
        if nameless := [own for own in real[column].unique() if own and own not in names]:
            warn(
                f"{label!r} has no name for {counted(len(nameless), 'id')} "
                f"({listing(nameless, 3)}), so the id is shown."
            )
        uses = Counter([*names.values(), *nameless])
        names = {
            old: f"{new} ({old})" if uses[new] > 1 and new != old else new
            for old, new in names.items()
        }
        shown = [_renamed(own, old, names.get(old, old)) for own, old in labels[column].items()]
        title = made_unique(["condition_label"], reserved=labels.columns)[0]
        return cls(column, names, pd.Series(made_unique(shown), labels.index), title)

    def add_to(self, table: pd.DataFrame) -> None:
        """Give a table a column of names, after its `condition_id`."""
        names = pd.Categorical(table["condition_id"]).rename_categories(self.shown.to_dict())
        table.insert(table.columns.get_loc("condition_id") + 1, self.title, names)

    def add_to_all(self, record: Record) -> None:
        """The same for each of a record's tables of conditions."""
        tables = [*record.sets.values(), record.gene_sets, record.by_gene, record.on_off]
        tables += [record.subsets.discoveries] if record.subsets else []
        tables += record.doses[1:] if record.doses else []
        # Two estimators may share one table.
        for table in {id(own): own for own in tables if own is not None}.values():
            self.add_to(table)


def _labels(scores: Scores) -> pd.DataFrame:
    """The columns of every condition, scored or not, as text."""
    texts = {name: label_texts(as_labels(own)) for name, own in scores.conditions.items()}
    lost = pd.DataFrame([own.labels for own in scores.unscored.values()], list(scores.unscored))
    table = pd.concat([pd.DataFrame(texts, scores.conditions.index), lost]).fillna("")
    return table.assign(condition_id=table.index)


def _in_scores(
    scores: Scores, labels: pd.DataFrame, keys: list[str], label: str
) -> tuple[str, dict[str, str]]:
    """The first column that decides the names, as a compound does and its dose does not."""
    if lookup_column(stored_name(label), scores.header.get("varying_columns", [])):
        raise InputError(
            f"{scores.name}: {flag('label', label)} varies inside a condition, so `zscore` dropped "
            f"it. Give one name for each treatment in a table, with {flag('label_table')}."
        )
    try:
        source = str(scores.condition_column(label, flag("label")).name)
    except InputError as error:
        raise InputError(
            f"{error.message} If the names are in a table of compounds or samples, add "
            f"{flag('label_table', 'FILE')}."
        ) from None
    named = labels[labels[source] != ""]
    candidates = [*(own for own in keys if own == source), *keys, "condition_id"]
    column = next(
        own for own in candidates if named[source].groupby(named[own]).nunique().le(1).all()
    )
    return column, dict(zip(named[column], named[source], strict=True))


def _in_table(
    scores: Scores, labels: pd.DataFrame, source: TableSource, label: str
) -> tuple[str, dict[str, str]]:
    """Join the column of `labels` to which some column of the table gives the most names."""
    table = read_table(source, expected=[label])
    title, joins = table.find(label, flag("label")), []
    for column, other in product(labels, [own for own in table.cells if own != title]):
        ours = set(labels[column]) - {""}
        table.restore_labels(other, ours)
        theirs, found = table.keys(other), defaultdict(set)
        key = key_between(ours, theirs.categories)
        by_key = {key(own): own for own in ours}
        for own, name in set(zip(label_texts(theirs), table.texts(title), strict=True)):
            if name and key(own) in by_key:
                found[by_key[key(own)]].add(name)
        if single := sum(len(names) == 1 for names in found.values()):
            # A dose would match any column of row numbers, so numbers are the last resort.
            joins.append(((not all(map(is_number, ours)), single), column, found))
    if not joins:
        raise InputError(
            f"{table.name} gives a name to none of the treatments of {scores.name}, such as "
            f"{listing(labels.index[:3])}. It needs a column of their ids beside {title!r}."
        )
    _, column, found = max(joins, key=lambda own: own[0])
    return column, {own: " / ".join(sorted(names)) for own, names in found.items()}


def _renamed(condition: str, old: str, new: str) -> str:
    """The id with one label replaced. That of a contrast has words between its labels."""
    if old == new:
        return condition
    if old == condition:
        return new
    escaped = condition_id([old, ""])[:-1]
    for edges, spelling in product(("|", "| "), (escaped, old)):
        if found := re.search(f"(?<![^{edges}]){re.escape(spelling)}(?![^{edges}])", condition):
            return condition[: found.start()] + new + condition[found.end() :]
    return f"{new} ({condition})"
