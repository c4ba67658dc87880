"""How much each constant of the rule and of the robust model matters: sensitivity.py [PART].

PART is "rule" or "model", and both run without it.

Each is halved and doubled, on real screens (needs SIGNWISE_DATA). A line gives the share of the
calls that were gained or lost, on average and on the screen where it is largest.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
import real_noise
from threadpoolctl import threadpool_limits

import signwise
from signwise.calling.consensus import constants as rule
from signwise.models.variants.robust import constants as model
from signwise.runtime.resources import allowed_threads

PARTS = {"rule": rule, "model": model}
REPLICATES = {"ntp_liver": 2, "nelisa": 2, "tggates": 2, "jump_moa": 3, "ljp": 3, "matthews": 4}
MOST_GENES = 300


@cache
def prepared(name: str) -> tuple[Any, Any, Any, np.ndarray]:
    """The scores, the embedding, the fit and the calls, with the constants as they are."""
    wells = real_noise.read_screen(name)
    replicate = wells.obs["replicate"]
    genes = np.sort(np.random.default_rng(0).permutation(wells.n_vars)[:MOST_GENES])
    wells = wells[replicate.isin(replicate.unique()[: REPLICATES[name]]).to_numpy(), genes].copy()
    scores = real_noise.score(wells)
    embedding = real_noise.embedding_of(wells, scores)
    fit = signwise.fit(scores, embedding=embedding, threads=1)
    return scores, embedding, fit, signwise.evaluate(scores, fit).to_anndata().X


def moved(job: tuple[str, str]) -> list[float]:
    """For each screen, the larger share of its calls that halving or doubling a constant moves."""
    logging.disable(logging.WARNING)
    threadpool_limits(1)
    part, name = job
    value, shares = getattr(PARTS[part], name), []
    others = [max(1, value // 2), 2 * value] if isinstance(value, int) else [value / 2, 2 * value]
    # A share or a quantile cannot pass 1.
    others = [min(own, (1 + value) / 2) if 0 < value < 1 else own for own in others]
    for screen in REPLICATES:
        scores, embedding, fit, calls = prepared(screen)
        changed = []
        for other in others:
            with patch.object(PARTS[part], name, other):
                if part == "model":
                    fit = signwise.fit(scores, embedding=embedding, threads=1)
                changed.append((calls != signwise.evaluate(scores, fit).to_anndata().X).sum())
        shares.append(max(changed) / np.count_nonzero(calls))
    return shares


if __name__ == "__main__":
    jobs = [
        (part, name)
        for part in sys.argv[1:] or PARTS
        for name, value in vars(PARTS[part]).items()
        if isinstance(value, int | float)
    ]
    with ProcessPoolExecutor(allowed_threads()) as pool:
        for (part, name), shares in zip(jobs, pool.map(moved, jobs), strict=True):
            worst = list(REPLICATES)[np.argmax(shares)]
            print(f"{part:6}{name:24}{np.mean(shares):7.2%}{max(shares):8.2%} {worst}", flush=True)
