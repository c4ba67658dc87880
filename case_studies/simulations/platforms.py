"""Whether a second platform lowers the error on the first, for one seed."""

from itertools import product

import numpy as np
import pandas as pd
from anndata import AnnData
from truth import as_scores, main, true_effects

import signwise

FIRST_NOISE, REPLICATES = 2.0, 2
# The second platform's noise, and whether its treatments are rightly labelled. With the labels
# shuffled it can still teach which genes move together, but nothing of any one treatment.
SECONDS = {"less noisy": (1.0, True), "noisier": (3.0, True), "less noisy, shuffled": (1.0, False)}
MODELS = ("robust", "lowrank")
_SHARE_OF_GENES = 0.6


def measured(truth: pd.DataFrame, noise: float, random: np.random.Generator) -> AnnData:
    return as_scores([truth + noise * random.normal(size=truth.shape) for _ in range(REPLICATES)])


def wrong_share(fit: AnnData, key: pd.DataFrame) -> float:
    """The share of wrong signs among the first platform's estimates of the key genes."""
    if "platform" in fit.obs:
        fit = fit[fit.obs["platform"] == "first"]
    estimate = fit.to_df().set_axis(fit.obs["treatment"].astype(object)).loc[key.index, key.columns]
    return float((estimate * key <= 0).to_numpy().mean())


def simulate(plates: AnnData, random: np.random.Generator) -> pd.DataFrame:
    """Fit the first platform alone, then merged with each kind of second platform."""
    truth, _ = true_effects(plates, random)
    genes, each = random.permutation(truth.columns), round(_SHARE_OF_GENES * truth.shape[1])
    ours, theirs = genes[:each], genes[-each:]
    key = truth[genes[-each:each]]
    # Platforms agree on a gene's sign, but not on how strongly they see it.
    seen = truth[theirs] * random.uniform(0.5, 1.5, each)
    shuffled = seen.set_axis(random.permutation(seen.index))
    first = measured(truth[ours], FIRST_NOISE, random)
    screens = {"none": (first, None)}
    for name, (noise, related) in SECONDS.items():
        second = measured(seen if related else shuffled, noise, random)
        both = signwise.merge([first, second], platform=["first", "second"])
        screens[name] = both, signwise.embed(both, one_hot=["treatment", "platform"])
    rows = []
    for model, (name, (scores, embedding)) in product(MODELS, screens.items()):
        fit = signwise.fit(scores, model=model, embedding=embedding, cross_fit=False)
        rows.append({"model": model, "second": name, "type_s": wrong_share(fit, key)})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(simulate)
