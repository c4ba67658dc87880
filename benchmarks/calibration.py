"""The true share of wrong signs under each rule: calibration.py [RUNS [PART ...]].

On simulated noise and, with SIGNWISE_DATA, on that of real screens. Rewrites the tables of
docs/calibration.md, and exits 1 if a rule breaks its promise. The parts are `simulated`, `real`,
`decoys` and `shuffled`.
"""

import logging
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import decoys
import pandas as pd
import real_noise
from simulated_noise import NOISES, trials
from threadpoolctl import threadpool_limits

from signwise.calling.api import MIN_SUPPORT
from signwise.calling.catalogue import RULES
from signwise.runtime.resources import allowed_threads

PAGE = Path(__file__).resolve().parent.parent / "docs" / "calibration.md"
TARGET = 0.1
SUPPORTS = (0, 1, 2, 3, 5)
RUNS = 24
# A row's mean is noisy, so it may pass the target by two standard errors, up to this much.
MOST_EXCESS = 0.02
# The rule was tuned on lower seeds.
FIRST_REAL_SEED = 300
# A shuffled replicate must leave this share of the calls of the two good ones.
LEAST_KEPT = 0.8
# The 95% intervals must hold this share of each screen's true effects.
LEAST_COVERED = 0.93


def quiet_worker() -> None:
    logging.disable(logging.WARNING)
    threadpool_limits(1)


def one_run(job: tuple[str, int]) -> list[dict[str, object]]:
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
        error_se=("error", "sem"),
        idle=("idle", "mean"),
        idle_se=("idle", "sem"),
        over=("over", "mean"),
        empty=("empty", "mean"),
    )


def markdown(table: pd.DataFrame, keys: str) -> str:
    idle = bool(table["idle"].notna().any())
    lines = [
        f"| {keys} | Mean calls | Mean wrong signs (± s.e.) | Runs over 10% | Empty runs |"
        + " Idle |" * idle,
        "|---|---|--:|--:|--:|--:|" + "--:|" * idle,
    ]
    for (first, key), row in table.iterrows():
        lines.append(
            f"| {first} | {key if isinstance(key, str) else f'{key:g}'} | {row['calls']:,.1f} | "
            f"{row['error']:.1%} ± {row['error_se']:.1%} | {row['over']:.1%} | {row['empty']:.1%} |"
            + (" |" if pd.isna(row["idle"]) else f" {row['idle']:.1%} |")
            * idle
        )
    return "\n".join(lines)


def rewrite(name: str, body: str) -> None:
    print(body, end="\n\n")
    marked = f"<!-- {name} -->\n{body}\n<!-- /{name} -->"
    pattern = f"<!-- {name} -->.*<!-- /{name} -->"
    PAGE.write_text(re.sub(pattern, marked, PAGE.read_text(), flags=re.DOTALL))


def holds(table: pd.DataFrame, share: str = "error") -> bool:
    """Whether this column is within the target in every row. Any other row is printed."""
    over = table[~(table[share] <= TARGET + (2 * table[f"{share}_se"]).clip(upper=MOST_EXCESS))]
    for row, value in over[share].items():
        print(f"over the target: {row}, {share} {value:.1%}")
    return over.empty


def simulated(pool: ProcessPoolExecutor, number: int) -> dict[str, bool]:
    jobs = [(noise, seed) for noise in NOISES for seed in range(number)]
    runs = pd.DataFrame(row for rows in pool.map(one_run, jobs, chunksize=4) for row in rows)
    usual = runs[(runs["min_support"] == MIN_SUPPORT) & (runs["estimator"] == "robust")]
    rules = summarised(usual, ["noise", "rule"])
    rare = runs[(runs["noise"] == "rare genes") & (runs["rule"] == "confirmed")]
    support = summarised(rare, ["estimator", "min_support"]).sort_index()
    count = f"{number} runs of each kind.\n\n"
    rewrite("rules", count + markdown(rules, "Noise | Rule"))
    rewrite("support", count + markdown(support, "Estimator | Support"))
    # `confirmed` makes no promise where conditions share one control, and no rule under a bias.
    valid = rules.drop("shared bias", level="noise")
    apart = valid.drop([noise for noise in NOISES if "one control" in noise], level="noise")
    consensus = valid.xs("consensus", level="rule")
    return {
        "consensus holds the target on average": holds(consensus),
        "its active conditions hold it": holds(consensus, "idle"),
        "confirmed holds it": apart.xs("confirmed", level="rule")["error"].max() <= TARGET,
        "confirmed is mostly empty on noise": rules.loc[("no signal", "confirmed"), "empty"] >= 0.9,
        "certified keeps its confidence": apart.xs("certified", level="rule")["over"].max() <= 0.05,
    }


