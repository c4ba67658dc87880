"""How many conditions one kernel may span, and whether the scores and memory allow a fit."""

from signwise.models.fitting.user_choices import UserChoices
from signwise.models.numerics.arrays import Array
from signwise.runtime.messages import InputError, counted, flag
from signwise.runtime.resources import allowed_memory, format_size

# Exact inference is cubic in the conditions, and past this many it takes longer than all other
# steps. Both sizes were chosen by judgement, for speed; docs/performance.md measures their cost.
EXACT_LIMIT = 600
_GROUP_SIZE = 256
# A fit holds about this many float32 arrays of N x G and of P x G values at once, and this many
# float64 matrices of the size of each group's kernel.
_PROFILE_ARRAYS, _CONDITION_ARRAYS, _KERNEL_MATRICES = 4, 6, 12


def group_size(choices: UserChoices, n_conditions: int, *, has_embedding: bool) -> int:
    """The most conditions that one kernel matrix may span."""
    if choices.inference == "approximate":
        return min(_GROUP_SIZE, max(2, -(-n_conditions // 2)))
    exact = choices.inference == "exact" and choices.links_conditions(has_embedding=has_embedding)
    return n_conditions if exact or n_conditions <= EXACT_LIMIT else _GROUP_SIZE


def check_rank(choices: UserChoices, present: Array, n_genes: int, *, name: str) -> None:
    """Refuse a rank that the scores cannot have. The arguments are those of `check_memory`."""
    most = min(present.size, n_genes)
    if choices.traits.takes_rank and choices.rank is not None and choices.rank > most:
        raise InputError(
            f"{name}: {flag('rank')} is {choices.rank}, and the training scores have rank {most} "
            "at most. Lower it, or leave it out."
        )


def check_memory(
    choices: UserChoices, present: Array, n_genes: int, *, has_embedding: bool, name: str
) -> int:
    """Refuse a fit that memory cannot hold.

    Args:
        choices: The options of the fit.
        present: R x P, true for the profiles that exist, after any folding.
        n_genes: The columns of each profile, after any folding.
        has_embedding: Whether the fit uses an embedding.
        name: What messages call the scores.

    Returns:
        How many such fits can run side by side, while the result of a first one is kept.
    """
    n_conditions, n_profiles = present.shape[1], int(present.sum())
    arrays = 4 * n_genes * (_PROFILE_ARRAYS * n_profiles + _CONDITION_ARRAYS * n_conditions)
    span = group_size(choices, n_conditions, has_embedding=has_embedding)
    kernels = 8 * _KERNEL_MATRICES * n_conditions * span if choices.traits.has_kernel else 0
    allowed = allowed_memory()
    if arrays + kernels > allowed:
        fix = f"Give the job more, or score fewer genes (zscore {flag('top_genes')})"
        if arrays <= allowed and choices.inference == "exact":
            fix = f"Use {flag('inference', 'approximate')}"
        raise InputError(
            f"{name}: fitting {counted(n_conditions, 'condition')} by "
            f"{counted(n_genes, 'column')} needs about {format_size(arrays + kernels)} of "
            f"memory, and {format_size(allowed)} is allowed. {fix}."
        )
    return max(1, allowed // (arrays + kernels) - 1)
