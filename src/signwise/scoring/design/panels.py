"""Which genes a stratum has, where the inputs do not all measure the same."""

import numpy as np
import pandas as pd

from signwise.scoring.design.groups import Design


def stratum_panels(
    design: Design, file: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each stratum's panel, and panels x genes: the genes that all of a stratum's inputs have."""
    if present.all():
        return np.zeros(design.strata, np.int64), present[:1]
    group = design.group[: len(file)]
    used = group >= 0
    pairs = pd.unique(design.stratum[group[used]].astype(np.int64) * len(present) + file[used])
    files: list[list[int]] = [[] for _ in range(design.strata)]
    for pair in sorted(pairs):
        files[pair // len(present)].append(pair % len(present))
    panels: dict[tuple[int, ...], int] = {}
    panel = np.array([panels.setdefault(tuple(own), len(panels)) for own in files])
    return panel, np.array([present[list(own)].all(axis=0) for own in panels])
