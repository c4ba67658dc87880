"""`fit` and `evaluate` on large screens, within a budget: scale.py [PART ...].

The parts are budget, linear, release and refusals; all run by default. They need 25 GB of disk.
"""

import re
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, Run, paired, run

import signwise
from signwise.io.stored.h5ad_writer import write_h5ad

FOLDER, RELEASE = BUILD / "scale", "fd4d9ca"
GENES, PROGRAMS, CONTROLS = 8000, 5, 24


def scores_file(
    conditions: int, genes: int = GENES, replicates: int = 2, *, counts: bool = False
) -> Path:
    """Three in ten conditions move a few sparse programs, and one gene of their own.

    The scores are precomputed or, with `counts`, come from wells with shams, in families of ten.
    """
    path = FOLDER / f"scores_{replicates}x{conditions}x{genes}{'_counts' * counts}.h5ad"
    random, size = np.random.default_rng(0), conditions + CONTROLS * counts
    programs = random.standard_normal((PROGRAMS, genes)) * (random.random((PROGRAMS, genes)) < 0.08)
    acts = (random.random(size) < 0.3) & (np.arange(size) < conditions)
    effect = (1.5 * random.standard_normal((size, PROGRAMS)) * acts[:, None]).astype("f4")
    effect = effect @ programs.astype("f4")
    effect[acts, random.integers(genes, size=acts.sum())] -= 6
    values = (random.standard_normal((replicates, size, genes), "f4") + effect).reshape(-1, genes)
    place = np.tile(np.arange(size), replicates)
    obs = pd.DataFrame(
        {"well": place, "family": place // 10, "rep": np.repeat(range(replicates), size)}
    )
    obs["drug"] = np.where(place < conditions, place.astype(str), "none")
    options = {"method": "precomputed"}
    if counts:
        values = random.poisson(random.lognormal(3, 1.5, genes) * 2 ** (values / 3)).astype("f4")
        options = {
            "method": "difference",
            "log_cpm": True,
            "control": "none",
            "sham_column": "well",
        }
    screen = anndata.AnnData(values, obs=obs.set_axis(obs.index.astype(str)))
    write_h5ad(signwise.zscore(screen, treatment="drug", replicate="rep", **options), path)
    return path


def both(scores: Path, *options: str, command: list[str] = SIGNWISE) -> tuple[Run, Run]:
    fit = FOLDER / "fit.h5ad"
    return (
        run(*command, "fit", scores, "-o", fit, *options, repeats=1),
        run(*command, "evaluate", scores, fit, "-o", FOLDER / "out", *options, repeats=1),
    )


def calls() -> set[tuple[str, ...]]:
    columns = ["condition_id", "gene", "direction"]
    table = pd.read_csv(FOLDER / "out" / "discoveries.tsv", sep="\t", usecols=columns)
    return set(table.itertuples(index=False, name=None))


def total(runs: tuple[Run, Run]) -> float:
    return sum(own.seconds for own in runs)


def described(runs: tuple[Run, Run]) -> str:
    steps = zip(("fit", "evaluate"), runs, strict=True)
    return "; ".join(
        f"{name} {own.seconds:.1f} s, {own.peak_bytes / 1e6:.0f} MB" for name, own in steps
    )


def budget(results: Results) -> None:
    scores = scores_file(2500)
    free, expected = both(scores), calls()
    capped, found = both(scores, "--memory", "1GB"), calls()
    peak = max(own.peak_bytes for own in capped) / 1e9
    results.add("GB at the peak of 2 x 2,500 x 8,000 in 1 GB", peak, described(capped), most=1)
    results.add(
        "time over that without a cap", total(capped) / total(free), described(free), most=2
    )
    same = len(found & expected) / len(found | expected)
    results.add("share of the calls that are the same", same, f"{len(found):,} calls", least=0.995)


def linear(results: Results) -> None:
    runs = {size: both(scores_file(size), "--memory", "2GB") for size in (2500, 5000, 10_000)}
    for size, own in runs.items():
        peak = max(one.peak_bytes for one in own) / 1e9
        results.add(f"GB at the peak of 2 x {size:,} x 8,000 in 2 GB", peak, described(own), most=2)
    results.add(
        "time of 10,000 conditions over 2,500", total(runs[10_000]) / total(runs[2500]), most=4.6
    )


def release(results: Results) -> None:
    """Beside the code of that commit, which the clone must hold."""
    archive = subprocess.run(["git", "archive", RELEASE, "src"], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", FOLDER], input=archive.stdout, check=True)
    scores, earlier = scores_file(2500), ["/usr/bin/env", f"PYTHONPATH={FOLDER / 'src'}", *SIGNWISE]
    times = paired(lambda: total(both(scores)), lambda: total(both(scores, command=earlier)))
    results.add(f"time of fit and evaluate over {RELEASE}'s", times.ratio, times.detail, most=2 / 3)


def refusals(results: Results) -> None:
    """Each step is run with just the memory that its refusal asks for."""
    fit, embedding, out = FOLDER / "fit.h5ad", FOLDER / "embedding.h5ad", FOLDER / "out"
    small, counts = scores_file(2500, 2000), scores_file(1500, 6000, 3, counts=True)
    wide = scores_file(300, 30_000, 4, counts=True)
    write_h5ad(signwise.embed(counts, one_hot="family"), embedding)
    for scores, options in [
        (small, []),
        (small, ["--holdout", "0"]),
        (small, ["--model", "pca"]),
        (counts, ["--embedding", embedding]),
        (wide, []),
    ]:
        steps = [["fit", scores, "-o", fit, *options], ["evaluate", scores, fit, "-o", out]]
        steps += [["contrast", scores, "-o", FOLDER / "pools.h5ad", "--pool", "family"]] * (
            not options or scores == counts
        )
        for words in steps:
            refusal = subprocess.run([*SIGNWISE, *words, "--memory", "1MB"], capture_output=True)
            needed = int(re.search(rb"needs (\d+)MB", refusal.stderr)[1])
            peak = run(*SIGNWISE, *words, "--memory", f"{needed}MB", repeats=1).peak_bytes / 1e6
            case = " ".join([words[0], scores.stem, *options[:1]])
            what = f"peak over the refusal's figure, {case}"
            results.add(what, peak / needed, f"{peak:.0f} of {needed} MB", least=0.4, most=1)


if __name__ == "__main__":
    parts = {own.__name__: own for own in (budget, linear, release, refusals)}
    results = Results("scale")
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or parts:
        parts[name](results)
    results.finish()
