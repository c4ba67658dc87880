"""Contrasts without an effect: a real one's weights, with a sham in place of each treatment."""

from collections import defaultdict

from signwise.contrasts.conditions import LabelledConditions, Labels
from signwise.contrasts.plan import Contrast, ContrastPlan, Side
from signwise.io.labels import as_labels, condition_id, label_texts, natural_order
from signwise.io.stored.scores import Scores

_PREFIX = "sham:"


def sham_contrasts(
    scores: Scores, conditions: LabelledConditions, plan: ContrastPlan
) -> list[Contrast]:
    """As many as the shams allow, with no sham twice in one context.

    Args:
        scores: They hold the shams. The arms of the result are positions among the real conditions,
            followed by the shams.
        conditions: Their real conditions.
        plan: The real contrasts, each with all its arms.
    """
    table = scores.conditions[scores.is_sham]
    names, *texts = (
        label_texts(as_labels(table[own])) for own in (conditions.treatment[0], *conditions.context)
    )
    shams: dict[Labels, dict[str, int]] = defaultdict(dict)
    for i, name in enumerate(names):
        shams[tuple(own[i] for own in texts)][name] = len(conditions.table) + i
    treatment, context = map(conditions.labels, (conditions.treatment, conditions.context))
    by_context = defaultdict(list)
    for own in plan.contrasts if shams else []:
        by_context[own.labels[len(plan.treatment) :]].append(own)
    found = []
    for labels, alike in by_context.items():
        typical = sorted(alike, key=lambda own: len(own.arms))[len(alike) // 2]
        roles = list(dict.fromkeys(treatment[arm] for arm in typical.arms))
        usable = set.intersection(*(set(shams[context[arm]]) for arm in typical.arms))
        ordered = sorted(usable, key=natural_order)
        for start in range(0, len(ordered) - len(roles) + 1, len(roles)):
            cast = dict(zip(roles, ordered[start:], strict=False))
            sides = [
                Side(side.weight, [shams[context[a]][cast[treatment[a]]] for a in side.arms])
                for side in typical.sides
            ]
            name = _PREFIX + ", ".join(own.removeprefix(_PREFIX) for own in cast.values())
            own_labels = (name, *[""] * (len(plan.treatment) - 1), *labels)
            found.append(Contrast(condition_id([name, *labels]), own_labels, sides))
    return found
