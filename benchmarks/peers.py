"""The peers, each doing the same job from file to result: peers.py NAME IN OUT."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

THREADS = 2


def replicates(path: str) -> Iterator[Any]:
    """Each replicate's cells, divided by their library size."""
    import anndata

    screen = anndata.read_h5ad(path)
    totals = np.asarray(screen.X.sum(axis=1)).ravel()
    screen.X.data /= np.repeat(totals, np.diff(screen.X.indptr))
    for name in screen.obs["replicate"].cat.categories:
        own = (screen.obs["replicate"] == name).to_numpy()
        yield anndata.AnnData(screen.X[own], obs=screen.obs[own], var=screen.var)


def illico(path: str) -> Iterator[np.ndarray]:
    from illico import asymptotic_wilcoxon

    for cells in replicates(path):
        table = asymptotic_wilcoxon(
            cells, False, "treatment", "control", n_threads=THREADS, use_continuity=False
        )
        yield table["z_score"].to_numpy()


def hpdex(path: str) -> Iterator[np.ndarray]:
    from hpdex import parallel_differential_expression

    for cells in replicates(path):
        table = parallel_differential_expression(
            cells, "treatment", "control", threads=THREADS, show_progress=False, use_umi_fc=False
        )
        yield table["p_value"].to_numpy()


def pdex(path: str) -> Iterator[np.ndarray]:
    from pdex import pdex

    for cells in replicates(path):
        table = pdex(cells, "treatment", reference="control", threads=THREADS, is_log1p=False)
        yield table["p_value"].to_numpy()


def scanpy(path: str) -> Iterator[np.ndarray]:
    import scanpy

    scanpy.settings.n_jobs = THREADS
    for cells in replicates(path):
        options = {"reference": "control", "method": "wilcoxon", "tie_correct": True}
        scanpy.tl.rank_genes_groups(cells, "treatment", **options)
        yield np.array(cells.uns["rank_genes_groups"]["scores"].tolist())


def pydeseq2(path: str) -> Iterator[np.ndarray]:
    """One model of bulk wells, and a Wald test of each drug and dose against the vehicle."""
    import anndata
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    wells = anndata.read_h5ad(path)
    wells.obs["condition"] = wells.obs["drug"].astype(str) + "_" + wells.obs["dose"].astype(str)
    model = DeseqDataSet(adata=wells, design="~replicate + condition", n_cpus=THREADS, quiet=True)
    model.deseq2()
    for condition in sorted(set(wells.obs["condition"]) - {"vehicle_0"}):
        test = DeseqStats(model, ["condition", condition, "vehicle_0"], n_cpus=THREADS, quiet=True)
        test.summary()
        yield test.results_df["padj"].to_numpy()


def reading(path: str) -> Iterator[np.ndarray]:
    """Only loads the matrix, with h5py."""
    import h5py

    with h5py.File(path) as file:
        yield np.array([len(file["X"][part][:]) for part in ("data", "indices", "indptr")])


if __name__ == "__main__":
    name, source, output = sys.argv[1:]
    peers = {peer.__name__: peer for peer in (illico, hpdex, pdex, scanpy, pydeseq2, reading)}
    np.savez(output, *peers[name](source))
