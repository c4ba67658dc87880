"""The header of results.h5ad."""

from typing import NotRequired, TypedDict

from signwise.io.stored.headers import Header


class ResultsOptions(TypedDict):
    rule: str
    target: float
    confidence: float
    min_support: float


class ResultsHeader(Header):
    options: ResultsOptions
    inputs: dict[str, str]
    status: list[str]
    effects: list[str]
    replicates: dict[str, str]
    replicate_conditions: NotRequired[dict[str, list[str]]]
    series_axis: NotRequired[str | None]
    unscored_ids: NotRequired[list[str] | None]
    unscored_reasons: NotRequired[list[str] | None]
