"""Wells with known effects, for the tests of contrasts."""

import numpy as np
import pandas as pd
from screens import annotated

import signwise


def wells(conditions, columns, effects=0, *, replicates=3, controls=2, genes=20, noise=1, seed=0):
    """A well for each condition in each replicate, and controls in each `line`, if there is one.

    `conditions` are rows of labels for `columns`, and `effects` has a row for each of them.
    """
    table = pd.DataFrame([own if isinstance(own, tuple) else (own,) for own in conditions])
    table.columns = columns
    blank = table.filter(["line"]).drop_duplicates() if "line" in table else pd.DataFrame(index=[0])
    blank = pd.concat([blank] * controls).assign(**{columns[0]: "ctrl"})
    obs = pd.concat([pd.concat([table, blank]).assign(rep=f"r{i}") for i in range(replicates)])
    effects = np.broadcast_to(
        effects, (len(table), np.shape(effects)[1] if np.ndim(effects) else genes)
    )
    truth = np.tile(np.vstack([effects, np.zeros((len(blank), effects.shape[1]))]), (replicates, 1))
    values = 10 + truth + noise * np.random.default_rng(seed).standard_normal(truth.shape)
    return annotated(
        values.astype(np.float32), **{name: own.to_numpy() for name, own in obs.items()}
    )


def scored(screen, treatment=None, **options):
    treatment = treatment or [own for own in screen.obs if own not in ("line", "rep", "target")]
    context = {"context": "line"} if "line" in screen.obs else {}
    options = {"method": "difference", "control": "ctrl", "replicate": "rep"} | context | options
    return signwise.zscore(screen, treatment=treatment, **options)


def mean_effects(scores):
    names = scores.obs["condition_id"].astype(str).to_numpy()
    return scores.to_df("difference").groupby(names).mean()


def evaluated(contrasts, **options):
    return signwise.evaluate(contrasts, signwise.fit(contrasts, model="raw"), **options)