def real(pool: ProcessPoolExecutor, number: int) -> dict[str, bool]:
    jobs = [
        (screen, design, seed)
        for screen in real_noise.PLANTED
        for design in real_noise.DESIGNS
        for seed in range(FIRST_REAL_SEED, FIRST_REAL_SEED + number)
    ]
    runs = pd.DataFrame(pool.map(real_noise.planted_run, jobs))
    table = summarised(runs, ["screen", "design"])
    rewrite("real", f"{number} runs of each row.\n\n{markdown(table, 'Screen | Design')}")
    by_screen = runs.groupby("screen", sort=False)
    covered = by_screen["covered"].mean()
    among_calls = by_screen["covered_calls"].sum() / by_screen["calls"].sum()
    lines = [f"| {own} | {covered[own]:.1%} | {among_calls[own]:.1%} |" for own in covered.index]
    rewrite("intervals", "\n".join(["| Screen | All pairs | Calls |", "|---|--:|--:|", *lines]))
    return {
        "the intervals cover the effects": (covered >= LEAST_COVERED).all(),
        "consensus holds the target on real noise": holds(table) and runs["error"].mean() <= TARGET,
        "its active conditions hold it there": holds(table, "idle"),
    }


def with_decoys(pool: ProcessPoolExecutor, _number: int) -> dict[str, bool]:
    jobs = [(screen, part) for screen in decoys.OPTIONS for part in range(decoys.PARTS)]
    table = decoys.decoy_table(
        pd.DataFrame(row for rows in pool.map(decoys.decoy_run, jobs) for row in rows)
    )
    lines = [
        f"| {screen} | {action} | {row['calls']:,.0f} | {row['error']:.1%} | "
        f"{row['active']:.0f} of {row['decoys']:.0f} |"
        for (screen, action), row in table.iterrows()
    ]
    head = "| Screen | `--shams` | Real calls | Implied error | Active decoys |"
    rewrite("decoys", "\n".join([head, "|---|---|--:|--:|--:|", *lines]))
    default = table.xs("filter", level="shams")
    return {"the decoys imply no more than the target": (default["error"] <= TARGET).all()}


def shuffled(pool: ProcessPoolExecutor, number: int) -> dict[str, bool]:
    number = max(number // 4, 1)
    jobs = [(screen, FIRST_REAL_SEED + run) for screen in decoys.SHUFFLED for run in range(number)]
    runs = pd.DataFrame(pool.map(decoys.shuffled_run, jobs))
    runs["called"] = runs["noise"] > 0
    table = runs.groupby("screen", sort=False).mean()
    lines = [
        f"| {screen} | {row['two']:,.0f} | {row['three']:,.0f} | {row['called']:.0%} |"
        for screen, row in table.iterrows()
    ]
    head = "| Screen | Two replicates | With a shuffled third | Runs on noise with a call |"
    body = "\n".join([head, "|---|--:|--:|--:|", *lines])
    rewrite("shuffled", f"{number} runs of each row.\n\n{body}")
    # A plate of tggates holds one compound, so its shuffled replicate still agrees with the others.
    kept = (table["three"] / table["two"]).drop("tggates")
    return {
        "a replicate that agrees with no other costs few calls": (kept >= LEAST_KEPT).all(),
        "three replicates of noise are mostly empty": runs["called"].mean() <= TARGET,
    }


def main(number: int, chosen: list[str]) -> None:
    parts = {"simulated": simulated, "real": real, "decoys": with_decoys, "shuffled": shuffled}
    promises: dict[str, bool] = {}
    with ProcessPoolExecutor(allowed_threads(), initializer=quiet_worker) as pool:
        for name in chosen or parts:
            if name == "simulated" or os.environ.get("SIGNWISE_DATA"):
                promises |= parts[name](pool, number)
            else:
                print(f"{name}: left out, since SIGNWISE_DATA is not set")
    for promise, kept in promises.items():
        print(f"{promise}: {'yes' if kept else 'NO'}")
    sys.exit(not all(promises.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else RUNS, sys.argv[2:])
