"""`evaluate` on 20 million pairs against numpy.argsort, and the start-up of the command."""

import json
import sys

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, run, seconds

import signwise
from signwise.io.stored.h5ad_writer import write_h5ad

CONDITIONS, GENES = 2000, 10_000


def evaluation(results: Results) -> None:
    random = np.random.default_rng(0)
    shape = CONDITIONS, GENES
    effect = random.standard_normal(shape, np.float32) * np.where(
        random.random(shape) < 0.1, 3, 0.3
    )
    z = np.vstack(
        [effect + random.standard_normal(shape, np.float32) for _ in range(2)], dtype="f4"
    )
    obs = pd.DataFrame(
        {
            "treatment": [f"t{i}" for i in range(CONDITIONS)] * 2,
            "rep": np.repeat(["a", "b"], CONDITIONS),
        },
        index=[str(i) for i in range(len(z))],
    )
    scores = signwise.zscore(
        anndata.AnnData(z, obs=obs), treatment="treatment", replicate="rep", method="precomputed"
    )
    fit = signwise.fit(scores, holdout="b", model="raw")
    fit.layers["sd"] = np.ones_like(fit.X)
    paths = BUILD / "pairs.h5ad", BUILD / "pairs_fit.h5ad"
    for data, path in zip((scores, fit), paths, strict=True):
        write_h5ad(data, path)
    priority = fit.layers["priority"].ravel()
    argsort = seconds(lambda: np.argsort(priority))
    ours = seconds(lambda: signwise.evaluate(*paths))
    whole = run(*SIGNWISE, "evaluate", *paths, "-o", BUILD / "evaluation", repeats=1).seconds
    summary = json.loads((BUILD / "evaluation" / "summary.json").read_text())
    estimators = len(summary["estimators"])
    detail = (
        f"{ours:.2f} s for {estimators} estimators with {summary['calls']:,} calls each, from "
        f"files to calls; one argsort: {argsort:.2f} s"
    )
    results.add("evaluate, in argsorts per estimator", ours / argsort / estimators, detail, most=5)
    detail = f"{whole:.2f} s, with every pair, the workbook and the report written"
    results.add(
        "the whole command, in argsorts per estimator", whole / argsort / estimators, detail
    )
    size = (BUILD / "evaluation" / "report.html").stat().st_size
    results.add("MB of its report", size / 1e6, most=15)


def start_up(results: Results) -> None:
    ours = run(*SIGNWISE, "--help", repeats=5).seconds
    theirs = run(sys.executable, "-c", "import anndata", repeats=5).seconds
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    results.add("--help over `import anndata`", ours / theirs, detail, most=0.5)


if __name__ == "__main__":
    results = Results("evaluate")
    start_up(results)
    evaluation(results)
    results.finish()
