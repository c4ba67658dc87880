"""The formats of the table of all pairs. The command line reads this, so it imports no numpy."""

from typing import Literal

LongTableFormat = Literal["parquet", "tsv"]
# The name of the file in each format.
LONG_TABLES: dict[LongTableFormat, str] = {
    "parquet": "all_pairs.parquet",
    "tsv": "all_pairs.tsv.gz",
}
