"""The report of 2,256 conditions x 10,000 genes: its size, and how soon it answers in Chromium."""

import shutil
import sys
import time
from collections.abc import Callable

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, Results
from playwright.sync_api import sync_playwright

import signwise
from signwise.report.result import Evaluation

DRUGS, DOSES, LINES, GENES, REPLICATES = 188, (10, 100, 1000, 10_000), "ABC", 10_000, 3
WATCH_PAUSES = """window.longestPause = 0;
new PerformanceObserver((tasks) => tasks.getEntries().forEach((task) => {
  longestPause = Math.max(longestPause, task.duration / 1000);
})).observe({ type: "longtask" });"""
LOADED = "performance.getEntriesByType('navigation')[0].domInteractive / 1000"
UNTIL_DRAWN = """async () => {
  while (document.readyState !== "complete" || document.querySelector("[aria-busy]")) {
    await new Promise(requestAnimationFrame);
  }
}"""


def evaluation() -> Evaluation:
    """A screen of the size of sci-Plex 3, in which a third of the conditions respond."""
    random = np.random.default_rng(0)
    design = [range(REPLICATES), [f"drug{i}" for i in range(DRUGS)], DOSES, list(LINES)]
    obs = pd.MultiIndex.from_product(design, names=["rep", "drug", "dose", "line"]).to_frame(False)
    shape = len(obs) // REPLICATES, GENES
    moved = random.random(shape, np.float32) < 0.4 * (random.random((shape[0], 1)) < 1 / 3)
    effect = 4 * moved * random.standard_normal(shape, np.float32)
    z = np.vstack(
        [effect + random.standard_normal(shape, np.float32) for _ in range(REPLICATES)], dtype="f4"
    )
    genes = pd.DataFrame(index=[f"ENSG{i:011d}" for i in range(GENES)])
    scores = signwise.zscore(
        anndata.AnnData(z, obs=obs.rename(index=str), var=genes),
        treatment=["drug", "dose"],
        context="line",
        replicate="rep",
        method="precomputed",
    )
    return signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="2"))


def main(results: Results) -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("This benchmark needs chromium on PATH.")
    found, report = evaluation(), BUILD / "report" / "report.html"
    start = time.perf_counter()
    found.write(report.parent)
    detail = f"with {found.summary['calls']:,} calls"
    results.add("Seconds to write the folder", time.perf_counter() - start, detail)
    results.add("MB of the report", report.stat().st_size / 1e6, most=15)
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_context(offline=True).new_page()
        page.add_init_script(WATCH_PAUSES)
        start = time.perf_counter()
        page.goto(report.as_uri(), wait_until="commit")
        page.evaluate(UNTIL_DRAWN)
        results.add("Seconds to open and draw all four plots", time.perf_counter() - start)
        results.add("Seconds until its tables can be used", page.evaluate(LOADED), most=3)
        results.add("Longest pause while it opens", page.evaluate("longestPause"), most=3)
        actions: dict[str, Callable[[], object]] = {
            "pick a condition": lambda: page.fill("#pick-condition", "drug101|1000|B"),
            "pick a gene": lambda: page.click("#pick-gene-matches button >> nth=1"),
            "sort the conditions": lambda: page.click("#conditions th button >> nth=0"),
            "search them": lambda: page.fill("[data-table=conditions] input", "drug7"),
        }
        for what, action in actions.items():
            start = time.perf_counter()
            action()
            page.evaluate(UNTIL_DRAWN)
            results.add(f"Seconds to {what}", time.perf_counter() - start, most=3)
        print(page.inner_text("#thinned"))


if __name__ == "__main__":
    results = Results("report")
    main(results)
    results.finish()
