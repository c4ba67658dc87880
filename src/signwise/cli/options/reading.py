"""The options of `signwise zscore` that say how to read the input. `info` takes some too."""

from pathlib import Path
from typing import Annotated

from signwise.cli.shared import flag, option

_READING = "Reading the input"

Layer = Annotated[
    str | None,
    option(
        "NAME",
        "Read this layer, or raw, in place of X. In count files it picks a column, such as "
        "STAR's forward or reverse.",
        panel=_READING,
    ),
]
Modality = Annotated[
    str | None,
    option(
        "NAME",
        "Score this modality of an h5mu, or this feature type, such as 'Antibody Capture'; "
        "write all for every type. The default is gene expression.",
        panel=_READING,
    ),
]
GeneColumn = Annotated[
    str | None,
    option(
        "COL",
        "Name the genes by this annotation, such as their symbols, in place of their ids. "
        "In a long table, this is the column of genes.",
        panel=_READING,
    ),
]
GenesIn = Annotated[
    str | None,
    option(
        "rows|columns",
        "Say whether the genes are a table's rows or its columns. By default, the ids in the "
        "sample sheet tell which side holds the samples.",
        panel=_READING,
    ),
]
Annotation = Annotated[
    list[str] | None,
    option(
        "COL",
        "Name a table's column that holds numbers and is not a gene, such as the dose. The "
        "option can be repeated.",
        panel=_READING,
    ),
]
MetadataKey = Annotated[
    list[str] | None,
    option(
        "COL",
        "Name the sample sheet's column of ids. Repeat the option for a key such as plate and "
        "barcode. By default, the columns that match best are used.",
        panel=_READING,
    ),
]
SampleColumn = Annotated[
    list[str] | None,
    option(
        "COL",
        "Join the sample sheet on this column of the input, or on @file or @id, in place of "
        "the sample ids. Repeat the option for a key such as plate and well. In a long table, "
        "this is the column of samples.",
        panel=_READING,
    ),
]
ValueColumn = Annotated[
    str | None,
    option(
        "COL",
        "Name the column of values in a long table, which has a row for each sample and gene. "
        "The exports of Olink, DIA-NN, Spectronaut and qPCR software are recognised without it.",
        panel=_READING,
    ),
]
Block = Annotated[
    str | None,
    option(
        "PATTERN",
        "Read the values from the columns with this title, in which * stands for the sample, as "
        "in 'LFQ intensity *'. By default, the ids in the sample sheet tell.",
        panel=_READING,
    ),
]
Missing = Annotated[
    list[float] | None,
    option(
        "NUMBER",
        "Read this number, such as 0 or 999, as not measured. The option can be repeated.",
        panel=_READING,
    ),
]
Ct = Annotated[
    bool,
    flag(
        "--ct",
        "Read the values as qPCR's Ct, of which one more is half the RNA. Effects are then log2 "
        "fold changes of the RNA.",
        panel=_READING,
    ),
]
Transcripts = Annotated[
    Path | None,
    option(
        "TABLE",
        "Sum the counts of transcripts to genes, by this table of transcripts and their genes.",
        panel=_READING,
    ),
]
