"""`contrast`: from the scores of conditions to those of the differences between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from signwise import __version__
from signwise.contrasts.assembly import arm_profiles, contrast_rows
from signwise.contrasts.combining import Profiles, combine
from signwise.contrasts.conditions import LabelledConditions
from signwise.contrasts.levels import Levels, Z
from signwise.contrasts.pairing import paired
from signwise.contrasts.plan import Contrast, ContrastPlan
from signwise.contrasts.questions import pool as pooling
from signwise.contrasts.questions import synergy as synergies
from signwise.contrasts.questions import trend as trends
from signwise.contrasts.questions import versus as comparisons
from signwise.contrasts.questions.table import NAME_COLUMN, WeightSource, from_table
from signwise.contrasts.shams import sham_contrasts
from signwise.contrasts.weighting import Entries
from signwise.io.labels import as_list, as_text, made_unique
from signwise.io.sources import Source, is_path
from signwise.io.stored.arms import store_arms
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import SHARED_ERROR, Scores, ScoreTable
from signwise.io.stored.scores_header import ContrastEntry, ScoresHeader
from signwise.io.stored.unscored import Unscored, header_entry
from signwise.runtime.messages import InputError, counted, flag, inform, storing_warnings, warn

if TYPE_CHECKING:
    from anndata import AnnData

_NAMED_LEFT_OUT = 5


@storing_warnings
def contrast(
    scores: Source,
    *,
    versus: Mapping[str, object] | str | Sequence[str] | None = None,
    versus_rest: str | None = None,
    synergy: str | None = None,
    trend: str | None = None,
    log: bool = False,
    pool: str | None = None,
    weights: WeightSource | None = None,
) -> AnnData:
    """Score how responses differ: between contexts or drugs, from additivity, or along a dose.

    A contrast is a weighted sum of conditions inside each replicate. Ask one question, and pass the
    result to `embed`, `fit` and `evaluate` in place of the scores.

    Args:
        scores: The result of `zscore`, or its file.
        versus: A column and its reference label, as `{"context": "3h"}` or `"context=3h"`. Each
            condition is compared with the one that differs from it only by having that label. With
            several columns, it has the reference label in each.
        versus_rest: A column. Each condition is compared with the mean of those that differ from it
            only there.
        synergy: The text between the agents of a combination, such as "+". Each combination is
            compared with the sum of its parts. They may also stand in separate treatment columns.
        trend: A column of doses or times. Each series gets its slope over their ranks, with the
            controls at rank 0, and `evaluate` then finds its benchmark doses.
        log: Whether that slope is over their logarithms instead, without the controls.
        pool: The column to pool over, such as the guide or the cell line, or one that groups its
            labels, such as the target. No single guide can carry the result.
        weights: Any named contrasts: a table with the columns "contrast", "condition" and "weight"
            (a path or a DataFrame), or a dict of each contrast's weights by `condition_id`.

    Returns:
        Scores with a row for each contrast in each replicate. Their header says what "up" means.

    Raises:
        InputError: If there is not exactly one question, a column or a label does not exist, the
            scores hold no levels, or no contrast has all its arms.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=2, genes=40)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> trends = signwise.contrast(scores, trend="dose")
        >>> trends.obs["condition_id"].nunique()
        2
    """
    questions = {"versus": versus, "versus_rest": versus_rest, "synergy": synergy}
    asked = {**questions, "trend": trend, "pool": pool, "weights": weights}
    question = _one_question(asked, log=log)
    source = Scores.open(scores)
    conditions = LabelledConditions.of(source)
    if versus is not None:
        reference = _references(versus)
        plan = comparisons.versus(conditions, reference)
        asked["versus"] = [f"{column}={as_text(label)}" for column, label in reference.items()]
    elif versus_rest is not None:
        plan = comparisons.versus_rest(conditions, versus_rest)
    elif synergy is not None:
        plan = synergies.synergy(conditions, synergy)
    elif trend is not None:
        plan = trends.trend(conditions, trend, log=log)
    elif pool is not None:
        plan = pooling.pool(conditions, pool)
    else:
        assert weights is not None, "There is one question."
        plan = from_table(conditions, weights)
        asked["weights"] = str(weights) if is_path(weights) else "a table"
    options = {question: asked[question], "log": log or None}
    return _scored(source, conditions, _named(plan), options).to_anndata()


def _one_question(asked: Mapping[str, object], *, log: bool) -> str:
    given = [name for name, value in asked.items() if value is not None]
    if len(given) != 1:
        chain = " To ask one of the result of another, run this step twice." * (len(given) > 1)
        raise InputError(f"Ask one question, with one of {', '.join(map(flag, asked))}.{chain}")
    if log and given != ["trend"]:
        raise InputError(f"{flag('log', True)} is for {flag('trend')}. Leave it out.")
    return given[0]


def _references(versus: Mapping[str, object] | str | Sequence[str]) -> Mapping[str, object]:
    if isinstance(versus, Mapping) and versus:
        return versus
    parts = [str(own).partition("=") for own in as_list(versus)]
    reference = {column.strip(): label for column, equals, label in parts if equals}
    if not parts or len(reference) < len(parts):
        raise InputError(
            f"{flag('versus')} takes a column and one reference label, as in "
            f"{flag('versus', 'time=3h')}."
        )
    return reference


def _named(plan: ContrastPlan) -> ContrastPlan:
    """Make the names unique. They serve as the treatment if the question left none."""
    names = made_unique(own.name for own in plan.contrasts)
    contrasts = [
        own._replace(name=name, labels=(name,) * (not plan.treatment) + own.labels)
        for own, name in zip(plan.contrasts, names, strict=True)
    ]
    return replace(plan, contrasts=contrasts, treatment=plan.treatment or [NAME_COLUMN])


def _scored(
    source: Scores, conditions: LabelledConditions, asked: ContrastPlan, options: dict[str, object]
) -> ScoreTable:
    plan = replace(asked, contrasts=[own for own in asked.contrasts if not own.lacks])
    # A plan counts the real conditions first, and then the shams.
    order, levels = np.argsort(source.is_sham, kind="stable"), Levels.of(source)
    levels.rows["condition"] = np.argsort(order)[levels.rows["condition"]]
    if not plan.contrasts:
        _report_left_out(source, asked, set())
    levels = paired(levels, Entries.of(plan.contrasts), plan.weighting)
    shams = sham_contrasts(source, conditions, plan)
    profiles = Profiles.of(Entries.of([*plan.contrasts, *shams]), plan.weighting, levels.rows)
    made = {plan.contrasts[i].name for i in np.unique(profiles.contrast) if i < len(plan.contrasts)}
    left_out = _report_left_out(source, asked, made)
    if source.is_sham.any() and len(made) == len(np.unique(profiles.contrast)):
        warn("There are too few shams to stand in for the arms of a contrast, so it has none.")

    if plan.weighting == "resistant" and (pairs := sum(len(c.arms) == 2 for c in plan.contrasts)):
        inform(f"In {counted(pairs, 'pool')} of just two conditions, the weaker one decides.")

    layers = combine(profiles, plan.weighting, levels)
    if np.isnan(layers[Z]).all():
        raise InputError(
            f"{source.name}: the arms of the contrasts measured no gene in common, or not in the "
            "same units. Compare conditions of one platform."
        )
    rows = contrast_rows(plan, shams, conditions, profiles, levels)
    result = ScoreTable(layers.pop(Z), rows, source.var.copy(), layers)
    if plan.weighting != "means":
        ids = source.conditions.index[order]
        store_arms(result, *arm_profiles(plan, ids, len(conditions.table), levels))
    if "imputed" in source.data.uns:
        result.uns["imputed"] = source.data.uns["imputed"]
    is_joint = not set(profiles.replicate) <= set(source.replicates)
    stamp(result, "scores", _header(source, plan, options, left_out, is_joint=is_joint))
    return result


def _report_left_out(source: Scores, asked: ContrastPlan, made: set[str]) -> list[Contrast]:
    """Name the contrasts that could not be `made`, and refuse if that is all of them."""
    left_out = [
        own._replace(lacks=own.lacks or "a replicate that holds its arms")
        for own in asked.contrasts
        if own.name not in made
    ]
    named = "; ".join(f"{own.name!r} lacks {own.lacks}" for own in left_out[:_NAMED_LEFT_OUT])
    named += f"; and {len(left_out) - _NAMED_LEFT_OUT:,} more" * (len(left_out) > _NAMED_LEFT_OUT)
    if not made:
        why = named or "there is nothing to compare"
        raise InputError(
            f"{source.name} allows no such contrast: {why}. `signwise info` on the scores lists "
            "those that it allows."
        )
    if left_out:
        warn(f"Left out {counted(len(left_out), 'contrast')} for a missing arm: {named}.")
    return left_out


def _header(
    source: Scores,
    plan: ContrastPlan,
    options: dict[str, object],
    left_out: list[Contrast],
    *,
    is_joint: bool,
) -> ScoresHeader:
    """That of the scores, which still tells how the arms were scored, with the contrasts' own."""
    header, columns = source.header.copy(), [*plan.treatment, *plan.context]
    defining = [*source.treatment_columns, *source.context_columns]
    earlier = source.contrast or ContrastEntry(
        options={}, meaning="", effect="{}", columns=defining, joint_replicates=False
    )
    commands = [*header.get("inputs", {}).get("commands", []), header.pop("command", "")]
    unscored = [
        Unscored(dict(zip(columns, own.labels, strict=True)), f"It lacks {own.lacks}.")
        for own in left_out
    ]
    header["version"] = __version__
    header["inputs"] = {**header.get("inputs", {}), "commands": list(filter(None, commands))}
    header["contrast"] = ContrastEntry(
        options=earlier["options"] | options,
        meaning=f"{earlier['meaning'].partition(' Up means')[0]} {plan.meaning}".strip(),
        effect=plan.effect.format(earlier["effect"]),
        columns=earlier["columns"],
        joint_replicates=earlier["joint_replicates"] or is_joint,
    )
    header["treatment_columns"], header["context_columns"] = plan.treatment, plan.context
    header["row_columns"], header["unscored"] = [SHARED_ERROR], header_entry(unscored, columns)
    return header
