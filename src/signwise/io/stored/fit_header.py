"""The header of a fit file."""

from typing import TypedDict

import pandas as pd

from signwise.io.stored.headers import Header


class FitOptions(TypedDict, total=False):
    model: str
    rank: int | None
    lengthscale: str | None
    scale: str | None
    inference: str
    fold: str | None
    seed: int
    holdout: list[str]
    cross_fit: bool


class FitInputs(TypedDict, total=False):
    # The fingerprint of the training replicates, which ties the fit to its scores.
    scores: str
    embedding: str
    commands: list[str]


class FitHeader(Header, total=False):
    """A model adds its own hyperparameters, which no other stage reads."""

    options: FitOptions
    inputs: FitInputs
    model: str
    train_replicates: list[str]
    holdout_replicates: list[str]
    rotations: dict[str, list[str]] | None
    converged: bool
    inference: str
    n_groups: int
    rank: int
    log_likelihood: list[float]
    lengthscales: pd.DataFrame
    embedding_test: pd.DataFrame
    embedding_verdict: str
