"""A screen with all that the blocks must handle, and a way to make its blocks tiny."""

from contextlib import contextmanager
from itertools import product
from unittest.mock import patch

import numpy as np
from designs import scored, wells

from signwise.runtime.blocks import lazy, workspace


def awkward_scores(replicates=3):
    """Counts with rare genes, gaps, shams that repeat, a lost well and a failed one."""
    random = np.random.default_rng(0)
    conditions = list(product([f"d{i}" for i in range(8)], [1, 10, 100], "xy"))
    effects = random.normal(size=(48, 3)) @ random.laplace(0, 0.4, (3, 90))
    effects[random.random(48) < 0.4] = 0
    screen = wells(
        conditions, ["drug", "dose", "line"], effects, replicates=replicates, controls=6, noise=0.3
    )
    screen.obs["guide"] = screen.obs.groupby(["rep", "line", "drug"]).cumcount().astype(str)
    bias = random.normal(0, 0.5, (6, 90))[screen.obs["guide"].astype(int)]
    screen.X[np.abs(effects).sum(axis=1).argmax()] = 10
    logs = screen.X - 10 + bias * (screen.obs[["drug"]] == "ctrl").to_numpy()
    screen.X = random.poisson(np.geomspace(0.5, 500, 90) * 2**logs).astype(np.float32)
    screen.X[np.ix_(screen.obs["line"] == "y", range(70, 80))] = np.nan
    return scored(
        screen[np.arange(len(screen)) != 7].copy(),
        ["drug", "dose"],
        log_cpm=True,
        sham_column="guide",
    )


@contextmanager
def tiny_blocks(*, on_scratch=False):
    make_plan = workspace.make_plan

    def without_room(**sizes):
        plan = make_plan(**sizes)
        plan.room *= not on_scratch
        return plan

    with (
        patch.object(lazy, "BLOCK_VALUES", 1500),
        patch.object(workspace, "make_plan", without_room),
    ):
        yield
