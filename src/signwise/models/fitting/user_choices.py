"""The options of a fit as the user gave them: their checks, and each model's defaults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from signwise.models.catalogue import MODELS, Inference, Lengthscale, Model, ModelName, Scale
from signwise.models.kernel.block import KernelBlock
from signwise.runtime.messages import flag, require_at_least, require_choice, warn

# Past this many columns, a lengthscale for each would be too many to read.
_MOST_ARD_COLUMNS = 32


@dataclass(frozen=True)
class UserChoices:
    """These are the arguments of `fit` of the same names. None leaves a choice to the model."""

    model: ModelName
    rank: int | None
    lengthscale: Lengthscale | None
    scale: Scale | None
    inference: Inference
    fold: str | None
    seed: int

    @property
    def traits(self) -> Model:
        """The model's entry in the catalogue."""
        return MODELS[self.model]

    def check(self, *, has_embedding: bool) -> None:
        """Refuse impossible values, and warn of options that the model ignores."""
        require_choice(flag("model"), self.model, list(MODELS))
        require_at_least(flag("seed"), self.seed, 0)
        if self.rank is not None:
            require_at_least(flag("rank"), self.rank, 1)
        if self.lengthscale is not None:
            require_choice(flag("lengthscale"), self.lengthscale, get_args(Lengthscale))
        if self.scale is not None:
            require_choice(flag("scale"), self.scale, get_args(Scale))
        require_choice(flag("inference"), self.inference, get_args(Inference))

        traits = self.traits
        for option, given, taken in (
            (flag("embedding"), has_embedding, traits.has_kernel),
            (flag("rank"), self.rank is not None, traits.takes_rank),
            (flag("lengthscale"), self.lengthscale is not None, traits.has_kernel),
            (flag("scale"), self.scale is not None, traits.has_kernel),
            (flag("inference"), self.inference != "auto", traits.has_kernel),
            (flag("fold"), self.fold is not None, traits.takes_fold),
        ):
            if given and not taken:
                warn(f"The {self.model} model ignores {option}.")
        if self.lengthscale and traits.has_kernel and not has_embedding:
            warn(f"{flag('lengthscale')} has no effect without {flag('embedding')}.")

    @property
    def free_scale(self) -> bool:
        """Whether each condition gets a signal size of its own."""
        return (self.scale or self.traits.default_scale) == "free"

    def lengthscale_for(self, blocks: Sequence[KernelBlock]) -> Lengthscale:
        """The user's choice of lengthscales, or else the model's default for this embedding."""
        few = sum(len(block.columns) for block in blocks) <= _MOST_ARD_COLUMNS
        # The columns of a one-hot block are one choice, which one lengthscale describes.
        numeric = not any(block.categorical for block in blocks)
        return self.lengthscale or (
            "ard" if self.traits.prefers_ard and few and numeric else "block"
        )

    def links_conditions(self, *, has_embedding: bool) -> bool:
        """Whether the kernel links any conditions. If not, groups of them lose nothing."""
        return has_embedding or self.traits.always_links_conditions
