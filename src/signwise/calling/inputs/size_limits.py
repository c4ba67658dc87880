"""What `evaluate` needs of the memory. The figures were measured, as benchmarks/scale.py checks."""

import numpy as np

from signwise.calling.catalogue import RULES
from signwise.calling.inputs.request import Request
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
# For each pair: in the matrices of any rule, with room for its calls; in those of each rotation; and
# in a held-out rule, which sorts all the pairs, with more for each further estimator.
_PAIR_BYTES, _ROTATION_BYTES, _SORTED_BYTES, _ESTIMATOR_BYTES = 90, 4, 110, 30
# For each pair of a block.
_BLOCK_BYTES = 150


def make_workspace(
    machine: Machine, request: Request, estimators: int, rotations: int
) -> Workspace:
    """Share out the memory for so many estimators and rotations, or refuse too little."""
    scores = request.scores
    conditions, genes, profiles = len(scores.conditions), len(scores.var), len(scores.data.obs)
    pairs, sets = conditions * genes, scores.control_sets(scores.replicates).ravel()
    held = _REPORT_BYTES + _MAP_BYTES * conditions * min(genes, _MAP_GENES)
    held += genes * _NOISE_BYTES * min(profiles, _NOISE_PROFILES)
    held += genes * _SET_BYTES * int((np.bincount(sets)[1:] > 1).sum())
    advice = f"score fewer genes (zscore {flag('top_genes')})"
    if RULES[request.rule].holds_out:
        held += pairs * (_SORTED_BYTES + _ESTIMATOR_BYTES * (estimators - 1))
        advice = f"run {step('fit')} without {flag('holdout')}, whose rule works by block"
    return Workspace(
        machine,
        held=held,
        each_task=_BLOCK_BYTES * min(pairs, BLOCK_VALUES) + 12 * genes * len(scores.replicates),
        matrices=pairs * (_PAIR_BYTES + _ROTATION_BYTES * rotations) + 8 * profiles * genes,
        task=f"{scores.name}: evaluating {counted(conditions, 'condition')} by "
        f"{counted(genes, 'gene')}",
        advice=advice,
    )
