"""The `raw` baseline: the mean of the replicates, with no smoothing."""

from signwise.models.interface import Estimate, Task
from signwise.models.numerics.replicate_means import lazy_mean


def fit_model(task: Task) -> Estimate:
    return Estimate(lazy_mean(task.scores))
