"""The header of an embedding file. docs/formats.md says what the keys mean."""

from typing import TypedDict

from signwise.io.stored.headers import Header


class EmbeddingOptions(TypedDict, total=False):
    """The arguments of `embed`, with each table by its name. One that was None is absent."""

    one_hot: list[str]
    numeric: list[str]
    log: list[str]
    smiles: str | None
    compounds: str | None
    compounds_key: str | None
    vectors: list[str]
    join_on: str | None
    allow_missing: bool


class EmbeddingInputs(TypedDict):
    # The fingerprint of the conditions' ids. An embedding does not depend on any z-score.
    conditions: str


class EmbeddingHeader(Header, total=False):
    options: EmbeddingOptions
    inputs: EmbeddingInputs
    # Only with structures: the versions of the libraries that computed their descriptors.
    library_versions: dict[str, str]
