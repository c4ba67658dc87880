"""The `raw` baseline: the mean of the replicates, with no smoothing."""

from signwise.models.interface import Estimate, Task
from signwise.models.numerics.replicate_means import mean_and_count


def fit_model(task: Task) -> Estimate:
    return Estimate(mean_and_count(task.scores)[0])
