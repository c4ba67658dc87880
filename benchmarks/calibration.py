"""The true share of wrong signs under each rule: calibration.py [RUNS [PART ...]].

On simulated noise and, with SIGNWISE_DATA, on that of real screens. Rewrites the tables of
docs/calibration.md, and exits 1 if a rule breaks its promise. The parts are `simulated`, `real`,
`decoys` and `shuffled`.
"""

import logging
import os
import re
import sys
from collections.abc import Iterable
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
# These runs were in view while the rule was tuned. case_studies/limma has seeds that were not.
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


def markdown(head: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [head, ["---"] + ["--:"] * (len(head) - 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def crossed(table: pd.DataFrame, first: str, form: str) -> str:
    """The mean share of wrong calls and the mean calls, with the second key across the columns."""
    cells = table.apply(lambda row: f"{row['error']:.1%} of {row['calls']:,.0f}", axis=1)
    rows = [[name, *own] for name, own in cells.groupby(level=0, sort=False)]
    return markdown([first, *map(form.format, cells.index.unique(1))], rows)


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
    rewrite("rules", count + crossed(rules, "Noise", "`{}`"))
    rewrite("support", count + crossed(support, "Estimator", "Support {:g}"))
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
    cells = table.apply(lambda row: f"{row['error']:.1%} ± {row['error_se']:.1%}", axis=1)
    nothing, *designs = real_noise.DESIGNS
    rows = [
        [f"`{screen}`", *cells[screen][designs]]
        + [
            f"{own['over'][screen][designs].mean():.0%}",
            f"{own['idle'][screen][designs].max():.1%}",
        ]
        + [round(number * share[screen, nothing]) for share in (1 - own["empty"], own["idle"])]
        for screen, own in table.groupby("screen", sort=False)
    ]
    head = ["Screen", *(f"Wrong, {design} replicates" for design in designs), "Runs over 10%"]
    head += ["Idle", "Noise runs with a call", "Noise runs with an active condition"]
    rewrite("real", f"{number} runs of each design.\n\n{markdown(head, rows)}")
    by_screen = runs.groupby("screen", sort=False)
    covered = by_screen["covered"].mean()
    among_calls = by_screen["covered_calls"].sum() / by_screen["calls"].sum()
    shares = {"All pairs": covered, "Calls": among_calls}
    rows = [[name, *own.map("{:.1%}".format)] for name, own in shares.items()]
    rewrite("intervals", markdown(["Among", *(f"`{name}`" for name in covered.index)], rows))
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
    warn, default = (table.xs(action, level="shams") for action in ("warn", "filter"))
    rows = [
        [f"`{screen}`", f"{row['error']:.1%}", f"{1 - default['calls'][screen] / row['calls']:.0%}"]
        + [f"{own['active'][screen]} of {row['decoys']:.0f}" for own in (warn, default)]
        for screen, row in warn.iterrows()
    ]
    head = ["Screen", "Implied error without shams", "Real calls that the shams remove"]
    rewrite("decoys", markdown([*head, "Active decoys without shams", "With them"], rows))
    return {"the decoys imply no more than the target": (default["error"] <= TARGET).all()}


def shuffled(pool: ProcessPoolExecutor, number: int) -> dict[str, bool]:
    number = max(number // 4, 1)
    jobs = [(screen, FIRST_REAL_SEED + run) for screen in decoys.SHUFFLED for run in range(number)]
    runs = pd.DataFrame(pool.map(decoys.shuffled_run, jobs))
    runs["called"] = runs["noise"] > 0
    table = runs.groupby("screen", sort=False).mean()
    rows = [
        [f"`{screen}`", f"{row['two']:,.0f}", f"{row['three']:,.0f}", f"{row['called']:.0%}"]
        for screen, row in table.iterrows()
    ]
    head = ["Screen", "Two replicates", "With a shuffled third", "Runs on noise with a call"]
    rewrite("shuffled", f"{number} runs of each row.\n\n{markdown(head, rows)}")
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
