"""Add the column `guide`: 0 for each gene's first guide, 1 for its second.

`fit --fold gene` needs the same guide labels under every gene, which `guide_id` does not give.
"""

import argparse
from pathlib import Path

import pandas as pd


def numbered(cells: pd.DataFrame) -> pd.DataFrame:
    number = cells.groupby("gene")["guide_id"].rank(method="dense") - 1
    return cells.assign(guide=number.astype("Int64"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path, help="CSV or TSV, with the barcodes first")
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    separator = "," if ".csv" in args.cells.suffixes else "\t"
    table = pd.read_csv(args.cells, sep=separator, index_col=0)
    if missing := {"gene", "guide_id"} - set(table):
        parser.error(f"{args.cells} has no column {' or '.join(sorted(missing))}.")
    args.output.parent.mkdir(parents=True, exist_ok=True)
    numbered(table).to_csv(args.output, sep="\t", index_label="barcode")
