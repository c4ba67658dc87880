"""The two estimators that ignore the embedding: `raw` and `pca`."""

from signwise.models.estimate import SILENT, Estimate, Report
from signwise.models.replicates import mean_and_count, stack_wells
from signwise.models.subspace import starting_subspace
from signwise.profile_stack import ProfileStack


def fit_raw(scores: ProfileStack) -> Estimate:
    """The replicate mean of R x P x G scores."""
    return Estimate(mean_and_count(scores)[0])


def fit_pca(
    scores: ProfileStack, *, rank: int | None = None, seed: int = 0, report: Report = SILENT
) -> Estimate:
    """The replicate mean, projected on the leading right singular vectors V of all wells."""
    wells, _ = stack_wells(scores)
    directions, losses = starting_subspace(wells, rank, seed=seed, report=report)
    directions = directions.astype(wells.dtype)
    loadings = mean_and_count(scores)[0] @ directions
    return Estimate(
        loadings @ directions.T,
        details={"rank": directions.shape[1], "rank_loss": losses},
        per_condition={"loadings": loadings},
        per_gene={"loadings": directions},
    )
