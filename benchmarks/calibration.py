"""The true share of wrong signs under each rule, on simulated screens: calibration.py [RUNS].

Rewrites the tables of docs/calibration.md, and exits 1 if a rule breaks its promise.
"""

import logging
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from signwise.evaluation.api import MIN_SUPPORT
from signwise.evaluation.rules import RULES
from signwise.resources import allowed_threads
from signwise.simulation.noise import NOISES, trials

PAGE = Path(__file__).resolve().parent.parent / "docs" / "calibration.md"
TARGET = 0.1
SUPPORTS = (0, 1, 2, 3, 5)


def one_run(job: tuple[str, int]) -> list[dict[str, object]]:
    logging.disable(logging.WARNING)
    noise, seed = job
    settings = [{"rule": rule, "min_support": MIN_SUPPORT} for rule in RULES]
    if noise == "rare genes":
        settings += [{"rule": "confirmed", "min_support": n} for n in SUPPORTS if n != MIN_SUPPORT]
    return list(trials(noise, [seed], model="robust", settings=settings))


def summarised(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    runs = runs.assign(over=runs["error"] > TARGET, empty=runs["calls"] == 0)
    return runs.groupby(keys, sort=False).agg(
        calls=("calls", "mean"),
        error=("error", "mean"),
        se=("error", "sem"),
        over=("over", "mean"),
        empty=("empty", "mean"),
    )


def markdown(table: pd.DataFrame, keys: str) -> str:
    lines = [
        f"| {keys} | Mean calls | Mean wrong signs (± s.e.) | Runs over 10% | Empty runs |",
        "|---|---|--:|--:|--:|--:|",
    ]
    for (first, key), row in table.iterrows():
        lines.append(
            f"| {first} | {key if isinstance(key, str) else f'{key:g}'} | {row['calls']:,.1f} | "
            f"{row['error']:.1%} ± {row['se']:.1%} | {row['over']:.1%} | {row['empty']:.1%} |"
        )
    return "\n".join(lines)


def main(number: int) -> None:
    jobs = [(noise, seed) for noise in NOISES for seed in range(number)]
    with ProcessPoolExecutor(allowed_threads()) as pool:
        runs = pd.DataFrame(row for rows in pool.map(one_run, jobs, chunksize=5) for row in rows)
    usual = runs[(runs["min_support"] == MIN_SUPPORT) & (runs["estimator"] == "robust")]
    rules = summarised(usual, ["noise", "rule"])
    rare = runs[(runs["noise"] == "rare genes") & (runs["rule"] == "confirmed")]
    support = summarised(rare, ["estimator", "min_support"]).sort_index()
    page = PAGE.read_text()
    for name, table in (
        ("rules", markdown(rules, "Noise | Rule")),
        ("support", markdown(support, "Estimator | Support")),
    ):
        print(table, end="\n\n")
        body = f"<!-- {name} -->\n{number} runs of each kind.\n\n{table}\n<!-- /{name} -->"
        page = re.sub(f"<!-- {name} -->.*<!-- /{name} -->", body, page, flags=re.DOTALL)
    PAGE.write_text(page)

    valid = rules.drop("shared bias", level="noise")
    promises = {
        "confirmed holds the target on average": valid.xs("confirmed", level="rule")["error"].max()
        <= TARGET,
        "confirmed is mostly empty on noise": rules.loc[("no signal", "confirmed"), "empty"] >= 0.9,
        "certified keeps its confidence": valid.xs("certified", level="rule")["over"].max() <= 0.05,
    }
    for promise, kept in promises.items():
        print(f"{promise}: {'yes' if kept else 'NO'}")
    sys.exit(not all(promises.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
