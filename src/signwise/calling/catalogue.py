"""The rules that `--rule` can name, and what the other modules need to know of each.

`--help` reads this table, so it imports nothing heavy. To add a rule for held-out fits, write its
module as `held_out/selection.py` describes, and add its name and its entry here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Literal

RuleName = Literal["consensus", "confirmed", "csep", "certified"]
# Whether the calls of a cross-fit must stand out from the shams, or those only warn.
ShamAction = Literal["filter", "warn"]


@dataclass(frozen=True)
class Rule:
    """A way to decide how far down the ranking of the pairs to call.

    Attributes:
        module: Its module in `calling/`. That of a rule for cross-fits defines `judge`, as
            `consensus/procedure.py` does.
        holds_out: True if it judges a fit that held replicates out, and False for a cross-fit.
        help: What it does, as a sentence that follows its name in the help and the report.
        promise: What can be said of its calls. It may hold {target}, {confidence}, {modules} and
            {noun}, which is "condition" or "contrast".
        methods: How it chose the calls, for methods.txt. It may hold {target}, and for a cross-fit
            {splits} and {refit}.
        accepted_csep: Given the target, the largest share of contradicted signs that it accepts in
            a set. The CSEP plot draws a line there.
        drops_contradicted: Whether a pair in the chosen set goes uncalled if the held-out data
            contradict its sign.
        uses_limits: Whether its calls depend on `--confidence` and `--modules`.
        promise_in_methods: What methods.txt says in place of `promise`, even if there are no calls.
    """

    module: str
    holds_out: bool
    help: str
    promise: str
    methods: str
    accepted_csep: Callable[[float], float]
    drops_contradicted: bool = False
    uses_limits: bool = False
    promise_in_methods: str | None = None

    def load(self) -> ModuleType:
        """Import its module."""
        return import_module(f"signwise.calling.{self.module}")


_FAIR_CHECK = "the held-out replicates contradict a wrong call at least half the time"

# The first rule for each kind of fit is the default for it.
RULES: dict[RuleName, Rule] = {
    "consensus": Rule(
        module="consensus.procedure",
        holds_out=False,
        help="sets replicates aside in turn, and calls the changes whose direction they confirm.",
        promise="On average, at most {target} of these calls should have the wrong sign or no "
        "true effect, and at most {target} of the active {noun}s no effect. That assumes "
        "independent replicates, without a bias that they all share. It is measured on real noise "
        "for the default model, and only partly proved. A single screen can exceed it.",
        methods="In each of {splits}, some replicates were set aside and {refit}. Each pair of a "
        "condition and a gene was ranked without regard to the sign of its score in the replicates "
        "set aside, which then confirmed or contradicted the estimate. The number contradicted "
        "gave the risk that a confirmed change of similar rank was wrong, in the manner of Barber "
        "and Candès (2015), with allowances for skewed and correlated noise. These risks were "
        "averaged over the splits, without the least favourable third, and the q-value of a "
        "change is the mean risk of those that are at least as safe. A change that every "
        "replicate showed far beyond the noise was also tested on its own. Changes were called at "
        "a q-value of {target} or less, if the estimate from all replicates had the same sign and "
        "the condition was active. A condition was active if its replicates agreed more than the "
        "noise between them explains, at a false discovery rate of {target} (Benjamini and "
        "Hochberg 1995, with an estimate of the share of conditions without an effect).",
        accepted_csep=lambda target: target / (1 + target),
        drops_contradicted=True,
        promise_in_methods="The target applies, on average over repeats of the experiment, to the "
        "share of calls with a wrong sign or no true effect, and to the share of active conditions "
        "without an effect. It assumes independent replicates without a shared bias, and is not "
        "proved for the whole procedure.",
    ),
    "confirmed": Rule(
        module="held_out.confirmed",
        holds_out=True,
        help="holds the target on average, and drops the changes that are contradicted.",
        promise="On average, at most {target} of these calls have the wrong sign or no true "
        f"effect. That is proved for any model, provided that {_FAIR_CHECK}, independently for "
        "each call. Genes that vary together, or shared controls, can break that.",
        methods="The largest top-ranked set that met a target of {target} wrong signs under "
        "Selective SeqStep+ (Barber and Candès 2015) was called, less the changes that were "
        "contradicted.",
        accepted_csep=lambda target: target / (1 + target),
        drops_contradicted=True,
    ),
    "csep": Rule(
        module="held_out.csep",
        holds_out=True,
        help="is the paper's rule, and only estimates the share of wrong signs.",
        promise="The share of wrong signs is estimated, not guaranteed, to be at most {target}, "
        f"provided that {_FAIR_CHECK}. On pure noise this rule often returns a few wrong calls.",
        methods="The largest top-ranked set in which the share of contradicted signs was at most "
        "half the target of {target} was called.",
        accepted_csep=lambda target: target / 2,
    ),
    "certified": Rule(
        module="held_out.certified",
        holds_out=True,
        help="holds the target with a stated confidence, and needs calls spread over a hundred or "
        "more independent conditions.",
        promise="With {confidence} confidence at most {target} of these calls have the wrong sign, "
        f"provided that {_FAIR_CHECK}, and that the errors of different "
        "{modules} are independent. Controls that they share can break that.",
        methods="The largest of several top-ranked sets was called for which an upper confidence "
        "limit (Loper and Regier, arXiv:2208.01745) on the share of contradicted signs was at most "
        "half the target of {target}.",
        accepted_csep=lambda target: target / 2,
        uses_limits=True,
    ),
}


def rules_for(*, holds_out: bool) -> list[RuleName]:
    """The rules for a fit that held replicates out, or for a cross-fit. The default comes first."""
    return [name for name, rule in RULES.items() if rule.holds_out == holds_out]


def rules_using_limits() -> list[RuleName]:
    """The rules whose calls depend on `--confidence` and `--modules`."""
    return [name for name, rule in RULES.items() if rule.uses_limits]
