"""The `csep` rule of Loper, Solomon and Regier (arXiv 2307.11686).

A wrong call is contradicted at least half the time. So if D of k top-ranked pairs are
contradicted, the share of wrong signs among them is estimated to be at most

    bound = 2 D / k.
"""

import numpy as np

from signwise.calling.held_out.ranking import Ranking


def bounds(ranking: Ranking) -> np.ndarray:
    return np.asarray(2 * ranking.curves.disagreements / ranking.curves.size)
