"""The models that `fit` offers, and all that other code may know about each of them.

To add a model, write a module in `variants/` with a function `fit_model(task) -> Estimate` (see
`interface`), and add its name to `ModelName` and its entry to `MODELS`.

The command line builds its help from this module, so it must not import numpy.
"""

from dataclasses import dataclass
from typing import Literal

ModelName = Literal["robust", "lowrank", "diagonal", "pca", "raw"]
Lengthscale = Literal["single", "block", "ard"]
Scale = Literal["shared", "free"]
Inference = Literal["auto", "exact", "approximate"]


@dataclass(frozen=True)
class Model:
    """An entry of the catalogue. The defaults describe a model that takes no option.

    Attributes:
        module: The module that holds the model's `fit_model`. It is imported on first use.
        description: What the help says of the model, in words that follow its name.
        takes_rank: Whether it has components, whose number `--rank` sets.
        takes_fold: Whether `--fold` can change its estimate.
        has_kernel: Whether it lets similar conditions have similar effects. Such a model takes
            `--embedding`, `--lengthscale`, `--scale` and `--inference`.
        default_scale: Its `--scale`, if none is given.
        prefers_ard: Whether its default is a lengthscale for each column of the embedding, where
            the columns are few and numeric. Otherwise the default is one for each block.
        always_links_conditions: Whether its kernel links conditions even without an embedding.
            Splitting the conditions into groups is then always an approximation.
        needs_replicates_or_embedding: Whether it cannot tell signal from noise unless conditions
            are replicated or the embedding helps. `fit` warns if neither holds.
        fewest_unreplicated_conditions: If no condition is replicated, the model needs this many
            to learn the noise from. With fewer, the estimate is the scores themselves.
        by_block: Whether it takes `Lazy` scores, and works on a block of them at a time. Any other
            model is given them in memory.
    """

    module: str
    description: str
    takes_rank: bool = False
    takes_fold: bool = False
    has_kernel: bool = False
    default_scale: Scale = "free"
    prefers_ard: bool = False
    always_links_conditions: bool = False
    needs_replicates_or_embedding: bool = False
    fewest_unreplicated_conditions: int = 0
    by_block: bool = False


MODELS: dict[ModelName, Model] = {
    "robust": Model(
        "signwise.models.variants.robust.model",
        "learns shared gene programs and each sample's noise, and suits most screens",
        takes_rank=True,
        takes_fold=True,
        has_kernel=True,
        always_links_conditions=True,
        # Tuned on one-replicate subsets of nELISA, DRIAD, Papalexi and CPC006: from this size
        # on, the model did better than the raw scores.
        fewest_unreplicated_conditions=10,
        by_block=True,
    ),
    "lowrank": Model(
        "signwise.models.variants.lowrank",
        "is the paper's low-rank Gaussian process, for a fit to two or more replicates",
        takes_rank=True,
        takes_fold=True,
        has_kernel=True,
        default_scale="shared",
        needs_replicates_or_embedding=True,
    ),
    "diagonal": Model(
        "signwise.models.variants.diagonal",
        "is the paper's model with independent genes, for few conditions and very many genes",
        takes_fold=True,
        has_kernel=True,
        prefers_ard=True,
        needs_replicates_or_embedding=True,
    ),
    "pca": Model(
        "signwise.models.variants.pca",
        "is a baseline: the mean of the replicates, projected on its principal components",
        takes_rank=True,
        takes_fold=True,
    ),
    "raw": Model(
        "signwise.models.variants.raw", "is a baseline: the mean of the replicates", by_block=True
    ),
}
DEFAULT_MODEL: ModelName = "robust"
