"""The steps of `contrast`, in order."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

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
from signwise.io.stored.scores import SHARED_ERROR, Scores
from signwise.io.stored.scores_header import ContrastEntry, ScoresHeader
from signwise.io.stored.suspects import IMPUTED
from signwise.io.stored.tables import StoredTable
from signwise.io.stored.unscored import Unscored, header_entry
from signwise.runtime.blocks.lazy import BLOCK_VALUES, summed
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.blocks.workspace import Workspace
from signwise.runtime.messages import InputError, counted, flag, inform, keeping_warnings, warn

_NAMED_LEFT_OUT = 5
# Measured: the bytes for each gene in a set of controls, and for each value of a block.
_SET_BYTES, _BLOCK_BYTES = 48, 80


class Question(NamedTuple):
    """The options of `contrast`, which explains them."""

    versus: Mapping[str, object] | str | Sequence[str] | None
    versus_rest: str | None
    synergy: str | None
    trend: str | None
    pool: str | None
    weights: "WeightSource | None"
    log: bool


@contextmanager
def score_contrasts(scores: Source, question: Question, machine: Machine) -> Iterator[StoredTable]:
    """Yield the contrasts, whose matrices may be `Lazy`."""
    asked = question._asdict()
    name = _one_question(asked, log=asked.pop("log"))
    source = Scores.open(scores)
    conditions = LabelledConditions.of(source)
    with keeping_warnings() as warnings:
        plan, value = _plan(conditions, question)
        workspace = _workspace(machine, source, plan)
        with workspace.working():
            options = {name: value, "log": question.log or None}
            result = _scored(source, conditions, _named(plan), options)
            header = result.uns["signwise"]
            header["warnings"] = list(dict.fromkeys([*header.get("warnings", []), *warnings]))
            yield result


def _plan(conditions: LabelledConditions, asked: Question) -> tuple[ContrastPlan, object]:
    """The weights that the one question asks for, and its value for the header."""
    if asked.versus is not None:
        reference = _references(asked.versus)
        spelt = [f"{column}={as_text(label)}" for column, label in reference.items()]
        return comparisons.versus(conditions, reference), spelt
    if asked.versus_rest is not None:
        return comparisons.versus_rest(conditions, asked.versus_rest), asked.versus_rest
    if asked.synergy is not None:
        return synergies.synergy(conditions, asked.synergy), asked.synergy
    if asked.trend is not None:
        return trends.trend(conditions, asked.trend, log=asked.log), asked.trend
    if asked.pool is not None:
        return pooling.pool(conditions, asked.pool), asked.pool
    assert asked.weights is not None, "There is one question."
    source = str(asked.weights) if is_path(asked.weights) else "a table"
    return from_table(conditions, asked.weights), source


def _workspace(machine: Machine, source: Scores, plan: ContrastPlan) -> Workspace:
    profiles, genes = source.data.shape
    arms = max((len(own.arms) for own in plan.contrasts), default=0)
    return Workspace(
        machine,
        held=_SET_BYTES * genes * int(source.control_sets(source.replicates).max()),
        each_task=_BLOCK_BYTES * (min(BLOCK_VALUES, profiles * genes) + arms * genes),
        matrices=4 * profiles * genes * (3 + len(source.data.layers)),
        task=f"{source.name}: making {counted(len(plan.contrasts), 'contrast')}",
        advice=f"score fewer genes (zscore {flag('top_genes')})",
    )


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
) -> StoredTable:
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
        warn(
            "Too few controls pose as treatments (shams) to replace each treatment of a contrast, "
            "so nothing shows how many calls untreated samples would get. If you have more "
            f"controls, score again with a higher {flag('sham')}."
        )

    if plan.weighting == "resistant" and (pairs := sum(len(c.arms) == 2 for c in plan.contrasts)):
        inform(f"In {counted(pairs, 'pool')} of just two conditions, the weaker one decides.")

    layers = combine(profiles, plan.weighting, levels)
    if not summed(lambda own: (own == own).any(), layers[Z]):
        raise InputError(
            f"{source.name}: the conditions to compare measured no gene in common, or not in the "
            "same units. Compare conditions of one platform."
        )
    rows = contrast_rows(plan, shams, conditions, profiles, levels)
    result = StoredTable(layers.pop(Z), rows, source.var.copy(), layers)
    if plan.weighting != "means":
        ids = source.conditions.index[order]
        store_arms(result, *arm_profiles(plan, ids, len(conditions.table), levels))
    if IMPUTED in source.data.uns:
        result.uns[IMPUTED] = source.data.uns[IMPUTED]
    is_joint = not set(profiles.replicate) <= set(source.replicates)
    stamp(result, "scores", _header(source, plan, options, left_out, is_joint=is_joint))
    return result


def _report_left_out(source: Scores, asked: ContrastPlan, made: set[str]) -> list[Contrast]:
    """Name the contrasts that could not be `made`, and refuse if that is all of them."""
    left_out = [
        own._replace(lacks=own.lacks or "a replicate that holds all its conditions")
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
        warn(
            f"Left out {counted(len(left_out), 'contrast')} for a missing condition: {named}. If "
            "that was measured, check its labels, and what `zscore` left out."
        )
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
