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
        promise: What can be said of its calls. It may hold {target}, {confidence} and {modules}.
        methods: How it chose the calls, for methods.txt. It may hold {target}, and for a cross-fit
            {rotations} and {refit}.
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


_VALID_SIGNS = "each held-out sign is right at least half the time"

# The first rule for each kind of fit is the default for it.
RULES: dict[RuleName, Rule] = {
    "consensus": Rule(
        module="consensus.procedure",
        holds_out=False,
        help="hides each replicate in turn, and calls the pairs that the hidden scores confirm.",
        promise="On average at most {target} of these calls are expected to have the wrong sign, "
        "and at most {target} of the active conditions to have no effect, provided that the "
        "replicates err independently. This is measured on real noise, and only partly proved.",
        methods="In each of {rotations}, some replicates were hidden and {refit}. Each pair of a "
        "condition and a gene was ranked without regard to the sign of its hidden score. The pairs "
        "that those signs contradicted then gave the risk that a confirmed pair of each rank was "
        "wrong, in the manner of Barber and Candès (2015), which was raised where skewed or "
        "correlated noise required. A pair's risks were averaged over the rotations, and its "
        "q-value is the mean risk of the pairs that are at least as safe. A pair that every "
        "replicate showed far beyond the noise was also tested on its own. Pairs were called at a "
        "q-value of {target}, if the estimate from all replicates had the same sign. "
        "Each condition was tested for any reproducible effect, against the noise between "
        "replicates. Those that passed the procedure of Benjamini and Hochberg (1995) at {target} "
        "were called active, and genes were called up or down only in them.",
        accepted_csep=lambda target: target / (1 + target),
        drops_contradicted=True,
        promise_in_methods="The target is for two shares, on average over repeats of the "
        "experiment: calls with a wrong sign or no true effect, and active conditions without an "
        "effect. It assumes that the replicates err independently. It is not proved for the whole "
        "procedure, whose error rates were instead measured on the noise of public screens.",
    ),
    "confirmed": Rule(
        module="held_out.confirmed",
        holds_out=True,
        help="holds the target on average, and drops the contradicted pairs.",
        promise="On average at most {target} of these calls have the wrong sign, provided that "
        f"{_VALID_SIGNS} and the held-out signs err independently of each other and of the "
        "training data.",
        methods="The largest top-ranked set that met a target of {target} wrong signs under "
        "Selective SeqStep+ (Barber and Candès 2015) was called, less its contradicted pairs.",
        accepted_csep=lambda target: target / (1 + target),
        drops_contradicted=True,
    ),
    "csep": Rule(
        module="held_out.csep",
        holds_out=True,
        help="is the paper's rule, and only estimates the share of wrong signs.",
        promise="The share of wrong signs is estimated, not guaranteed, to be at most {target}, "
        f"provided that {_VALID_SIGNS}; on pure noise this rule often returns a few wrong calls.",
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
        f"provided that {_VALID_SIGNS} "
        "and the {modules} err independently, which controls shared between them can break.",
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
