"""`--method precomputed`: the input holds z-scores already."""

import numpy as np

from signwise.scoring.methods.wells.scorer import WellScorer
from signwise.scoring.methods.wells.values import Wells


class Precomputed(WellScorer[None]):
    def compare(self, values: np.ndarray, wells: Wells) -> tuple[np.ndarray, None]:
        return values, None
