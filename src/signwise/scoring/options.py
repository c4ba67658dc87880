"""The options that decide what the z-scores are. All of them are recorded with the result."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from signwise.io.labels import as_list
from signwise.io.screens.screen import FILE_COLUMN
from signwise.runtime.errors import InputError, require_at_least, require_choice
from signwise.scoring.catalogue import METHODS, Method, MethodName

logger = logging.getLogger(__name__)

MIN_CELLS = 10
Multiple = Literal["drop", "combine", "each"]
Reference = Literal["controls", "plate"]
FOR_WELLS = "For bulk wells, use --method difference, with --log-cpm if they are counts."


@dataclass
class ScoreOptions:
    """The keywords of `zscore`. A `library_size` or `reference` of None becomes its default."""

    treatment: list[str]
    control: list[str]
    control_column: str | None
    replicate: str | None
    replicate_pattern: str | None
    context: list[str]
    batch: str | None
    method: MethodName
    library_size: str | None
    log_cpm: bool
    reference: Reference | None
    layer: str | None
    min_cells: int
    min_depth: float
    where: list[str]
    top_genes: int | None
    sham: int | None
    sham_column: str | None
    seed: int
    pseudobulk: bool
    separator: str | None
    multiple: Multiple | None
    # A file, a pattern, or the names themselves.
    size_genes: str | list[str] | None = None
    log: bool = False
    centre: bool = False
    well: list[str] = field(default_factory=list)
    plate: str | None = None
    covariate: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_choice("--method", self.method, list(METHODS))
        if self.multiple is not None:
            require_choice("--multiple", self.multiple, get_args(Multiple))
        if not self.library_size:
            self.library_size = "stable" if self.ranked or self.log_cpm else "none"
        self.centre |= self.size_genes is not None and not self.counts and not self.cells
        if self.each:
            self.reference = self.reference or "controls"
        self.reference = self.reference or ("controls" if self.control else "plate")
        require_choice("--reference", self.reference, get_args(Reference))
        require_at_least("--min-cells", self.min_cells, 1)
        require_at_least("--min-depth", self.min_depth, 0)
        for option, value in (("--top-genes", self.top_genes), ("--sham", self.sham)):
            require_at_least(option, 1 if value is None else value, 1)
        for broken, message in [*self._cell_rules(), *self._rules(), *self._adjustment_rules()]:
            if broken:
                raise InputError(message)
        try:
            re.compile(self.replicate_pattern or "")
        except re.error as error:
            raise InputError(f"--replicate-pattern is no regular expression: {error}.") from error

    def warn_about_unused(self) -> None:
        if not self.cells and self.min_cells not in (1, MIN_CELLS):
            logger.warning(f"--min-cells is ignored, since --method {self.method} scores wells.")

    def _cell_rules(self) -> list[tuple[object, str]]:
        return [
            (
                self.separator and not self.multiple,
                "Say what to do with a sample that has several perturbations, with --multiple: "
                "drop, combine or each.",
            ),
            (
                self.multiple and not self.separator,
                "--multiple needs the text between the perturbations, such as --separator '|'.",
            ),
            (
                self.each and (self.pseudobulk or not self.ranked),
                "--multiple each is a rank test of single cells. Drop --method, --log-cpm and "
                "--pseudobulk, or use --multiple combine.",
            ),
            (
                self.each and (len(self.treatment) > 1 or self.control_column),
                "--multiple each takes one --treatment column, which also holds any control "
                "guides. Pass other columns as --context, and drop --control-column.",
            ),
            (
                self.each and (self.sham_column or (self.sham and not self.control)),
                "With --multiple each, shams are control guides: name those with --control, ask "
                "for --sham N, and drop --sham-column.",
            ),
            (
                self.pseudobulk
                and not self.takes_one_control
                and not (self.needs_spread and self.reference == "plate"),
                "--pseudobulk sums the controls into one sample. Use it with --method difference, "
                "and with --log-cpm for counts.",
            ),
            (
                self.ranked and self.library_size == "median-ratio",
                "--library-size median-ratio needs bulk samples. Add --method difference "
                "--log-cpm and, for single cells, --pseudobulk.",
            ),
        ]

    def _rules(self) -> list[tuple[object, str]]:
        shams = self.sham or self.sham_column
        scaled = self.log_cpm or self.library_size != "none" or self.min_depth
        design = [*self.treatment, *self.context, *as_list(self.replicate), *as_list(self.batch)]
        return [
            (not self.treatment, "Name the column that says what was applied, with --treatment."),
            (
                self.ranked and not self.control and not self.each,
                "The rank test needs control cells: name their label with --control. If each cell "
                f"lists several guides, use --separator with --multiple each. {FOR_WELLS}",
            ),
            (
                self.cells and not self.replicate,
                "Name the column of replicates with --replicate, or pass one file per replicate "
                f"with --replicate {FILE_COLUMN}.{f' {FOR_WELLS}' if self.ranked else ''}",
            ),
            (
                not (self.control or self.each)
                and (shams or self.control_column or self.reference != "plate"),
                "Shams, --control-column and --reference controls need a --control label.",
            ),
            (
                self.replicate_pattern and not self.replicate,
                "--replicate-pattern needs --replicate.",
            ),
            (
                self.ranked and (self.log_cpm or self.reference == "plate"),
                "--log-cpm and --reference are for bulk wells. Add --method difference, or drop "
                "them.",
            ),
            (
                self.log_cpm and self.library_size == "none",
                "--log-cpm needs a --library-size. If the values are not counts, drop --log-cpm.",
            ),
            (
                self.precomputed and scaled,
                "Precomputed z-scores are not scaled. Drop --library-size, --log-cpm, --min-depth.",
            ),
            (
                len(set(design))
                < len(design) - (self.batch is not None and self.batch == self.replicate),
                "A column can be only one of --treatment, --context, --replicate and --batch.",
            ),
            (
                any("=" not in clause for clause in self.where),
                "Write --where as COLUMN=VALUE or COLUMN!=VALUE, such as --where cell_line=A549.",
            ),
        ]

    def _adjustment_rules(self) -> list[tuple[object, str]]:
        sized = self.size_genes is not None
        adjusted = sized or self.log or self.centre or self.well or self.covariate
        matched = [*self.treatment, *self.context, self.replicate, self.batch]
        return [
            (
                self.precomputed and adjusted,
                "Precomputed z-scores are taken as they are. Drop --size-genes, --log, --centre, "
                "--well and --covariate.",
            ),
            (
                self.cells and (self.log or self.centre),
                "--log and --centre are for bulk wells. Add --method difference without "
                "--pseudobulk, or drop them.",
            ),
            (
                self.counts and (self.log or self.centre),
                "--log and --centre are for values that are not counts. Drop them and use "
                "--log-cpm for counts; or else drop --log-cpm and --library-size.",
            ),
            (
                sized and not self.centre and self.library_size not in ("stable", "median-ratio"),
                "--size-genes and --library-size are two ways to say what the counts are divided "
                "by. Drop one of them.",
            ),
            (
                self.well and self.cells,
                "--well is for inputs with one sample in each well. Drop it or, for single cells, "
                "name the plate's row or column with --covariate.",
            ),
            (self.plate and not self.well, "--plate needs the column of wells. Add --well."),
            (
                len(self.well) > 2,
                "--well names one column of wells such as A01, or the row and then the column.",
            ),
            *(
                (
                    column in matched,
                    f"The covariate {column!r} is also the treatment, context, replicate or batch, "
                    "and can be only one of these. Drop that --covariate.",
                )
                for column in self.covariate
            ),
        ]

    @property
    def traits(self) -> Method:
        return METHODS[self.method]

    @property
    def ranked(self) -> bool:
        return self.traits.ranks_cells

    @property
    def precomputed(self) -> bool:
        """Whether the values are scores already, and meet no controls."""
        return self.traits.least_controls == 0

    @property
    def takes_one_control(self) -> bool:
        """Whether the method scores wells, and one control well is enough."""
        return not self.ranked and self.traits.least_controls == 1

    @property
    def needs_spread(self) -> bool:
        """Whether the method divides by the spread of each batch's reference wells."""
        return self.traits.least_controls > 1

    @property
    def cells(self) -> bool:
        """Whether the input's samples are single cells."""
        return self.ranked or self.pseudobulk

    @property
    def each(self) -> bool:
        return self.multiple == "each"

    @property
    def counts(self) -> bool:
        """Told from the options alone: the values of one replicate must not decide for another."""
        return self.library_size != "none"

    @property
    def summed(self) -> bool:
        """Whether the library size is computed from the values."""
        return self.library_size in ("stable", "sum", "median-ratio")

    @property
    def evens_depth(self) -> bool:
        """Whether counts are corrected for what depth alone does. Sums keep the plain formulas."""
        return self.counts and self.library_size != "sum"

    @property
    def effect_layer(self) -> str:
        return "log2_fold_change" if self.counts or self.log else "difference"

    @property
    def least_reference(self) -> int:
        """The fewest samples that a stratum's reference may have."""
        return max(self.traits.least_controls, 2 if self.reference == "plate" else 1)

    @property
    def unit(self) -> str:
        return "cell" if self.cells else "well"

    @property
    def least_samples(self) -> int:
        return self.min_cells if self.cells else 1

    @property
    def size_column(self) -> str | None:
        return self.library_size if self.counts and not self.summed else None

    @property
    def filters(self) -> dict[str, list[str]]:
        """Values for one column are alternatives; different columns must all match."""
        return self._clauses(negated=False)

    @property
    def exclusions(self) -> dict[str, list[str]]:
        """The labels that `--where COLUMN!=VALUE` leaves out."""
        return self._clauses(negated=True)

    def _clauses(self, *, negated: bool) -> dict[str, list[str]]:
        values: dict[str, list[str]] = {}
        for clause in self.where:
            column, _, value = clause.partition("=")
            if column.endswith("!") == negated:
                values.setdefault(column.removesuffix("!").strip(), []).append(value)
        return values

    @property
    def named_columns(self) -> list[str]:
        single = self.control_column, self.replicate, self.batch, self.size_column, self.sham_column
        filtered = *self.filters, *self.exclusions
        adjusted = *self.well, *as_list(self.plate), *self.covariate
        return [*self.treatment, *self.context, *filter(None, single), *filtered, *adjusted]


def where_clauses(where: Any) -> list[str]:
    """Python callers may pass a mapping from column to value or values."""
    if isinstance(where, Mapping):
        for column in (column for column, given in where.items() if not as_list(given)):
            logger.warning(
                f"`where` lists no value for {column!r}, so no sample is left out "
                "for its label there."
            )
        return [f"{column}={value}" for column, given in where.items() for value in as_list(given)]
    return as_list(where)
