"""Screens of a chosen design, and the commands that `info` prints for them."""

import shlex
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
from screens import annotated, cli


def crossed(times=1, **levels):
    """Every combination of the levels, `times` over."""
    return pd.DataFrame(list(product(*levels.values())) * times, columns=list(levels))


def screen_of(table, depth=5, genes=12):
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 0.3, (len(table), 1))
    counts = random.poisson(depth * sizes * random.lognormal(0, 1, genes)) + np.eye(1, genes)
    return annotated(counts.astype(np.float32), **{n: c.to_numpy() for n, c in table.items()})


def commands(text):
    lines = [shlex.split(line) for line in text.splitlines() if line.startswith("  signwise ")]
    return {words[1]: words[1:] for words in lines}


def options(text, command="zscore"):
    """The options of one printed command, without its files, as text."""
    return " ".join(commands(text)[command][4:])


def roles(text):
    """The values of each option of the printed `zscore`."""
    found = defaultdict(list)
    for word in commands(text)["zscore"][4:]:
        if word.startswith("--"):
            values = found[word[2:]]
        else:
            values.append(word)
    return dict(found)


def notes(text):
    return " ".join(text.partition("To decide:")[2].split())


def run_scoring(text):
    """Run `zscore` and `embed` as printed, in the current folder."""
    for name, words in commands(text).items():
        if name in ("zscore", "embed"):
            cli(*words)
