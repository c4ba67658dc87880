"""The typical size of the scores, measured so that large effects and outliers do not move it."""

import numpy as np

from signwise.runtime.profile_stack import ProfileStack
from signwise.runtime.summaries import MAD_TO_SD

# Chosen by judgement, not tuned: the median of this many scores is precise enough.
_MOST_SCORES = 10**6


def resistant_sd(scores: ProfileStack, rng: np.random.Generator) -> float:
    """Estimate a standard deviation from the median magnitude of the scores that are not 0.

    In a large screen, `rng` chooses the scores that are looked at. If all are 0, the answer is 1.
    """
    values = scores.values
    seen: object = slice(None)
    if values.size > _MOST_SCORES:
        seen = np.divmod(rng.choice(values.size, _MOST_SCORES), values.shape[1])
    sizes = np.abs(values[seen])
    return MAD_TO_SD * float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
