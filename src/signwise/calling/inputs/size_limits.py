"""What `evaluate` needs of the memory. The figures were measured, as benchmarks/scale.py checks."""

from typing import NamedTuple

import numpy as np

from signwise.calling.catalogue import RULES
from signwise.calling.inputs.estimators import Estimator
from signwise.calling.inputs.request import Request
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import BLOCK_VALUES
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.blocks.workspace import Workspace
from signwise.runtime.messages import counted, flag, step

# The libraries of the report, and its page.
_REPORT_BYTES = 120_000_000
# For each gene: in each of up to so many profiles of noise, and in each set of controls.
_NOISE_BYTES, _NOISE_PROFILES, _SET_BYTES = 22, 1000, 12
# For each condition, in the map of those that are alike, which looks at up to so many genes.
_MAP_BYTES, _MAP_GENES = 12, 1000
# For each pair: in the matrices of any rule, with room for its calls; in those of each rotation;
# and in a held-out rule, which sorts all the pairs, with more for each further estimator.
_PAIR_BYTES, _ROTATION_BYTES, _SORTED_BYTES, _ESTIMATOR_BYTES = 90, 4, 170, 12
# For each pair of a block, which may have to hold so many conditions.
_BLOCK_BYTES, _FEWEST_ROWS = 130, 24
# For each label of `by`, in the tallies of the default rule.
_SUBSET_BYTES = 160_000


class EvaluationNeeds(NamedTuple):
    """The bytes that are needed throughout, and for the work on one block."""

    held: int
    each_task: int

    @classmethod
    def of(cls, scores: Scores, *, holds_out: bool, estimators: int = 1) -> "EvaluationNeeds":
        conditions, (profiles, genes) = len(scores.conditions), scores.data.shape
        pairs, sets = conditions * genes, scores.control_sets(scores.replicates).ravel()
        held = _REPORT_BYTES + _MAP_BYTES * conditions * min(genes, _MAP_GENES)
        held += genes * _NOISE_BYTES * min(profiles, _NOISE_PROFILES)
        held += genes * _SET_BYTES * int((np.bincount(sets)[1:] > 1).sum())
        held += holds_out * pairs * (_SORTED_BYTES + _ESTIMATOR_BYTES * (estimators - 1))
        return cls(held, _BLOCK_BYTES * min(pairs, max(BLOCK_VALUES, _FEWEST_ROWS * genes)))


def make_workspace(machine: Machine, request: Request, estimators: list[Estimator]) -> Workspace:
    """Share out the memory, or refuse too little."""
    scores, holds_out = request.scores, RULES[request.rule].holds_out
    conditions, (profiles, genes) = len(scores.conditions), scores.data.shape
    advice = f"score fewer genes (zscore {flag('top_genes')})"
    if holds_out:
        advice = f"run {step('fit')} without {flag('holdout')}, which needs less memory"
    each_pair = _PAIR_BYTES + _ROTATION_BYTES * len(estimators[0].rotations)
    needs = EvaluationNeeds.of(scores, holds_out=holds_out, estimators=len(estimators))
    return Workspace(
        machine,
        held=needs.held + _SUBSET_BYTES * len(request.subsets) * (not holds_out),
        each_task=needs.each_task,
        matrices=genes * (conditions * each_pair + 8 * profiles),
        task=f"{scores.name}: evaluating {counted(conditions, 'condition')} by "
        f"{counted(genes, 'gene')}",
        advice=advice,
    )
