"""`zscore` against its peers, under a memory budget, and as a screen grows: zscore.py [PART ...].

The parts are peers, slow_peers, reading, bounded and growing; all run by default. The simulated
screens take 17 GB under build/, and are kept for the next run.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, Run, paired, run
from scipy import sparse

BUDGET = 800_000_000
TIGHT = "--memory", BUDGET
CELLS_AT_ONCE = 5000
# The mean and the standard deviation of the genes' log means.
LOG_GENE_MEANS = {"narrow": (-2.1, 1.4), "wide": (-2.2, 1.6)}


def screen(cells: int, genes: int = 6000, treatments: int = 400, means: str = "narrow") -> Path:
    """Poisson counts, a fifth of them non-zero, as CSR; 10% controls and 2 replicates."""
    path = BUILD / f"{means}_{cells}_{genes}_{treatments}.h5ad"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    level = random.lognormal(*LOG_GENE_MEANS[means], genes)
    labels = np.char.add("t", random.integers(treatments, size=cells).astype(str))
    obs = pd.DataFrame(
        {
            "treatment": np.where(random.random(cells) < 0.1, "control", labels),
            "replicate": random.choice(["r1", "r2"], cells),
        },
        index=[f"cell{i}" for i in range(cells)],
        dtype="category",
    )

    def counts(start: int) -> sparse.csr_matrix:
        own = np.random.default_rng(start)
        depth = own.lognormal(0, 0.4, (min(CELLS_AT_ONCE, cells - start), 1))
        return sparse.csr_matrix(own.poisson(depth * level).astype(np.float32))

    partial = path.with_suffix(".partial")
    var = pd.DataFrame(index=[f"gene{i}" for i in range(genes)])
    anndata.AnnData(obs=obs, var=var).write_h5ad(partial)
    with h5py.File(partial, "r+") as file, ThreadPoolExecutor(2) as pool:
        anndata.io.write_elem(file, "X", counts(0))
        matrix = anndata.io.sparse_dataset(file["X"])
        for block in pool.map(counts, range(CELLS_AT_ONCE, cells, CELLS_AT_ONCE)):
            matrix.append(block)
    return partial.rename(path)


def gzipped(source: Path) -> Path:
    """The same screen as anndata writes it with compression="gzip"."""
    path = source.with_stem(f"{source.stem}_gzip")
    if not path.exists():
        partial = path.with_suffix(".partial")
        anndata.read_h5ad(source).write_h5ad(partial, compression="gzip")
        partial.rename(path)
    return path


def ours(path: Path, *options: object, output: str = "z.h5ad", repeats: int = 1) -> Run:
    design = "--treatment treatment --control control --replicate replicate --threads 2".split()  # noqa: SIM905
    command = "zscore", path, "-o", BUILD / output, *design, "--scratch", BUILD, *options
    return run(*SIGNWISE, *command, repeats=repeats)


def timer(path: Path, *options: object) -> Callable[[], float]:
    return lambda: ours(path, *options).seconds


def peer(name: str, path: Path) -> Callable[[], float]:
    if name != "reading" and not find_spec(name):
        sys.exit(f"{name} is not installed: pip install '.[bench]'")
    command = sys.executable, Path(__file__).with_name("peers.py"), name, path
    return lambda: run(*command, BUILD / f"{name}.npz", repeats=1).seconds


def stored_values(path: Path) -> int:
    with h5py.File(path) as file:
        return len(file["X/data"])


def peers(results: Results) -> None:
    lowest = float("inf")
    for means in LOG_GENE_MEANS:
        path = screen(100_000, means=means)
        ours(path)  # Compiles the kernels, and brings the file into the page cache.
        for name in ("illico", "hpdex"):
            times = paired(peer(name, path), timer(path))
            results.add(f"times as fast as {name}, {means} screen", times.ratio, times.detail)
            lowest = min(lowest, times.ratio)
    results.add("times as fast as the faster peer, on the worse screen", lowest, least=8)


def slow_peers(results: Results) -> None:
    path = screen(20_000, 2000, 100)
    ours(path)
    for name in ("pdex", "scanpy"):
        times = paired(peer(name, path), timer(path), rounds=1)
        results.add(f"times as fast as {name}, small screen", times.ratio, times.detail)


def reading(results: Results) -> None:
    for means in LOG_GENE_MEANS:
        plain = screen(100_000, means=means)
        for path, kind, most in ((plain, "plain", float("inf")), (gzipped(plain), "gzipped", 1.7)):
            ours(path)
            times = paired(timer(path), peer("reading", path), rounds=5)
            what = f"time over that of reading the matrix, {means} screen, {kind}"
            detail = f"{times.detail}; {stored_values(path):,} values"
            results.add(what, times.ratio, detail, most=most)


def bounded(results: Results) -> None:
    path = screen(200_000)
    free, tight = ours(path, output="free.h5ad", repeats=2), ours(path, *TIGHT, repeats=2)
    detail = f"unbounded: {free.peak_bytes / 1e6:.0f} MB"
    results.add("peak MB under --memory 800MB", tight.peak_bytes / 1e6, detail, most=BUDGET / 1e6)
    first, second = (anndata.read_h5ad(BUILD / name).X for name in ("free.h5ad", "z.h5ad"))
    results.add(
        "z that differ in any bit", int((first.view("u4") != second.view("u4")).sum()), most=0
    )
    times = paired(timer(path, *TIGHT), timer(path))
    results.add("bounded over unbounded time", times.ratio, times.detail, most=3)


def growing(results: Results) -> None:
    few, many = screen(100_000), screen(1_000_000)
    peak = ours(many, *TIGHT).peak_bytes
    results.add("peak MB for a million cells", peak / 1e6, most=BUDGET / 1e6)
    times = paired(timer(many, *TIGHT), timer(few, *TIGHT))
    results.add("time for 10 times the cells", times.ratio, times.detail, most=13)
    results.add("ns a stored value of the million", 1e9 * times.first / stored_values(many))
    many, few = (timer(screen(200_000, 2000, n), "--min-cells", 1) for n in (10_000, 400))
    times = paired(many, few)
    results.add("time for 25 times the treatments", times.ratio, times.detail, most=5)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, slow_peers, reading, bounded, growing)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    results = Results("zscore")
    for name in sys.argv[1:] or parts:
        parts[name](results)
    results.finish()
