"""The options that decide what the z-scores are. All of them are recorded with the result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from signwise.errors import InputError, require_at_least, require_choice
from signwise.io.labels import as_list

METHODS = ("mann-whitney", "robust", "difference", "precomputed")
# Any column option also takes these two: a sample's file name, and its own id.
FILE_COLUMN = "@file"
ID_COLUMN = "@id"


@dataclass
class ScoreOptions:
    treatment: list[str]
    control: list[str]
    control_column: str | None
    replicate: str | None
    replicate_pattern: str | None
    context: list[str]
    batch: str | None
    method: str
    library_size: str
    log_cpm: bool
    reference: str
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
    multiple: str | None

    def __post_init__(self) -> None:
        require_choice("--method", self.method, METHODS)
        self.library_size = self.library_size or ("sum" if self.cells or self.log_cpm else "none")
        self.reference = self.reference or ("controls" if self.control else "plate")
        require_choice("--reference", self.reference, ("controls", "plate"))
        require_at_least("--min-cells", self.min_cells, 1)
        require_at_least("--min-depth", self.min_depth, 0)
        for option, value in (("--top-genes", self.top_genes), ("--sham", self.sham)):
            require_at_least(option, 1 if value is None else value, 1)
        for broken, message in self._rules():
            if broken:
                raise InputError(message)
        try:
            re.compile(self.replicate_pattern or "")
        except re.error as error:
            raise InputError(f"--replicate-pattern is no regular expression: {error}.") from error

    def _rules(self) -> list[tuple[object, str]]:
        shams = self.sham or self.sham_column
        scaled = self.log_cpm or self.library_size != "none" or self.min_depth
        design = [*self.treatment, *self.context, *as_list(self.replicate), *as_list(self.batch)]
        return [
            (not self.treatment, "Name the column that says what was applied, with --treatment."),
            (
                self.cells and not self.control,
                "The rank test needs control cells: name their label with --control. For bulk "
                "wells, use --method robust.",
            ),
            (
                self.cells and not self.replicate,
                "Name the column of replicates with --replicate, or pass one file per replicate "
                f"with --replicate {FILE_COLUMN}.",
            ),
            (
                not self.control and (shams or self.control_column or self.reference != "plate"),
                "Shams, --control-column and --reference controls need a --control label.",
            ),
            (
                self.replicate_pattern and not self.replicate,
                "--replicate-pattern needs --replicate.",
            ),
            (
                self.cells and (self.log_cpm or self.reference == "plate"),
                "--log-cpm and --reference are for bulk wells. Add --method robust, or drop them.",
            ),
            (self.log_cpm and self.library_size == "none", "--log-cpm needs a --library-size."),
            (
                self.method == "precomputed" and scaled,
                "Precomputed z-scores are not scaled. Drop --library-size, --log-cpm, --min-depth.",
            ),
            (
                len(set(design))
                < len(design) - (self.batch is not None and self.batch == self.replicate),
                "A column can be only one of --treatment, --context, --replicate and --batch.",
            ),
            (
                any("=" not in clause for clause in self.where),
                "Write --where as COLUMN=VALUE, such as --where cell_line=A549.",
            ),
        ]

    @property
    def cells(self) -> bool:
        return self.method == "mann-whitney"

    @property
    def unit(self) -> str:
        return "cell" if self.cells else "well"

    @property
    def least_samples(self) -> int:
        return self.min_cells if self.cells else 1

    @property
    def size_column(self) -> str | None:
        return None if self.library_size in ("sum", "none") else self.library_size

    @property
    def filters(self) -> dict[str, list[str]]:
        """Values for one column are alternatives; different columns must all match."""
        wanted: dict[str, list[str]] = {}
        for clause in self.where:
            column, _, value = clause.partition("=")
            wanted.setdefault(column.strip(), []).append(value)
        return wanted

    @property
    def named_columns(self) -> list[str]:
        single = self.control_column, self.replicate, self.batch, self.size_column, self.sham_column
        return [*self.treatment, *self.context, *filter(None, single), *self.filters]


def where_clauses(where: Any) -> list[str]:
    """Python callers may pass a mapping from column to value or values."""
    if isinstance(where, Mapping):
        return [f"{column}={value}" for column, given in where.items() for value in as_list(given)]
    return as_list(where)
