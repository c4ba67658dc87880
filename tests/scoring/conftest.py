import numpy as np
import pytest
from scipy import sparse
from screens import DESIGN, annotated, saved

import signwise


@pytest.fixture(scope="session")
def large():
    """24 million stored values, whose records alone take 96 MB."""
    counts = np.random.default_rng(0).integers(0, 5, (20_000, 1500), np.uint8)
    screen = annotated(counts, drug=["ctrl", "a", "b", "c", "d"] * 4000, rep=["r1", "r2"] * 10_000)
    return screen, signwise.zscore(screen, **DESIGN)


@pytest.fixture(scope="session")
def large_file(large, tmp_path_factory):
    screen = large[0].copy()
    screen.X = sparse.csr_matrix(screen.X)
    return saved(screen, tmp_path_factory.mktemp("large") / "large.h5ad")
