"""What the corrections of `zscore` cost on wells, in time and under a memory budget."""

from functools import partial
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, Run, paired, run

BUDGET = 900_000_000
DESIGN = "--treatment drug --control DMSO --replicate replicate --batch plate --method difference"
CORRECTIONS = {
    "stable sizes": "",
    "stable sizes and --well": "--well well",
    "stable sizes and two covariates": "--covariate rin --covariate kit",
    "all of these": "--well well --covariate rin --covariate kit",
}


def screen(plates: int, genes: int) -> Path:
    """Counts on plates of 384 wells, with a gradient, 32 controls each and 2 replicates."""
    path = BUILD / f"plates_{plates}_{genes}.h5ad"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    plate, well = np.divmod(np.arange(plates * 384), 384)
    row, column = np.divmod(well, 24)
    drug = np.char.add("d", (plate // 2 * 384 + well).astype(str))
    obs = pd.DataFrame(
        {
            "drug": np.where(random.permutation(384)[well] < 32, "DMSO", drug),
            "replicate": (plate % 2).astype(str),
            "plate": plate.astype(str),
            "well": [f"{chr(65 + r)}{c + 1:02}" for r, c in zip(row, column, strict=True)],
            "kit": random.choice(["old", "new"], len(well)),
        },
        dtype="category",
    ).assign(rin=random.normal(8, 1, len(well)))
    level, slope = random.lognormal(3, 1.5, genes), random.normal(0, 0.01, genes)
    counts = random.poisson(level * np.exp(np.outer(column, slope))).astype(np.float32)
    anndata.AnnData(counts, obs=obs.rename(index=str)).write_h5ad(path)
    return path


def ours(path: Path, options: str) -> Run:
    words = f"{DESIGN} --log-cpm --threads 2 {options}".split()
    command = "zscore", path, "-o", BUILD / "z.h5ad", "--scratch", BUILD, *words
    return run(*SIGNWISE, *command, repeats=1)


def seconds(path: Path, options: str) -> float:
    return ours(path, options).seconds


if __name__ == "__main__":
    results = Results("corrections")
    path, everything = screen(16, 3000), CORRECTIONS["all of these"]
    ours(path, everything)  # Compiles the kernels, and brings the file into the page cache.
    for name, options in CORRECTIONS.items():
        times = paired(
            partial(seconds, path, options), partial(seconds, path, "--library-size sum")
        )
        results.add(f"time with {name}, over that with sums", times.ratio, times.detail, most=2)
    peak = ours(path, f"{everything} --memory {BUDGET}").peak_bytes / 1e6
    results.add("peak MB under --memory 900MB", peak, most=BUDGET / 1e6)
    times = paired(*(partial(seconds, screen(n, 50), "--well well") for n in (2000, 200)))
    results.add("time for 2,000 plates over 200", times.ratio, times.detail, most=12)
    results.finish()
