"""Whether a second platform lowers the error on the first, for one seed."""

from itertools import product

import numpy as np
import pandas as pd
from anndata import AnnData
from truth import as_scores, main, true_effects

import signwise

FIRST_NOISE = 2.0
# The second platform's noise, and whether its treatments are rightly labelled. With the labels
# shuffled it can still teach which genes move together, but nothing of any one treatment.
SECONDS = {"less noisy": (1.0, True), "noisier": (3.0, True), "less noisy, shuffled": (1.0, False)}
MODELS = ("robust", "lowrank")
_SHARE_OF_GENES = 0.6


def measured(
    truth: pd.DataFrame, noise: float, replicates: int, random: np.random.Generator
) -> AnnData:
    return as_scores([truth + noise * random.normal(size=truth.shape) for _ in range(replicates)])


def outcome(scores: AnnData, fit: AnnData, key: pd.DataFrame) -> dict[str, float]:
    """Errors on the first platform's key genes. Its calls are chosen apart from the second's."""
    if "platform" in fit.obs:
        subsets = signwise.evaluate(scores, fit, genes=list(key), by="platform").subsets
        calls = subsets.discoveries.query("subset == 'first'")
        fit = fit[fit.obs["platform"] == "first"]
    else:
        calls = signwise.evaluate(scores, fit, genes=list(key)).discoveries
    estimate = fit.to_df().set_axis(fit.obs["treatment"].astype(object)).loc[key.index, key.columns]
    rows = key.index.get_indexer(calls["treatment"].astype(object))
    called = key.to_numpy()[rows, key.columns.get_indexer(calls["gene"].astype(object))]
    return {
        "type_s": (estimate * key <= 0).to_numpy().mean(),
        "rmse": np.sqrt(np.square(estimate - key).to_numpy().mean()),
        "calls": len(calls),
        "wrong_calls": int((called * calls["estimate"] <= 0).sum()),
    }


def simulate(plates: AnnData, random: np.random.Generator) -> pd.DataFrame:
    """Fit the first platform alone, then merged with each kind of second platform."""
    truth, _ = true_effects(plates, random)
    genes, each = random.permutation(truth.columns), round(_SHARE_OF_GENES * truth.shape[1])
    ours, theirs = genes[:each], genes[-each:]
    key = truth[genes[-each:each]]
    # Platforms agree on a gene's sign, but not on how strongly they see it.
    seen = truth[theirs] * random.uniform(0.5, 1.5, each)
    shuffled = seen.set_axis(random.permutation(seen.index))
    rows = []
    for training in (1, 2):
        first = measured(truth[ours], FIRST_NOISE, training + 1, random)
        screens = {"none": (first, None)}
        for name, (noise, related) in SECONDS.items():
            second = measured(seen if related else shuffled, noise, training + 1, random)
            both = signwise.merge([first, second], platform=["first", "second"])
            screens[name] = both, signwise.embed(both, one_hot=["treatment", "platform"])
        for model, (name, (scores, embedding)) in product(MODELS, screens.items()):
            fit = signwise.fit(scores, model=model, embedding=embedding, holdout="r1")
            labels = {"training": training, "model": model, "second": name}
            rows.append(labels | outcome(scores, fit, key))
    return pd.DataFrame(rows)


if __name__ == "__main__":
    main(simulate)
