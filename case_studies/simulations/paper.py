"""The paper's simulations for one seed, as a long table of measures."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from truth import RANK, as_scores, main, true_effects, wrong_signs

import signwise

# Replicates, the noise's standard deviation, and whether each replicate has batch effects. The
# paper's third raises the noise as it adds the batches, so a fourth tells the two apart.
SCENARIOS = {
    "R = 1": (1, 1.0, False),
    "R = 2": (2, 1.0, False),
    "R = 2, batch effects": (2, 1.5, True),
    "R = 2, same noise without batches": (2, 1.5, False),
}
EMBEDDINGS = ("uninformative", "informative")
_CURVE_POINTS = 100
# The truth is known here, so no rotation is needed to check the estimates.
single_fit = partial(signwise.fit, cross_fit=False)


def observe(
    truth: pd.DataFrame, noise: float, batch: bool, random: np.random.Generator
) -> pd.DataFrame:
    errors = noise * random.normal(size=truth.shape)
    if batch:
        left, right = (random.normal(size=(length, RANK)) for length in truth.shape)
        errors += left @ right.T / (2 * np.sqrt(RANK))
    return truth + errors


def measures(fit: AnnData, truth: pd.DataFrame) -> pd.DataFrame:
    """`type_s` at each set size, and the `correlation` of each treatment with its truth."""
    fit = fit[truth.index, truth.columns]
    estimate = fit.to_df()
    curve = wrong_signs(estimate.to_numpy(), fit.to_df("priority").to_numpy(), truth.to_numpy())
    sizes = np.linspace(0, truth.size, _CURVE_POINTS + 1)[1:].round().astype(int)
    # A flat estimate has no correlation, and counts as 0 so that it cannot drop out of a median.
    correlation = estimate.corrwith(truth, axis=1).fillna(0).to_numpy()
    return pd.concat(
        [
            pd.DataFrame({"measure": "type_s", "size": sizes, "value": curve[sizes - 1]}),
            pd.DataFrame({"measure": "correlation", "value": correlation}),
        ]
    )


def simulate(plates: AnnData, random: np.random.Generator) -> pd.DataFrame:
    """Fit every estimator in every scenario, and measure it against the truth."""
    truth, loadings = true_effects(plates, random)
    unrelated = pd.DataFrame(random.normal(size=loadings.shape), loadings.index, loadings.columns)
    tables = [pd.DataFrame({"measure": ["truth_sd"], "value": [truth.to_numpy().std()]})]
    for scenario, (replicates, noise, batch) in SCENARIOS.items():
        scores = as_scores([observe(truth, noise, batch, random) for _ in range(replicates)])
        fits = {model: single_fit(scores, model=model) for model in ("raw", "pca")}
        for kind, vectors in zip(EMBEDDINGS, (unrelated, loadings), strict=True):
            embedding = signwise.embed(scores, vectors=[vectors])
            for model in ("lowrank", "robust"):
                fits[f"{model}, {kind}"] = single_fit(scores, model=model, embedding=embedding)
        for name, fit in fits.items():
            tables.append(measures(fit, truth).assign(scenario=scenario, estimator=name))
    return pd.concat(tables)


if __name__ == "__main__":
    main(simulate)
