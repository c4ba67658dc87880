"""The header of a scores file."""

from typing import NotRequired, TypedDict

from signwise.io.stored.headers import Header


class ScoresOptions(TypedDict, total=False):
    """The options of `zscore`. A merged file has those that all its inputs share."""

    treatment: list[str]
    control: list[str]
    control_column: str
    replicate: str
    replicate_pattern: str
    unit_column: str
    unpaired: bool
    context: list[str]
    batch: str
    # The name of a scoring method, or "mixed".
    method: str
    library_size: str
    log_cpm: bool
    reference: str
    layer: str
    min_cells: int
    min_depth: float
    where: list[str]
    top_genes: int
    sham: int
    sham_column: str
    seed: int
    pseudobulk: bool
    separator: str
    multiple: str
    size_genes: str | list[str]
    log: bool
    centre: bool
    ct: bool
    well: list[str]
    plate: str
    covariate: list[str]
    modality: str
    genes: str
    gene_column: str
    metadata: str | list[str]
    metadata_key: str | list[str]
    sample_column: str | list[str]
    genes_in: str
    value_column: str
    block: str
    missing: list[float]
    transcripts: str
    platform: list[str]


class ScoresInputs(TypedDict, total=False):
    files: list[str]
    fingerprint: str
    # A merged file has these for its inputs, in place of one fingerprint.
    fingerprints: list[str]
    commands: list[str]


class UnscoredEntry(TypedDict):
    """For each column that describes them a label of each condition, and its reason."""

    labels: dict[str, list[str]]
    reasons: list[str]


class ContrastEntry(TypedDict):
    """What `contrast` was asked.

    Attributes:
        options: Its options.
        meaning: Sentences that say what a contrast is, and what "up" means.
        effect: The title of an effect size, with {} for that of a condition.
        columns: The treatment and context columns of the conditions.
        joint_replicates: Whether replicates were joined, because the sides lay in different ones.
    """

    options: dict[str, object]
    meaning: str
    effect: str
    columns: list[str]
    joint_replicates: bool


class ScoresHeader(Header):
    options: ScoresOptions
    inputs: NotRequired[ScoresInputs]
    treatment_columns: list[str]
    context_columns: NotRequired[list[str]]
    row_columns: NotRequired[list[str]]
    varying_columns: NotRequired[list[str]]
    genes_chosen_in: NotRequired[list[str]]
    genes_chosen_by_z_in: NotRequired[list[str]]
    fractional_counts: NotRequired[bool | None]
    size_genes: NotRequired[list[str] | None]
    slopes_learnt_in: NotRequired[str | None]
    left_out: NotRequired[list[str]]
    unscored: NotRequired[UnscoredEntry | None]
    contrast: NotRequired[ContrastEntry]
