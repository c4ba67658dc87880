"""The `pca` baseline: the mean of the replicates, projected on the profiles' leading components."""

from signwise.models.interface import Estimate, Task
from signwise.models.numerics.replicate_means import fill_gaps, mean_and_count
from signwise.models.numerics.subspace import principal_subspace


def fit_model(task: Task) -> Estimate:
    profiles = fill_gaps(task.scores)
    directions, losses = principal_subspace(
        profiles, task.rank, seed=task.seed, progress=task.progress
    )
    directions = directions.astype(profiles.dtype)
    loadings = mean_and_count(task.scores)[0] @ directions
    return Estimate(
        loadings @ directions.T,
        rank=directions.shape[1],
        hyperparameters={"rank_loss": losses},
        per_condition={"loadings": loadings},
        per_gene={"loadings": directions},
    )
