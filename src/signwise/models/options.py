"""The options of a fit: which model takes which, their defaults, and what a fit will need."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from signwise.errors import InputError, counted, require_at_least, require_choice
from signwise.models.estimate import Array
from signwise.models.kernel import Block
from signwise.resources import allowed_memory, format_size

logger = logging.getLogger(__name__)

_SMOOTHING = ("--embedding", "--lengthscale", "--scale", "--inference", "--fold")
_USES = {
    "robust": ("--rank", *_SMOOTHING),
    "lowrank": ("--rank", *_SMOOTHING),
    "diagonal": _SMOOTHING,
    "pca": ("--rank", "--fold"),
    "raw": (),
}
_CHOICES = {
    "--lengthscale": ("single", "block", "ard"),
    "--scale": ("shared", "free"),
    "--inference": ("auto", "exact", "approximate"),
}
# Exact inference is cubic in the conditions. Past this many it takes longer than all other steps.
EXACT_LIMIT = 600
GROUP_SIZE = 256
# `diagonal` gives each column its own lengthscale, as the paper does, while they stay readable.
_MOST_ARD_COLUMNS = 32


@dataclass(frozen=True)
class Options:
    """What the user chose; None leaves the choice to the model."""

    model: str
    rank: int | None = None
    lengthscale: str | None = None
    scale: str | None = None
    inference: str = "auto"
    fold: str | None = None
    seed: int = 0

    def check(self, *, has_embedding: bool) -> None:
        """Refuse impossible values, and warn of options that the model ignores."""
        require_choice("--model", self.model, list(_USES))
        require_at_least("--seed", self.seed, 0)
        if self.rank is not None:
            require_at_least("--rank", self.rank, 1)
        given = {
            "--embedding": has_embedding or None,
            "--rank": self.rank,
            "--lengthscale": self.lengthscale,
            "--scale": self.scale,
            "--inference": None if self.inference == "auto" else self.inference,
            "--fold": self.fold,
        }
        for option, value in given.items():
            if value is None:
                continue
            if option in _CHOICES:
                require_choice(option, str(value), _CHOICES[option])
            if not self.uses(option):
                logger.warning("The %s model ignores %s.", self.model, option)
            elif option == "--lengthscale" and not has_embedding:
                logger.warning("--lengthscale has no effect without --embedding.")

    def uses(self, option: str) -> bool:
        return option in _USES[self.model]

    @property
    def free_scale(self) -> bool:
        return self.scale == "free" if self.scale else self.model != "lowrank"

    def lengthscale_for(self, blocks: Sequence[Block]) -> str:
        few = sum(len(block.columns) for block in blocks) <= _MOST_ARD_COLUMNS
        # The columns of a one-hot block are one choice, which one lengthscale describes.
        few &= not any(block.categorical for block in blocks)
        return self.lengthscale or ("ard" if self.model == "diagonal" and few else "block")

    def group_size(self, n_conditions: int, *, has_embedding: bool) -> int:
        """The most conditions that one kernel matrix may span."""
        if self.inference == "approximate":
            return min(GROUP_SIZE, max(2, -(-n_conditions // 2)))
        if n_conditions <= EXACT_LIMIT:
            return n_conditions
        # Without an embedding the paper's kernel is diagonal, so that groups lose nothing.
        coupled = has_embedding or self.model == "robust"
        return n_conditions if self.inference == "exact" and coupled else GROUP_SIZE

    def check_size(self, present: Array, n_genes: int, group_size: int, name: str) -> int:
        """Refuse a rank that the scores cannot have, or a fit that memory cannot hold.

        Args:
            present: R x P, which wells exist.
            n_genes: The columns of each well.
            group_size: From `group_size`.
            name: What messages call the scores.

        Returns:
            How many such fits memory holds at once, beside the result of a first.
        """
        n_conditions, n_wells = present.shape[1], int(present.sum())
        most = min(present.size, n_genes)
        if self.uses("--rank") and self.rank is not None and self.rank > most:
            raise InputError(
                f"{name}: --rank is {self.rank}, and the training scores have rank {most} at "
                "most. Lower it, or leave it out."
            )
        tensors = 4 * n_genes * (4 * n_wells + 6 * n_conditions)
        kernels = 8 * 12 * n_conditions * group_size if self.uses("--inference") else 0
        allowed = allowed_memory()
        if tensors + kernels > allowed:
            fix = "Give the job more, or score fewer genes (zscore --top-genes)"
            if tensors <= allowed and self.inference == "exact":
                fix = "Use --inference approximate"
            raise InputError(
                f"{name}: fitting {counted(n_conditions, 'condition')} by "
                f"{counted(n_genes, 'column')} needs about {format_size(tensors + kernels)} of "
                f"memory, and {format_size(allowed)} is allowed. {fix}."
            )
        return max(1, allowed // (tensors + kernels) - 1)
