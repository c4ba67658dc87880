"""An ordinary limma-trend analysis of a screen's wells.

The empirical Bayes step is edgePython's port of limma's squeezeVar. edgePython has no public
lmFit or eBayes for log values, so the least squares and the moderated t-test are written out here.
"""

import numpy as np
import pandas as pd
from edgepython import squeeze_var
from scipy import stats


def limma_calls(
    values: pd.DataFrame, condition: pd.Series, stratum: pd.Series, target: float = 0.1
) -> pd.DataFrame:
    """The pairs that pass Benjamini and Hochberg's adjustment, made over all pairs at once.

    Args:
        values: Wells x genes, on a log scale.
        condition: Each well's condition, missing for a control.
        stratum: Each well's plate, donor or batch. Each gets a term in the linear model.
        target: The false discovery rate.
    """
    # Without a control, a stratum's own level cannot be told from the effects in it.
    usable = stratum.isin(stratum[condition.isna()])
    values = values[usable].astype(float)
    conditions = pd.get_dummies(condition[usable].astype(object))
    design = np.hstack([conditions, pd.get_dummies(stratum[usable].astype(object))]).astype(float)

    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ (design.T @ values.to_numpy())
    residual_df = len(design) - design.shape[1]
    variance = np.square(values.to_numpy() - design @ coefficients).sum(axis=0) / residual_df

    squeezed = squeeze_var(variance, residual_df, covariate=values.mean().to_numpy())
    # As in limma, the prior cannot bring more degrees of freedom than all the genes hold.
    total_df = np.minimum(residual_df + squeezed["df_prior"], residual_df * len(variance))
    effects = coefficients[: conditions.shape[1]]
    t = effects / np.sqrt(np.outer(np.diag(inverse)[: len(effects)], squeezed["var_post"]))
    adjusted = stats.false_discovery_control(2 * stats.t.sf(np.abs(t), total_df), axis=None)

    rows, columns = np.nonzero(adjusted.reshape(t.shape) <= target)
    return pd.DataFrame(
        {
            "condition_id": conditions.columns[rows],
            "gene": values.columns[columns],
            "estimate": effects[rows, columns],
        }
    )
