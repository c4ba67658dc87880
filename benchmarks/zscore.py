"""`zscore` against its peers, under a memory budget, and as cells and treatments grow.

The simulated screens take 15 GB under build/, and are kept for the next run.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, Run, run
from scipy import sparse

BUDGET = 800_000_000
CELLS_AT_ONCE = 5000


def screen(cells: int, genes: int = 6000, treatments: int = 400) -> Path:
    """Poisson counts, 21% of them non-zero, as CSR; 10% controls and 2 replicates."""
    path = BUILD / f"screen_{cells}_{genes}_{treatments}.h5ad"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    level = random.lognormal(-2.1, 1.4, genes)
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


def ours(path: Path, *options: object, output: str = "z.h5ad", repeats: int = 3) -> Run:
    design = "--treatment treatment --control control --replicate replicate --threads 2".split()  # noqa: SIM905
    command = "zscore", path, "-o", BUILD / output, *design, "--scratch", BUILD, *options
    return run(*SIGNWISE, *command, repeats=repeats)


def peer(name: str, path: Path, repeats: int) -> Run:
    script = Path(__file__).with_name("peers.py")
    return run(sys.executable, script, name, path, BUILD / f"{name}.npz", repeats=repeats)


def stored_values(path: Path) -> int:
    with h5py.File(path) as file:
        return len(file["X/data"])


def against_peers(results: Results) -> None:
    large, small = screen(100_000), screen(20_000, 2000, 100)
    values = stored_values(large)
    times = {path: ours(path).seconds for path in (small, large)}
    results.add(
        "ns a stored value, whole process", 1e9 * times[large] / values, f"{values:,} values"
    )
    for name, path, least in (("illico", large, 6), ("pdex", small, 0), ("scanpy", small, 0)):
        if not find_spec(name):
            sys.exit(f"{name} is not installed: pip install '.[bench]'")
        theirs = peer(name, path, repeats=2 if least else 1).seconds
        detail = f"{times[path]:.2f} s against {theirs:.1f} s, {path.stem}"
        results.add(f"times as fast as {name}", theirs / times[path], detail, least=least)
    read = peer("reading", large, repeats=3).seconds
    results.add(
        "time over that of reading the matrix", times[large] / read, f"reading: {read:.2f} s"
    )


def bounded(results: Results) -> None:
    path = screen(200_000)
    free, tight = ours(path, output="free.h5ad"), ours(path, "--memory", BUDGET)
    detail = f"unbounded: {free.peak_bytes / 1e6:.0f} MB"
    results.add("peak MB under --memory 800MB", tight.peak_bytes / 1e6, detail, most=BUDGET / 1e6)
    detail = f"{tight.seconds:.2f} s against {free.seconds:.2f} s"
    results.add("bounded over unbounded time", tight.seconds / free.seconds, detail, most=3)
    first, second = (anndata.read_h5ad(BUILD / name).X for name in ("free.h5ad", "z.h5ad"))
    results.add(
        "z that differ in any bit", int((first.view("u4") != second.view("u4")).sum()), most=0
    )


def growing(results: Results) -> None:
    few = ours(screen(100_000), "--memory", BUDGET)
    many = ours(screen(1_000_000), "--memory", BUDGET, repeats=2)
    detail = f"{many.seconds:.1f} s against {few.seconds:.2f} s"
    results.add("time for 10 times the cells", many.seconds / few.seconds, detail, most=13)
    results.add("peak MB for a million cells", many.peak_bytes / 1e6, most=BUDGET / 1e6)
    few, many = (ours(screen(200_000, 2000, n), "--min-cells", 1) for n in (400, 10_000))
    detail = f"{many.seconds:.2f} s against {few.seconds:.2f} s"
    results.add("time for 25 times the treatments", many.seconds / few.seconds, detail, most=5)


if __name__ == "__main__":
    results = Results("zscore")
    for part in (against_peers, bounded, growing):
        part(results)
    results.finish()
