"""What every model is given, and what it returns: `fit_model(task: Task) -> Estimate`."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from signwise.models.catalogue import Lengthscale
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.squared_exponential import SquaredExponential
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.step_progress import SILENT, StepProgress
from signwise.runtime.blocks.lazy import Large
from signwise.runtime.profile_stack import ProfileStack

# BLAS threads spend longer waiting for each other than working on a matrix smaller than this.
_THREADED_SIZE = 500


class Controls(NamedTuple):
    """What is known about the controls that each profile was scored against.

    Attributes:
        sets: R x P numbers, equal for the profiles that share their controls.
        share: R x P, the share of a profile's noise variance that its controls cause, or NaN.
    """

    sets: Array
    share: Array


@dataclass(frozen=True)
class Task:
    """One fit for a model to make. The model must not change any of these arrays.

    Attributes:
        scores: The training profiles, with NaN in the gaps. Every condition and every gene has at
            least one value.
        controls: The controls of those profiles.
        blocks: The embedding of the P conditions. It is empty if there is none.
        groups: The positions of the conditions in each group. The kernel between groups is 0, and
            exact inference has a single group.
        rank: The number of components, or None for the model to choose it.
        lengthscale: Which columns of the embedding share a lengthscale.
        free_scale: Whether each condition has a signal size of its own.
        seed: The seed of every random choice.
        progress: To be called with the share of the fit that is done.
        effect_only: True if only the effect is wanted, as of a rotation.
        alone: False if other fits run in this process at the same time.
    """

    scores: ProfileStack
    controls: Controls
    blocks: Sequence[KernelBlock]
    groups: Sequence[Array]
    rank: int | None
    lengthscale: Lengthscale
    free_scale: bool
    seed: int
    progress: StepProgress = SILENT
    effect_only: bool = False
    alone: bool = True

    def kernels(self) -> list[SquaredExponential]:
        """Build the kernel of the embedding inside each group."""
        return [
            SquaredExponential(self.blocks, rows, lengthscale=self.lengthscale)
            for rows in self.groups
        ]

    def kernel_threads(self) -> AbstractContextManager[object]:
        """A context for work on the kernels, which limits BLAS to one thread if they are small."""
        small = max(map(len, self.groups)) < _THREADED_SIZE
        # The limit is the whole process's, so fits that run side by side leave it to their caller.
        return threadpool_limits(1) if small and self.alone else nullcontext()


@dataclass(frozen=True)
class Estimate:
    """A model's answer. Only `effect` is required.

    Attributes:
        effect: P x G, in z units.
        priority: P x G, what calls are ranked by. None stands for the magnitude of `effect`.
        sd: P x G, the posterior standard deviation of `effect`.
        converged: False if an optimiser ran out of iterations, or met values that are not finite.
        rank: The number of components.
        log_likelihood: The objective at the start, and after each iteration.
        alpha: The learnt coefficient of each term of the kernel.
        hyperparameters: Anything else that the model learnt, for the header of the file.
        per_condition: Arrays with P rows, for the file's `obsm`.
        per_profile: R x P arrays, for `obsm` too, where they get a column for each replicate.
        per_gene: Arrays with G rows, for `varm`.
    """

    effect: Large
    priority: Large | None = None
    sd: Large | None = None
    converged: bool = True
    rank: int | None = None
    log_likelihood: Sequence[float] = ()
    alpha: Array | None = None
    hyperparameters: dict[str, Array | float | dict[str, float]] = field(default_factory=dict)
    per_condition: dict[str, Array] = field(default_factory=dict)
    per_profile: dict[str, Array] = field(default_factory=dict)
    per_gene: dict[str, Array] = field(default_factory=dict)
