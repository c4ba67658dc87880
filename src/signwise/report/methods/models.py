"""What to say of the model behind an estimator. One that is not known here goes by its name."""

from dataclasses import dataclass

import numpy as np

from signwise.calling.inputs.estimators import RAW, Estimator, other_replicates, replicate_mean
from signwise.calling.record import Record
from signwise.runtime.blocks.lazy import blocks


@dataclass(frozen=True)
class _ModelText:
    """What is known here of a model of `fit`.

    Attributes:
        phrase: What it is, for methods.txt.
        can_fall_back: Whether it gives the raw mean when it has too few data to learn from. Its fit
            then has no weights for the profiles.
    """

    phrase: str
    can_fall_back: bool = False


_MODELS = {
    "robust": _ModelText(
        "a Bayesian model of gene programs that conditions share and of effects on single genes, "
        "which gives noisy samples less weight",
        can_fall_back=True,
    ),
    "lowrank": _ModelText("a low-rank Gaussian process model"),
    "diagonal": _ModelText("a Gaussian process model with independent genes"),
    "pca": _ModelText("the mean z-score, projected on its leading principal components"),
    RAW: _ModelText("the mean z-score"),
}
_UNKNOWN = _ModelText("a model of signwise")


def model_phrase(fit: Estimator) -> str:
    """What made the estimates of a fit, to follow "Effects were estimated by"."""
    return _MODELS.get(RAW if fell_back(fit) else fit.model, _UNKNOWN).phrase


def fell_back(fit: Estimator) -> bool:
    """Whether the raw mean stood in for the model that was asked for."""
    return _MODELS.get(fit.model, _UNKNOWN).can_fall_back and fit.profile_weight is None


def rotations_fell_back(record: Record) -> bool:
    """Whether it did so in every rotation of the first fit, though not for all the replicates."""
    scores, fit = record.scores, record.fits[0]
    if not fit.rotations or not _MODELS.get(fit.model, _UNKNOWN).can_fall_back or fell_back(fit):
        return False
    # The first block mostly settles it.
    return all(
        np.allclose(estimate[rows], np.nan_to_num(mean[rows]), atol=1e-5)
        for hidden, estimate in fit.rotations.items()
        for mean in [replicate_mean(scores, other_replicates(scores, hidden))]
        for rows in blocks(estimate)
    )


def fallback_sentence(record: Record) -> str | None:
    """A notice for the top of the report, if the raw mean stood in for the first fit's model."""
    fit, more = record.fits[0], "One more replicate in the fit would let the model work."
    if fell_back(fit):
        return (
            f"There were too few data for the {fit.model} model, so the estimates are the raw "
            f"z-scores. {more}"
        )
    if rotations_fell_back(record):
        return (
            f"Once a replicate was set aside to check the signs, too few data were left for the "
            f"{fit.model} model, so the calls were chosen with the raw z-scores. That can cost "
            f"calls, and lets more wrong ones through if many genes share their noise. {more}"
        )
    return None


def model_labels(record: Record) -> dict[str, str]:
    """For each estimator, by its name, a few words that say what it really is."""
    labels = {RAW: "the mean of the replicates in the fit"}
    for fit in record.fits:
        labels[fit.name] = f"raw: too few data for {fit.model}" if fell_back(fit) else fit.model
    if rotations_fell_back(record):
        labels[record.fits[0].name] += ", but raw when a replicate is set aside: too few data"
    return labels
