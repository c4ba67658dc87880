"""The header of results.h5ad."""

from typing import NotRequired, TypedDict

from signwise.calling.catalogue import RuleName
from signwise.io.stored.headers import Header
from signwise.io.stored.scores_header import ContrastEntry


class ResultsOptions(TypedDict):
    """The options of `evaluate` that the calls depend on."""

    rule: RuleName
    target: float
    confidence: float
    min_support: float
    min_effect: NotRequired[float]


class ResultsHeader(Header):
    """What results.h5ad says of itself.

    Attributes:
        inputs: Under "scores", the fingerprint of the scores.
        status: What each code of the layer `status` means.
        effects: The names of the layers that hold effect sizes.
        replicates: The name of the replicate that each layer or `varm` entry "replicate_N" holds.
        replicate_conditions: For each such `varm` entry, the conditions of its columns.
        series_axis: What `obsm["series"]` measures, if the conditions have a dose or a time.
        label_column: The column of `obs` whose names are shown in place of the ids, if any.
        unscored_ids: The conditions that `zscore` left out, if any.
        unscored_reasons: Why it left out each of them.
        contrast: That entry of the scores, if they are contrasts.
    """

    options: ResultsOptions
    inputs: dict[str, str]
    status: list[str]
    effects: list[str]
    replicates: dict[str, str]
    replicate_conditions: NotRequired[dict[str, list[str]] | None]
    series_axis: NotRequired[str | None]
    label_column: NotRequired[str | None]
    unscored_ids: NotRequired[list[str] | None]
    unscored_reasons: NotRequired[list[str] | None]
    contrast: NotRequired[ContrastEntry | None]
