"""The result in plain sentences, for the terminal, the summary and the report alike."""

import math
from decimal import Context, Decimal

from signwise.calling.catalogue import RULES, RuleName
from signwise.calling.inputs.estimators import RAW
from signwise.calling.summary.entries import EstimatorSummary
from signwise.runtime.messages import counted, flag

# A ratio to fewer calls than this is mostly chance.
_LEAST_FOR_RATIO = 50
_MOST_TYPED_DIGITS = 8


def percent(share: float) -> str:
    """A share as it was typed. One that was computed, such as 1/3, is rounded, but not to 100%."""
    if not math.isfinite(share):
        return f"{share}%"
    exact = Decimal(repr(float(share))).scaleb(2).normalize()
    is_typed = len(exact.as_tuple().digits) <= _MOST_TYPED_DIGITS
    return f"{exact if is_typed or 0.999 < share < 1 else exact.normalize(Context(prec=3)):f}%"


def promise(
    rule: RuleName, target: float, confidence: float, modules: str | None, noun: str
) -> str:
    """What can be said of the calls under this rule. `modules` is the column of `--modules`."""
    return RULES[rule].promise.format(
        target=percent(target),
        confidence=percent(confidence),
        modules=f"groups of {modules!r}" if modules else f"{noun}s",
        noun=noun,
    )


def outlook(first: float | None) -> str:
    """What to do about an empty result, given the lowest target that has calls, if any has."""
    more = "It takes more replicates to show weaker effects."
    if first is None or first >= 0.5:
        return f"Under this rule, no target below 50% would give calls. {more}"
    target = flag("target", math.ceil(1000 * first) / 1000)
    return f"For leads that are less sure, {target} gives the first calls. {more}"


def answer(estimators: dict[str, EstimatorSummary], rule: RuleName, target: float) -> str:
    """The first estimator's calls beside those of the raw mean, in one sentence."""
    first = next(iter(estimators))
    calls, raw = (estimators[name]["rules"][rule]["calls"] for name in (first, RAW))
    ours = counted(calls, "call") if calls else "No calls"
    theirs = f"{raw:,}" if raw else "none"
    gain = f" ({calls / raw:,.1f} times as many)" if calls and raw >= _LEAST_FOR_RATIO else ""
    return (
        f"{ours} from {first!r} at a {percent(target)} target under the "
        f"{rule} rule, against {theirs} from the raw mean{gain}."
    )
