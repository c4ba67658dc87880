"""Turn the two R files of the Papalexi screen into one h5ad of cells."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from anndata import AnnData
from scipy import sparse


def convert(screen: Path, covariates: Path) -> AnnData:
    data, cells = _only_object(screen), _only_object(covariates)
    counts, genes = _cells_in_rows(data["response_matrix"])
    guide_counts, guides = _cells_in_rows(data["grna_matrix"])
    replicate = data["extra_covariates"]["bio_rep"].astype(str).tolist()
    # Neither file has barcodes, so they can only be joined by position.
    if replicate != cells["bio_rep"].astype(str).tolist():
        raise SystemExit(f"{screen} and {covariates} do not list the same cells in one order.")
    # The authors' assignments are not in the files: a cell gets its most abundant guide.
    guide = guides[guide_counts.toarray().argmax(axis=1)]
    targets = data["grna_target_data_frame"].astype(str).set_index("grna_id")["grna_target"]
    obs = pd.DataFrame(
        {
            "guide": pd.Categorical(guide),
            "target": pd.Categorical(targets[guide].to_numpy(object)),
            "bio_rep": pd.Categorical(replicate),
            "total_umis": cells["response_n_umis"].to_numpy(np.int64),
        },
        index=[f"cell{i}" for i in range(len(guide))],
    )
    return AnnData(counts, obs=obs, var=pd.DataFrame(index=genes))


def _only_object(path: Path) -> Any:
    with warnings.catch_warnings():
        # rdata has no class for R's sparse matrices, and hands over their slots instead.
        warnings.filterwarnings("ignore", "Missing constructor")
        (value,) = rdata.read_rda(path, default_encoding="utf-8").values()
    return value


def _cells_in_rows(triplets: Any) -> tuple[sparse.csr_matrix, np.ndarray]:
    """R's dgTMatrix of features x cells, transposed, and the names of its features."""
    entries = triplets.x.astype(np.int32), (triplets.j, triplets.i)
    return sparse.csr_matrix(entries, shape=triplets.Dim[::-1]), triplets.Dimnames[0].astype(object)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("screen", "covariates", "output"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    args.output.parent.mkdir(parents=True, exist_ok=True)
    convert(args.screen, args.covariates).write_h5ad(args.output)
