"""The header of a fit file. docs/formats.md says what the keys mean."""

from typing import Literal, TypedDict

import pandas as pd

from signwise.io.stored.headers import Header

# In `obsm`, if any profile was left out: conditions x training replicates, true for those.
DISCORDANT = "discordant"


class FitOptions(TypedDict, total=False):
    """The arguments of `fit`. One that was left to the model is absent."""

    model: str
    rank: int
    lengthscale: str
    scale: str
    inference: str
    fold: str
    seed: int
    holdout: list[str]
    cross_fit: bool
    keep_discordant: bool


class FitInputs(TypedDict, total=False):
    # The fingerprint of the training replicates, which ties the fit to its scores.
    scores: str
    # The fingerprint of any embedding, and the command line that made it.
    embedding: str
    commands: list[str]


class FitHeader(Header, total=False):
    """A model adds its own hyperparameters, which no other stage reads."""

    options: FitOptions
    inputs: FitInputs
    # Any name: the file may come from a release that has more models than this one.
    model: str
    train_replicates: list[str]
    holdout_replicates: list[str]
    # Only in a cross-fit: for each rotation's layer, the replicates that it never saw.
    rotations: dict[str, list[str]]
    converged: bool
    inference: Literal["exact", "approximate"]
    n_groups: int
    # Only where the model has them.
    rank: int
    log_likelihood: list[float]
    # Only with an embedding. The first table has the columns name, lengthscale and alpha, and the
    # second has block, explained, p_value and helps.
    lengthscales: pd.DataFrame
    embedding_test: pd.DataFrame
    embedding_verdict: str
