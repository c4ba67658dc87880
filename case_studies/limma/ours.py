"""Run signwise on each experiment, and count its calls."""

from collections.abc import Iterator

import decoys
import pandas as pd
import real_noise
from anndata import AnnData, concat
from experiments import Experiment, condition_names, measure

import signwise

# Nearly every compound of these has a structure.
WITH_STRUCTURES = ("nelisa", "jump_moa", "tggates", "p100")


def descriptors(experiments: list[Experiment]) -> AnnData:
    """One embedding for all the experiments of a screen, since descriptors are slow to compute."""
    wells = concat([experiment.wells for experiment in experiments], index_unique="-")
    alike = real_noise.present(wells, "context")
    scores = real_noise.score(wells)
    return signwise.embed(scores, smiles="smiles", one_hot=alike, allow_missing=True, threads=1)


def our_calls(experiments: list[Experiment]) -> Iterator[dict[str, pd.DataFrame]]:
    """For each experiment, the calls of the default analysis and of its variants."""
    labels = experiments[0].labels
    has_structures = "chosen" in labels and labels["screen"] in WITH_STRUCTURES
    variants = {"descriptors": descriptors(experiments)} if has_structures else {}
    for experiment in experiments:
        wells, on_decoys = experiment.wells, experiment.reference is None
        scores = decoys.score(labels["screen"], wells) if on_decoys else real_noise.score(wells)
        found = {}
        for name, own in ({"signwise": real_noise.embedding_of(wells, scores)} | variants).items():
            result = signwise.evaluate(scores, signwise.fit(scores, embedding=own, threads=1))
            found |= {name: result.discoveries, "raw": result.sets["raw"]}
        names = condition_names(wells, scores)
        yield {
            name: calls.assign(condition=calls["condition_id"].astype(object).map(names))
            for name, calls in found.items()
        }


if __name__ == "__main__":
    measure(our_calls, __doc__)
