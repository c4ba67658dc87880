"""Turn the published tables of log2(1 + CPM), one for each chemical, into one h5ad of counts."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData, concat


def convert(path: Path) -> AnnData:
    """The table has a column for each rat. Its first row holds the doses, and the others probes."""
    table = pd.read_csv(path, sep="\t", index_col=0).T.add_prefix(f"{path.stem}_", axis=0)
    dose, per_million = table.iloc[:, 0], np.exp2(table.iloc[:, 1:]) - 1
    # A rat's least value above zero is one read.
    counts = per_million.div(per_million[per_million > 0].min(axis=1), axis=0)
    if (counts - counts.round()).abs().max(axis=None) > 0.1:
        raise SystemExit(f"The values of {path} do not lead back to whole counts.")
    chemical = path.stem.removesuffix("_Liver")
    obs = pd.DataFrame({"batch": chemical, "dose": dose})
    obs["treatment"] = np.where(dose == 0, "control", chemical)
    obs["replicate"] = (dose.groupby(dose).cumcount() + 1).astype(str)
    return AnnData(counts.round().astype(np.int32).rename_axis(columns=None), obs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, nargs="+")
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    args.output.parent.mkdir(parents=True, exist_ok=True)
    concat([convert(path) for path in args.tables]).write_h5ad(args.output)
