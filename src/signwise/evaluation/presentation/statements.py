"""The result in plain sentences, for the terminal, the summary and the report alike."""

import math
from decimal import Context, Decimal
from typing import Any

from signwise.errors import counted
from signwise.evaluation.inputs.estimators import RAW

# A ratio to fewer calls than this is mostly chance.
_LEAST_FOR_RATIO = 50
_MOST_TYPED_DIGITS = 8
_NOTHING_JUDGED = (
    "No pair could be judged: each lacks an estimate, a held-out score or enough support. "
    "Check that the replicates share their conditions, and --min-support."
)


def percent(share: float) -> str:
    """A share as it was typed. One that was computed, such as 1/3, is rounded, but not to 100%."""
    if not math.isfinite(share):
        return f"{share}%"
    exact = Decimal(repr(float(share))).scaleb(2).normalize()
    is_typed = len(exact.as_tuple().digits) <= _MOST_TYPED_DIGITS
    return f"{exact if is_typed or 0.999 < share < 1 else exact.normalize(Context(prec=3)):f}%"


def promise(rule: str, target: float, confidence: float, modules: str) -> str:
    valid = "each held-out sign is right at least half the time"
    bound = percent(target)
    return {
        "consensus": (
            f"On average at most {bound} of these calls are expected to have the wrong sign, and "
            f"at most {bound} of the active conditions to have no effect, provided that the "
            "replicates err independently. This is measured on real noise, and only partly proved."
        ),
        "confirmed": (
            f"On average at most {bound} of these calls have the wrong sign, provided that {valid} "
            "and the held-out signs err independently of each other and of the training data."
        ),
        "csep": (
            f"The share of wrong signs is estimated, not guaranteed, to be at most {bound}, "
            f"provided that {valid}; on pure noise this rule often returns a few wrong calls."
        ),
        "certified": (
            f"With {percent(confidence)} confidence at most {bound} of these calls have the wrong "
            f"sign, provided that {valid} and the {modules} err independently, which controls "
            "shared between them can break."
        ),
    }[rule]


def answer(summary: dict[str, Any]) -> str:
    calls, rule = summary["calls"], summary["rule"]
    raw = summary["estimators"][RAW]["rules"][rule]["calls"]
    ours = counted(calls, "call") if calls else "No calls"
    theirs = f"{raw:,}" if raw else "none"
    gain = f" ({calls / raw:,.1f} times as many)" if calls and raw >= _LEAST_FOR_RATIO else ""
    return (
        f"{ours} from {summary['estimator']!r} at a {percent(summary['target'])} target under the "
        f"{rule} rule, against {theirs} from the raw mean{gain}."
    )


def activity(summary: dict[str, Any]) -> str:
    active = summary["active_conditions"]
    return (
        f"{active:,} of {counted(summary['conditions'], 'condition')} "
        f"{'is' if active == 1 else 'are'} active, at a false discovery rate of "
        f"{percent(summary['target'])}."
    )


def overview(summary: dict[str, Any], responding: int) -> str:
    """The answer for a reader who compares no estimators. `responding` conditions have calls."""
    calls, conditions = summary["calls"], counted(summary["conditions"], "condition")
    found = counted(calls, "call") if calls else "no calls"
    target = f"at a {percent(summary['target'])} error target"
    if "active_conditions" not in summary:
        if not calls:
            return f"No calls were made in {conditions}, {target}."
        return (
            f"{responding:,} of {conditions} {'has' if responding == 1 else 'have'} calls of a "
            f"gene going up or down: {calls:,} in all, {target}."
        )
    if not (active := summary["active_conditions"]):
        return f"No calls were made in {conditions}, and none was found active, {target}."
    return (
        f"{active:,} of {conditions} {'is' if active == 1 else 'are'} active, with {found} of a "
        f"gene going up or down, {target}."
    )


def why_no_consensus(summary: dict[str, Any], *, least_q: float, rotations_with_calls: int) -> str:
    """`least_q` is the best condition's q-value, or NaN if no condition could be tested."""
    if math.isnan(least_q):
        return _NOTHING_JUDGED
    if not summary["active_conditions"]:
        reason = (
            "No condition's replicates agree more than noise would explain: the smallest q-value "
            f"is {least_q:.2g}, and calls are made only in active conditions."
        )
    elif not rotations_with_calls:
        reason = (
            "The active conditions have an effect, but no set of single genes is reproducible "
            f"enough for this target, which takes {math.ceil(1 / summary['target']):,} calls or "
            "more. conditions.tsv lists those conditions."
        )
    else:
        reason = (
            f"{rotations_with_calls} of the {len(summary['rotations'])} rotations confirmed some "
            "pairs, but they agree on none in an active condition."
        )
    return f"An empty set is a valid answer. {reason}"


def why_empty(summary: dict[str, Any], top: tuple[int, int]) -> str:
    """`top` is the size and the disagreements of a set of the most confident pairs."""
    rule, target = summary["rule"], summary["target"]
    rules = summary["estimators"][summary["estimator"]]["rules"]
    size, disagreements = top
    if not size:
        return _NOTHING_JUDGED
    reason = (
        f"Of the {counted(size, 'most confident pair')}, the held-out data contradict "
        f"{disagreements:,} ({disagreements / size:.0%}; pure noise gives 50%), and no set is "
        "reproducible enough for this target."
    )
    if rule == "certified" and rules["confirmed"]["calls"]:
        reason = (
            f"The calls fall in too few of the {summary['modules']['count']:,} modules, or too "
            "unevenly, for a confidence limit this tight; the confirmed rule makes "
            f"{counted(rules['confirmed']['calls'], 'call')}."
        )
    elif rule == "confirmed" and size < 1 / target:
        reason = f"At this target the rule needs {math.ceil(1 / target):,} pairs, and has {size:,}."
    first = rules[rule]["first_target"]
    outlook = "No target under 100% would give any."
    if first is not None:
        outlook = f"The first calls would come at a target of {math.ceil(1000 * first) / 10:g}%."
        outlook += " That is no better than guessing." * (first >= 0.5)
    return f"An empty set is a valid answer. {reason} {outlook}"
