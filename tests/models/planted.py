"""Small screens with a known truth, in the file formats that `fit` reads."""

import numpy as np
import pandas as pd
from anndata import AnnData

from signwise.io.stored.headers import stamp
from signwise.models.interface import Controls, Task
from signwise.models.kernel.block import KernelBlock
from signwise.runtime.profile_stack import ProfileStack


def as_scores(tensor, conditions=None):
    """R x P x G values as a scores file; a profile that is all NaN has no row."""
    n_replicates, n_conditions, n_genes = tensor.shape
    if conditions is None:
        conditions = pd.DataFrame({"drug": [f"d{p}" for p in range(n_conditions)]})
    obs = pd.concat([conditions] * n_replicates, ignore_index=True)
    obs["condition_id"] = [f"c{p}" for p in range(n_conditions)] * n_replicates
    obs["replicate_id"] = np.repeat([f"r{r}" for r in range(n_replicates)], n_conditions)
    obs.index = obs.index.astype(str)
    values = tensor.reshape(-1, n_genes).astype(np.float32)
    exists = ~np.isnan(values).all(axis=1)
    var = pd.DataFrame(index=[f"g{g}" for g in range(n_genes)])
    scores = AnnData(values[exists], obs=obs[exists].copy(), var=var)
    columns = list(conditions)
    stamp(scores, "scores", {"options": {"method": "precomputed"}, "treatment_columns": columns})
    return scores


def as_embedding(**blocks):
    """Each keyword is a block: P labels become one-hot columns, P x H numbers stay as they are."""
    parts, var = [], []
    for name, values in blocks.items():
        values = np.asarray(values)
        kind = "one-hot" if values.ndim == 1 else "vectors"
        parts.append(values[:, None] == np.unique(values) if values.ndim == 1 else values)
        var += [(f"{name}:{i}", name, kind) for i in range(parts[-1].shape[1])]
    embedding = AnnData(
        np.hstack(parts).astype(np.float32),
        obs=pd.DataFrame(index=[f"c{p}" for p in range(len(parts[0]))]),
        var=pd.DataFrame(var, columns=["name", "block", "kind"]).set_index("name"),
    )
    stamp(embedding, "embedding", {})
    return embedding


def as_task(tensor, blocks=(), *, rank=None, free_scale=False):
    """R x P x G values as a model is given them, for exact inference."""
    shape = tensor.shape[:2]
    controls = Controls(np.zeros(shape, int), np.full(shape, np.nan))
    groups = [np.arange(shape[1])]
    return Task(ProfileStack.of(tensor), controls, blocks, groups, rank, "block", free_scale, 0)


def numeric_block(name, values):
    return KernelBlock(name, values, [f"{name}:{i}" for i in range(values.shape[1])]).normalised()


def low_rank_screen(n_replicates=3, n_conditions=40, n_genes=60, *, rank=3, size=0.6, seed=0):
    """Return scores with unit noise, the true effects (of root mean square `size`) and loadings."""
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((n_conditions, rank))
    truth = loadings @ rng.standard_normal((rank, n_genes)) * size / rank**0.5
    return truth + rng.standard_normal((n_replicates, *truth.shape)), truth, loadings


def true_calls(result, truth, *, error=0.05):
    """The size of the largest leading set with at most this share of wrong signs."""
    order = np.argsort(-result.layers["priority"].ravel(), kind="stable")
    wrong = (np.sign(result.X) * np.sign(truth) <= 0).ravel()[order]
    passing = np.flatnonzero(np.cumsum(wrong) <= error * np.arange(1, wrong.size + 1))
    return passing[-1] + 1 if passing.size else 0


def assert_gradient_matches_differences(objective, parameters):
    gradient = objective(parameters)[1]
    for name, values in parameters.items():
        for i, step in enumerate(1e-5 * np.eye(len(values))):
            above, below = (objective({**parameters, name: values + s})[0] for s in (step, -step))
            slope = (above - below) / 2e-5
            np.testing.assert_allclose(gradient[name][i], slope, 1e-4, 1e-5, err_msg=f"{name}[{i}]")
