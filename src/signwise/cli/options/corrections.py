"""The options of `signwise zscore` that correct, or check, for what is not the treatment."""

from typing import Annotated

import typer

from signwise.cli.shared import flag, option

_CORRECTING = "Correcting for what is not the treatment"
_SHAMS = "Sham treatments, as a check"

LibrarySize = Annotated[
    str | None,
    option(
        "NAME|COL",
        "Divide each sample's counts by a size that a few genes cannot move (stable), by "
        "their sum (sum), by DESeq2's size factor (median-ratio), by nothing (none), or by "
        "this column. The default is stable for single cells and with --log-cpm, and "
        "otherwise none.",
        panel=_CORRECTING,
    ),
]
SizeGenes = Annotated[
    str | None,
    option(
        "FILE|PATTERN",
        "Take the library size, or the centre of values that are not counts, from these "
        "spike-ins or housekeeping genes alone, and do not score them. Give a list of genes, "
        "or a pattern such as '^ERCC-'.",
        panel=_CORRECTING,
    ),
]
Log = Annotated[
    bool,
    flag(
        "--log",
        "Take the log2 of values that are not counts, such as intensities.",
        panel=_CORRECTING,
    ),
]
Centre = Annotated[
    bool,
    flag(
        "--centre",
        "Subtract from each sample its median shift over the genes. This evens out the "
        "loading of values that are not counts.",
        panel=_CORRECTING,
    ),
]
Well = Annotated[
    list[str] | None,
    option(
        "COL",
        "Name the column of wells, such as A01, to correct for the place on the plate. If "
        "the row and the column are two columns, give the option twice, in that order. Every "
        "control place also becomes a sham, scored against the other controls, so that none is "
        "used up.",
        panel=_CORRECTING,
    ),
]
Plate = Annotated[
    str | None,
    option(
        "COL",
        "Name the column of plates for --well, or write @file. By default, a plate is one "
        "replicate, context and batch.",
        panel=_CORRECTING,
    ),
]
Covariate = Annotated[
    list[str] | None,
    option(
        "COL",
        "Adjust for this column of numbers or labels, such as the RIN, the sex or the "
        "mitochondrial share. The option can be repeated.",
        panel=_CORRECTING,
    ),
]
Sham = Annotated[
    int | None,
    option(
        "N",
        "Set N sham treatments aside from the controls, in place of the shams that --well or "
        "--sham-column would give. Shams should get no calls. Write 0 for none at all.",
        panel=_SHAMS,
    ),
]
ShamColumn = Annotated[
    str | None,
    option(
        "COL",
        "Name the column of control guides or wells. Every control label becomes a sham, scored "
        "against the other controls, so that none is used up. With --pseudobulk, a third of the "
        "labels are set aside instead.",
        panel=_SHAMS,
    ),
]
ShamSeed = Annotated[
    int,
    typer.Option(
        metavar="N",
        min=0,
        help="Seed the random choice of the shams with this number.",
        rich_help_panel=_SHAMS,
    ),
]
