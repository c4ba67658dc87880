"""Runs the chosen model on the training replicates, or on any selection of them."""

from dataclasses import dataclass
from importlib import import_module

import numpy as np

from signwise.models.fitting.folding import Folding
from signwise.models.fitting.size_limits import group_size
from signwise.models.fitting.training_scores import TrainingScores
from signwise.models.fitting.user_choices import UserChoices
from signwise.models.interface import Controls, Estimate, Task
from signwise.models.kernel.block import KernelBlock
from signwise.models.kernel.partition import partition
from signwise.models.numerics.arrays import Array
from signwise.models.numerics.replicate_means import lazy_mean
from signwise.models.numerics.resistant_scale import resistant_sd
from signwise.models.numerics.step_progress import SILENT, StepProgress
from signwise.runtime.blocks.lazy import lazily
from signwise.runtime.profile_stack import ProfileStack


@dataclass(frozen=True)
class Fitter:
    """All that a fit starts from. It holds nothing learnt, so every rotation can share it.

    Attributes:
        choices: The model and its options.
        profiles: The scores of the R training replicates, by the file's conditions and genes.
        controls: The controls of those profiles.
        folding: Which row of the model each condition belongs to.
        blocks: The embedding of those rows.
    """

    choices: UserChoices
    profiles: ProfileStack
    controls: Controls
    folding: Folding
    blocks: list[KernelBlock]

    def training_scores(self, replicates: Array | None = None) -> TrainingScores:
        """The scores as the model sees them: all, or those of the `replicates` marked true."""
        if replicates is None:
            return TrainingScores(self.profiles, self.folding, self.controls)
        controls = Controls(*(values[replicates] for values in self.controls))
        some = self.profiles.only(np.asarray(replicates[:, None]))
        scores = ProfileStack(some.values, some.present[replicates])
        return TrainingScores(scores, self.folding, controls)

    def too_small(self, training: TrainingScores) -> bool:
        """Whether the model has too little to learn the noise from."""
        fewest = self.choices.traits.fewest_unreplicated_conditions
        return not training.replicated and training.scores.shape[1] < fewest

    def blas_threads(self, threads: int) -> int:
        """The blocks use the cores instead, so that the number of them changes no bit of a fit."""
        return 1 if self.choices.traits.by_block and self.choices.inference != "exact" else threads

    def fit(
        self,
        training: TrainingScores,
        progress: StepProgress = SILENT,
        *,
        effect_only: bool = False,
        alone: bool = True,
    ) -> tuple[Task, Estimate]:
        """Return what the model was given, and its estimate. `Task` explains the options."""
        choices, n_rows = self.choices, training.scores.shape[1]
        too_small = self.too_small(training)
        blocks = [] if too_small else training.blocks(self.blocks)
        size = group_size(choices, n_rows, has_embedding=bool(blocks))
        task = Task(
            scores=training.scores if choices.traits.by_block else training.scores.take(),
            controls=training.controls,
            blocks=blocks,
            groups=partition(blocks, n_rows, size=size),
            rank=choices.rank,
            lengthscale=choices.lengthscale_for(blocks),
            free_scale=choices.free_scale,
            seed=choices.seed,
            progress=progress,
            effect_only=effect_only,
            alone=alone,
        )
        fit_model = _unshrunk if too_small else import_module(choices.traits.module).fit_model
        return task, fit_model(task)


def _unshrunk(task: Task) -> Estimate:
    """The scores themselves, each as uncertain as a typical score is large."""
    mean = lazy_mean(task.scores)
    sd = resistant_sd(task.scores, np.random.default_rng(task.seed))
    return Estimate(mean, sd=lazily(lambda own: np.full_like(own, sd), mean))
