"""The types of `Evaluation.summary`, which is written as summary.json. All are plain dicts."""

from typing import Literal, NotRequired, TypedDict

from signwise.calling.catalogue import RuleName, ShamAction

CheckStatus = Literal["passed", "warning", "not run"]


class ShamCounts(TypedDict):
    """What the shams of a cross-fit showed before any call was removed, and what that cost.

    Attributes:
        tried: The shams that could have been called.
        calls: The calls that the replicates alone allow them.
        active: How many of them those show to be active.
        implied_error: A sham's calls over a real condition's. The sham with the most calls counts
            as having those of the next.
        calls_removed: The real conditions' calls that did not stand out from the shams.
        conditions_removed: The active conditions that did not.
        implied_error_after: The implied error of what remains.
    """

    tried: int
    calls: int
    active: int
    implied_error: float
    calls_removed: int
    conditions_removed: int
    implied_error_after: float


class RuleCounts(TypedDict):
    """What one rule makes of one estimator.

    Under a rule for cross-fits, the set and its disagreements are those of an average rotation.

    Attributes:
        calls: The calls in real conditions.
        set_size: The top-ranked pairs in the set that the rule chose.
        disagreements: Those of them whose sign the held-out data contradict.
        threshold: The lowest priority in the set. None if it is empty, and for a cross-fit.
        first_target: The smallest target at which the rule would call anything. None if no target
            under 1 would do, and for a cross-fit.
        csep: `disagreements` over `set_size`, or None if the set is empty.
        sham_calls: The calls that the shams would get at the same cut-off.
        active_conditions: For a cross-fit, the real conditions that were found to have an effect.
        active_shams: For a cross-fit, the shams that were.
        shams: For a cross-fit with shams, what they showed and cost.
    """

    calls: int
    set_size: int
    disagreements: int
    threshold: float | None
    first_target: float | None
    csep: float | None
    sham_calls: int
    active_conditions: NotRequired[int]
    active_shams: NotRequired[int]
    shams: NotRequired[ShamCounts]


class EstimatorSummary(TypedDict):
    """An estimator's file and model, how many pairs it ranked, and its result under each rule."""

    source: str
    model: str
    pairs: int
    rules: dict[RuleName, RuleCounts]


class SubsetCounts(TypedDict):
    """What the rule makes of one estimator inside one label of `--by`. See `RuleCounts`."""

    pairs: int
    rule: RuleName
    calls: int
    set_size: int
    disagreements: int
    threshold: NotRequired[float | None]
    first_target: NotRequired[float | None]
    active_conditions: NotRequired[int]


class SubsetRow(SubsetCounts):
    """A row of subsets.tsv."""

    subset: str
    estimator: str


class SubsetsSummary(TypedDict):
    """The column of `--by`, and a row for each of its labels and each estimator."""

    column: str
    subsets: list[SubsetRow]


class GeneSetCounts(TypedDict):
    """The file of `--gene-sets`, its sets that were judged, and the calls that they got."""

    source: str
    sets: int
    calls: int
    sham_calls: int


class Modules(TypedDict):
    """The column of `--modules`, if any, and the number of groups taken to err independently."""

    column: str | None
    count: int


class Finding(TypedDict):
    """The outcome of one check: its title, its status, and sentences that explain it."""

    check: str
    status: CheckStatus
    text: str


class StepWarning(TypedDict):
    """A warning, and the step that gave it: "zscore", "fit" or "evaluate"."""

    source: str
    text: str


class CrossFitPart(TypedDict, total=False):
    """The keys that only a cross-fit's summary has.

    Attributes:
        rotations: The replicates that each rotation hid.
        active_conditions: The real conditions that were found to have an effect.
    """

    rotations: list[list[str]]
    active_conditions: int


class SubsetsPart(TypedDict, total=False):
    """The key that a summary has only with `--by`."""

    by: SubsetsSummary


class DoseCounts(TypedDict):
    """What the dose curves of trends show.

    Attributes:
        curves: The pairs of a trend and a gene that have a curve.
        turning: Those that rise and then fall, or the reverse.
        turning_without_trend: Those among them whose trend is not called.
        points_of_departure: The trends that have one.
    """

    curves: int
    turning: int
    turning_without_trend: int
    points_of_departure: int


class Summary(CrossFitPart, SubsetsPart):
    """The result of `evaluate` in numbers and sentences.

    Attributes:
        estimator: The name of the first estimator, whose calls are the discoveries.
        calls: How many of those there are.
        promise: What share of them may be wrong, under which assumptions, and how that is known.
        scores: The name of the scores file.
        conditions: The number of real conditions. `shams` counts the others.
        sham_action: Whether the calls had to stand out from the shams.
        judged_genes: How many of the `genes` could be called in at least one condition.
        estimators: Every estimator by name, the raw mean last.
        findings: What the checks found. That of the shams comes first.
        answer: The result in one sentence.
        why_empty: Why there are no calls, or None if there are some.
        gene_sets: What `--gene-sets` found, if it was given.
        by_gene: The same for the genes as sets of guides, if the features are guides.
        contrast: What "up" means, if the scores are contrasts.
        doses: What their dose curves show, if they are trends.
        files: The files of the folder. Only summary.json has this key.
    """

    format_version: int
    version: str
    estimator: str
    rule: RuleName
    target: float
    confidence: float
    calls: int
    promise: str
    scores: str
    train_replicates: list[str]
    holdout_replicates: list[str]
    conditions: int
    shams: int
    sham_action: ShamAction
    genes: int
    judged_genes: int
    min_support: float
    min_effect: float
    modules: Modules
    estimators: dict[str, EstimatorSummary]
    findings: list[Finding]
    answer: str
    why_empty: str | None
    warnings: list[StepWarning]
    gene_sets: NotRequired[GeneSetCounts]
    by_gene: NotRequired[GeneSetCounts]
    contrast: NotRequired[str]
    doses: NotRequired[DoseCounts]
    files: NotRequired[list[str]]
