"""The options that decide what the z-scores are. All of them are recorded with the result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from signwise.io.labels import as_list
from signwise.io.screens.screen import FILE_COLUMN
from signwise.io.stored.scores import DIFFERENCE, FOLD_CHANGE
from signwise.runtime.messages import InputError, flag, require_at_least, require_choice, warn
from signwise.scoring.catalogue import METHODS, Method, MethodName

MIN_CELLS = 10
Multiple = Literal["drop", "combine", "each"]
Reference = Literal["controls", "plate"]
FOR_WELLS = (
    f"For bulk wells, use {flag('method', 'difference')}, with {flag('log_cpm', True)} if they are "
    "counts."
)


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
    # The keyword `unit`.
    unit_column: str | None = None
    unpaired: bool = False
    ct: bool = False

    def __post_init__(self) -> None:
        require_choice(flag("method"), self.method, list(METHODS))
        if self.multiple is not None:
            require_choice(flag("multiple"), self.multiple, get_args(Multiple))
        if not self.library_size:
            self.library_size = "stable" if self.ranked or self.log_cpm else "none"
        # A Ct is read as the amount that it stands for.
        self.log |= self.ct
        self.centre |= self.size_genes is not None and not self.counts and not self.cells
        if self.each:
            self.reference = self.reference or "controls"
        self.reference = self.reference or ("controls" if self.control else "plate")
        require_choice(flag("reference"), self.reference, get_args(Reference))
        require_at_least(flag("min_cells"), self.min_cells, 1)
        require_at_least(flag("min_depth"), self.min_depth, 0)
        require_at_least(flag("top_genes"), 1 if self.top_genes is None else self.top_genes, 1)
        require_at_least(flag("sham"), self.sham or 0, 0)
        if self.sham == 0:
            self.sham_column = None
        for broken, message in [*self._cell_rules(), *self._rules(), *self._adjustment_rules()]:
            if broken:
                raise InputError(message)
        try:
            re.compile(self.replicate_pattern or "")
        except re.error as error:
            raise InputError(
                f"{flag('replicate_pattern')} is no regular expression: {error}."
            ) from error

    def warn_about_unused(self) -> None:
        if not self.cells and self.min_cells not in (1, MIN_CELLS):
            warn(
                f"{flag('min_cells')} is ignored, since {flag('method', self.method)} scores wells."
            )

    def _cell_rules(self) -> list[tuple[object, str]]:
        return [
            (
                self.separator and not self.multiple,
                "Say what to do with a sample that has several perturbations, with "
                f"{flag('multiple')}: drop, combine or each.",
            ),
            (
                self.each and (self.pseudobulk or not self.ranked),
                f"{flag('multiple', 'each')} is a rank test of single cells. Drop "
                f"{flag('method')}, {flag('log_cpm', True)} and {flag('pseudobulk', True)}, or use "
                f"{flag('multiple', 'combine')}.",
            ),
            (
                self.each and (len(self.treatment) > 1 or self.control_column),
                f"{flag('multiple', 'each')} takes one {flag('treatment')} column, which also "
                f"holds any control guides. Pass other columns as {flag('context')}, and drop "
                f"{flag('control_column')}.",
            ),
            (
                self.each and (self.sham_column or (self.sham and not self.control)),
                f"With {flag('multiple', 'each')}, shams are control guides: name those with "
                f"{flag('control')}, give their number with {flag('sham')}, and drop "
                f"{flag('sham_column')}.",
            ),
            (
                self.pseudobulk
                and not self.takes_one_control
                and not (self.needs_spread and self.reference == "plate"),
                f"{flag('pseudobulk', True)} sums the controls into one sample. Use it with "
                f"{flag('method', 'difference')}, and with {flag('log_cpm', True)} for counts.",
            ),
            (
                self.ranked and self.library_size == "median-ratio",
                f"{flag('library_size', 'median-ratio')} needs bulk samples. Add "
                f"{flag('method', 'difference')} {flag('log_cpm', True)} and, for single cells, "
                f"{flag('pseudobulk', True)}.",
            ),
        ]

    def _rules(self) -> list[tuple[object, str]]:
        shams = self.sham or self.sham_column
        scaled = self.log_cpm or self.library_size != "none" or self.min_depth
        design = [*self.treatment, *self.context, *as_list(self.replicate), *as_list(self.batch)]
        return [
            (
                not self.treatment,
                f"Name the column that says what was applied, with {flag('treatment')}.",
            ),
            (
                self.ranked and not self.control and not self.each,
                f"The rank test needs control cells: name their label with {flag('control')}. If "
                f"each cell lists several guides, use {flag('separator')} with "
                f"{flag('multiple', 'each')}. {FOR_WELLS}",
            ),
            (
                self.unpaired and (self.cells or self.replicate),
                f"{flag('unpaired', True)} is for bulk samples that no replicate pairs, and it "
                f"numbers them itself. Drop it, or else drop {flag('replicate')} for such samples.",
            ),
            (
                self.cells and not self.replicate,
                f"Name the column of replicates with {flag('replicate')}, or pass one file per "
                f"replicate with {flag('replicate', FILE_COLUMN)}." + f" {FOR_WELLS}" * self.ranked,
            ),
            (
                not (self.control or self.each)
                and (shams or self.control_column or self.reference != "plate"),
                f"Shams, {flag('control_column')} and {flag('reference', 'controls')} need a "
                f"{flag('control')} label.",
            ),
            (
                self.replicate_pattern and not self.replicate,
                f"{flag('replicate_pattern')} needs {flag('replicate')}.",
            ),
            (
                self.ranked and (self.log_cpm or self.reference == "plate"),
                f"{flag('log_cpm', True)} and {flag('reference')} are for bulk wells. Add "
                f"{flag('method', 'difference')}, or drop them.",
            ),
            (
                self.log_cpm and self.library_size == "none",
                f"{flag('log_cpm', True)} needs a {flag('library_size')}. If the values are not "
                f"counts, drop {flag('log_cpm', True)}.",
            ),
            (
                self.precomputed and scaled,
                f"Precomputed z-scores are not scaled. Drop {flag('library_size')}, "
                f"{flag('log_cpm', True)}, {flag('min_depth')}.",
            ),
            (
                len(set(design))
                < len(design) - (self.batch is not None and self.batch == self.replicate),
                f"A column can be only one of {flag('treatment')}, {flag('context')}, "
                f"{flag('replicate')} and {flag('batch')}.",
            ),
            (
                any("=" not in clause for clause in self.where),
                f"Write {flag('where')} as COLUMN=VALUE or COLUMN!=VALUE, such as "
                f"{flag('where', 'cell_line=A549')}.",
            ),
        ]

    def _adjustment_rules(self) -> list[tuple[object, str]]:
        sized = self.size_genes is not None
        adjusted = sized or self.log or self.centre or self.well or self.covariate
        matched = [*self.treatment, *self.context, self.replicate, self.batch]
        return [
            (
                self.ct and (self.cells or self.counts or self.precomputed),
                f"{flag('ct', True)} is for bulk samples without a library size. Use it with "
                f"{flag('method', 'difference')}, and name any reference genes with "
                f"{flag('size_genes')}.",
            ),
            (
                self.precomputed and adjusted,
                f"Precomputed z-scores are taken as they are. Drop {flag('size_genes')}, "
                f"{flag('log', True)}, {flag('centre', True)}, {flag('well')} and "
                f"{flag('covariate')}.",
            ),
            (
                self.cells and (self.log or self.centre),
                f"{flag('log', True)} and {flag('centre', True)} are for bulk wells. Add "
                f"{flag('method', 'difference')} without {flag('pseudobulk', True)}, or drop them.",
            ),
            (
                self.counts and (self.log or self.centre),
                f"{flag('log', True)} and {flag('centre', True)} are for values that are not "
                f"counts. Drop them and use {flag('log_cpm', True)} for counts; or else drop "
                f"{flag('log_cpm', True)} and {flag('library_size')}.",
            ),
            (
                sized and not self.centre and self.library_size not in ("stable", "median-ratio"),
                f"{flag('size_genes')} and {flag('library_size')} are two ways to say what the "
                "counts are divided by. Drop one of them.",
            ),
            (
                self.well and self.cells,
                f"{flag('well')} is for inputs with one sample in each well. Drop it or, for "
                f"single cells, name the plate's row or column with {flag('covariate')}.",
            ),
            (
                self.plate and not self.well,
                f"{flag('plate')} needs the column of wells. Add {flag('well')}.",
            ),
            (
                len(self.well) > 2,
                f"{flag('well')} names one column of wells such as A01, or the row and then the "
                "column.",
            ),
            *(
                (
                    column in matched,
                    f"The covariate {column!r} is also the treatment, context, replicate or batch, "
                    f"and can be only one of these. Drop that {flag('covariate')}.",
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
    def may_share_baseline(self) -> bool:
        """Whether replicates without controls may be compared with one common baseline."""
        is_plain = not (self.pseudobulk or self.unit_column or self.sham or self.sham_column)
        return self.takes_one_control and self.reference == "controls" and is_plain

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
    def corrects_depth(self) -> bool:
        """Whether counts are corrected for what depth alone does. Sums keep the plain formulas."""
        return self.counts and self.library_size != "sum"

    @property
    def effect_layer(self) -> str:
        return FOLD_CHANGE if self.counts or self.log else DIFFERENCE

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
        adjusted = *self.well, *as_list(self.plate), *self.covariate, *as_list(self.unit_column)
        return [*self.treatment, *self.context, *filter(None, single), *filtered, *adjusted]


def where_clauses(where: Any) -> list[str]:
    """Python callers may pass a mapping from column to value or values."""
    if isinstance(where, Mapping):
        for column in (column for column, given in where.items() if not as_list(given)):
            warn(
                f"`where` lists no value for {column!r}, so no sample is left out "
                "for its label there."
            )
        return [f"{column}={value}" for column, given in where.items() for value in as_list(given)]
    return as_list(where)
