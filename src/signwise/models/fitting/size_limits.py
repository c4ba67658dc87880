"""How many conditions one kernel may span, and whether the scores and memory allow a fit."""

from typing import NamedTuple

from signwise.models.catalogue import DEFAULT_MODEL
from signwise.models.fitting.user_choices import UserChoices
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.subspace import GRAM_LIMIT, MAX_RANK
from signwise.runtime.blocks.lazy import BLOCK_VALUES
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.blocks.workspace import Workspace
from signwise.runtime.messages import InputError, counted, flag

# Exact inference is cubic in the conditions, and past this many it takes longer than all other
# steps. Both sizes were chosen by judgement, for speed; docs/performance.md measures their cost.
EXACT_LIMIT = 600
_GROUP_SIZE = 256
# The rest were measured, as benchmarks/scale.py checks. A fit keeps this many float32 matrices of
# N x G and of P x G values at once. A model that does not work by block needs a multiple of that.
_PROFILE_ARRAYS, _CONDITION_ARRAYS, _OTHER_MODELS = 3, 7, 2
# It holds this many float64 matrices of the size of each group's kernel, and with a column for each
# program; and this many rows of genes for each set of controls.
_KERNEL_MATRICES, _THIN_ARRAYS, _SET_ARRAYS = 12, 4, 14
# A task holds this many arrays of the size of its block, or of its group's pairs.
_BLOCK_ARRAYS, _GROUP_ARRAYS = 16, 12


class FitShape(NamedTuple):
    """After any folding: R x P marks of the profiles, their columns, and the sets of controls."""

    present: Array
    columns: int
    control_sets: int


def group_size(choices: UserChoices, n_conditions: int, *, has_embedding: bool) -> int:
    """The most conditions that one kernel matrix may span."""
    if choices.inference == "approximate":
        return min(_GROUP_SIZE, max(2, -(-n_conditions // 2)))
    exact = choices.inference == "exact" and choices.links_conditions(has_embedding=has_embedding)
    return n_conditions if exact or n_conditions <= EXACT_LIMIT else _GROUP_SIZE


def check_rank(choices: UserChoices, shape: FitShape, *, name: str) -> None:
    """Refuse a rank that the scores cannot have."""
    most = min(shape.present.size, shape.columns)
    if choices.traits.takes_rank and choices.rank is not None and choices.rank > most:
        raise InputError(
            f"{name}: {flag('rank')} is {choices.rank}, and the scores to fit have rank {most} "
            "at most. Lower it, or leave it out."
        )


def make_workspace(
    machine: Machine, choices: UserChoices, shape: FitShape, *, has_embedding: bool, name: str
) -> tuple[Workspace, int]:
    """Share out the memory, or refuse a fit that it cannot hold.

    Args:
        machine: The cores and the budget.
        choices: The options of the fit.
        shape: The size of the scores.
        has_embedding: Whether the fit uses an embedding.
        name: What messages call the scores.

    Returns:
        The workspace, and how many fits it holds side by side.
    """
    traits, row = choices.traits, 4 * shape.columns
    conditions, profiles = shape.present.shape[1], int(shape.present.sum())
    span = group_size(choices, conditions, has_embedding=has_embedding)
    one_fit = 8 * _KERNEL_MATRICES * conditions * span * traits.has_kernel
    arrays = row * (_PROFILE_ARRAYS * profiles + _CONDITION_ARRAYS * conditions)
    each_task = _BLOCK_ARRAYS * min(4 * BLOCK_VALUES, row * profiles)
    advice = f"score fewer genes (zscore {flag('top_genes')})"
    if not traits.by_block:
        one_fit += _OTHER_MODELS * arrays
        advice = f"use {flag('model', DEFAULT_MODEL)}, which needs less memory"
    elif traits.has_kernel:
        one_fit += row * (2 * min(profiles, GRAM_LIMIT) + _SET_ARRAYS * shape.control_sets)
        one_fit += 8 * MAX_RANK * _THIN_ARRAYS * (profiles + shape.columns)
        each_task = max(each_task, _GROUP_ARRAYS * row * span)
    if span > EXACT_LIMIT:
        advice = f"use {flag('inference', 'approximate')}"
    most_rotations = min(len(shape.present) ** 2, 12)
    workspace = Workspace(
        machine,
        held=one_fit,
        each_task=each_task,
        matrices=2 * arrays + most_rotations * row * conditions,
        task=f"{name}: fitting {counted(conditions, 'condition')} by "
        f"{counted(shape.columns, 'column')}",
        advice=advice,
    )
    return workspace, 1 + workspace.room // (one_fit + each_task + arrays * workspace.in_memory)
