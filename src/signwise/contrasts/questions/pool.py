"""`--pool`: one result from several guides, or from several cell lines."""

from signwise.contrasts.conditions import LabelledConditions, grouped
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import condition_id
from signwise.io.text.units import name_words
from signwise.runtime.messages import InputError, flag

TARGET_WORDS = {"target", "gene"}


def pool(conditions: LabelledConditions, name: str) -> ContrastPlan:
    """Pool over the column `name`, such as the guide; or for each of its labels, as the target."""
    summed, kept = _summed_and_kept(conditions, conditions.column(name, "pool"))
    treatment, context = (
        list(dict.fromkeys(filter(None, (kept if own in summed else own for own in columns))))
        for columns in (conditions.treatment, conditions.context)
    )
    context = [own for own in context if own not in treatment]
    over, contrasts = " and ".join(summed), []
    for labels, members in grouped(conditions.labels([*treatment, *context])).items():
        lacks = f"a second {over} with scores" * (len(members) < 2)
        if kept and not conditions.texts[kept][members[0]]:
            lacks = f"a label in {kept}"
        named = f"{condition_id(labels) or 'all'} pooled"
        contrasts.append(Contrast(named, labels, [Side(1, members)], lacks))
    meaning = (
        f"Each contrast pools the conditions{f' of one {kept}' * bool(kept)} that differ only in "
        f"{over}. For each gene, the strongest of them is set aside, and those that do little "
        "count less. Up means that the others are higher than their controls."
    )
    return ContrastPlan(contrasts, treatment, context, meaning, "pooled {}", "resistant")


def _summed_and_kept(conditions: LabelledConditions, column: str) -> tuple[list[str], str]:
    """The columns to pool over, and any column that groups their labels and takes their place."""

    def count(*columns: str) -> int:
        return len(set(conditions.labels(columns)))

    def groups(coarse: str, fine: str) -> bool:
        return count(coarse, fine) == count(fine) > count(coarse)

    # A column with one label, such as a lone cell line, would seem to group all the others.
    if finer := [own for own in conditions.defining if count(column) > 1 and groups(column, own)]:
        return finer, column
    if column not in conditions.defining:
        return _finer_or_refusal(conditions, column), column
    others = [own for own in conditions.defining if own != column]
    if column != conditions.treatment[0] or any(count(o) > 1 and groups(o, column) for o in others):
        return [column], ""
    for other in conditions.table:
        if TARGET_WORDS.intersection(name_words(other)) and groups(other, column):
            return [column], other
    # Different drugs are no repeats of each other, so each is pooled over its contexts.
    return [own for own in conditions.context if count(own) > 1] or [column], ""


def _finer_or_refusal(conditions: LabelledConditions, column: str) -> list[str]:
    """The treatment columns, if the labels of `column` group them together."""
    treatments = len(set(conditions.labels(conditions.treatment)))
    if len(set(conditions.labels([*conditions.treatment, column]))) != treatments:
        raise InputError(
            f"{conditions.name}: {column!r} groups neither the treatments nor the contexts. Give "
            f"{flag('pool')} the column to pool over, or write a table for {flag('weights')}."
        )
    return conditions.treatment
