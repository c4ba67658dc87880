"""Explains why a column of the user's input is not among the columns of the scores."""

import shlex

import pandas as pd

from signwise.io.labels import lookup_column
from signwise.io.stored.scores import Scores, stored_name
from signwise.runtime.messages import InputError, flag, step


def varying_columns(scores: Scores) -> list[str]:
    """The input's columns that `zscore` dropped. Older files do not record them."""
    return [stored_name(str(name)) for name in scores.header.get("varying_columns", [])]


def condition_column(scores: Scores, name: str, option: str) -> pd.Series:
    """A column that describes conditions, or a refusal that says what became of it."""
    try:
        return scores.condition_column(name, option)
    except InputError as error:
        if reason := why_dropped(scores, name, option):
            raise InputError(reason) from None
        if "varying_columns" in scores.header:
            raise
        raise InputError(
            f"{error.message} `zscore` keeps a column only if it has one value in each condition."
        ) from None


def why_dropped(scores: Scores, name: str, option: str) -> str | None:
    """The message for a column that the input had and the scores lack; otherwise None."""
    wanted = stored_name(name)
    if lookup_column(wanted, list(scores.conditions)):
        return None
    options = scores.header["options"]
    for role, column in (("replicate", options.get("replicate")), ("batch", options.get("batch"))):
        if column and lookup_column(wanted, [stored_name(column)]):
            return (
                f"{scores.name}: {column!r} was the {flag(role)} of `zscore`, so it describes "
                f"samples and not conditions. Leave out {option} {shlex.quote(name)}."
            )
    if not lookup_column(wanted, varying_columns(scores)):
        return None
    fix = (
        f"Run {step('zscore')} again with {flag('treatment', name)} added if it is part of what "
        f"was applied, as a dose is; or with {flag('context', name)} if each of its labels has "
        "controls of its own, as a cell line does."
    )
    if option == flag("smiles"):
        fix = f"Give one structure for each treatment in a table, with {flag('compounds')}."
    return (
        f"{scores.name}: {option} cannot use {name!r}. It varies inside a condition, so `zscore` "
        f"dropped it. {fix}"
    )
