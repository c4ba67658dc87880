"""Small screens, slow reference scores, and ways to run the command line."""

import subprocess
import sys
import time

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, stats
from typer.testing import CliRunner

import signwise
from signwise.cli import app
from signwise.io.stored.h5ad_writer import write_h5ad

DESIGN = {"treatment": "drug", "control": "ctrl", "replicate": "rep"}
FLAGS = ["--treatment", "drug", "--control", "ctrl", "--replicate", "rep"]
COMMAND = [sys.executable, "-m", "signwise"]
LAYOUTS = {"dense": np.asarray, "csr": sparse.csr_matrix, "csc": sparse.csc_matrix}


def annotated(values, genes=None, ids=None, **columns):
    rows, width = values.shape
    obs = pd.DataFrame(columns, index=ids or [f"c{i}" for i in range(rows)])
    return ad.AnnData(
        values, obs=obs, var=pd.DataFrame(index=genes or [f"g{i}" for i in range(width)])
    )


def cells(n=480, genes=12, seed=0, drugs=("a", "b", "c")):
    """Counts with an even design: two replicates of two plates, and two cell lines."""
    random = np.random.default_rng(seed)
    labels = ["ctrl", *drugs]
    counts = random.poisson(random.lognormal(0, 1, genes), (n, genes)).astype(np.float32)
    counts[:, 0] += 1
    i = np.arange(n)
    block = i // len(labels)
    return annotated(
        counts,
        drug=np.array(labels)[i % len(labels)],
        rep=np.array(["r1", "r2"])[block % 2],
        plate=np.array(["p1", "p2"])[block // 2 % 2],
        line=np.array(["A", "B"])[block // 4 % 2],
    )


def scores_of(z, names=None, genes=None, **columns):
    """Scores from replicates x conditions x genes, with columns that describe the conditions."""
    replicates, conditions, _ = z.shape
    screen = annotated(
        np.vstack(z).astype(np.float32),
        genes,
        drug=list(names or [f"t{i}" for i in range(conditions)]) * replicates,
        rep=np.repeat([f"r{i + 1}" for i in range(replicates)], conditions),
        **{name: list(values) * replicates for name, values in columns.items()},
    )
    return signwise.zscore(screen, treatment="drug", replicate="rep", method="precomputed")


def signal(conditions=40, genes=30, replicates=2, seed=0, size=3):
    random = np.random.default_rng(seed)
    effect = size * random.normal(size=(conditions, genes))
    return effect + random.normal(size=(replicates, conditions, genes))


def scipy_z(treated, controls):
    with np.errstate(invalid="ignore", divide="ignore"):
        test = stats.mannwhitneyu(treated, controls, use_continuity=False, method="asymptotic")
    sign = np.sign(test.statistic - len(treated) * len(controls) / 2)
    return np.where(sign == 0, 0, sign * stats.norm.isf(test.pvalue / 2))


def assert_same_scores(first, second):
    assert list(first.obs_names) == list(second.obs_names)
    assert list(first.var_names) == list(second.var_names)
    np.testing.assert_array_equal(first.X, second.X)
    if "support" in first.layers:
        np.testing.assert_array_equal(first.layers["support"], second.layers["support"])


def gct_text(screen):
    rows = [["id", "symbol", *screen.obs_names]]
    rows += [[name, "na", *screen.obs[name]] for name in ("drug", "rep")]
    rows += [
        [gene, gene.upper(), *map(str, values)]
        for gene, values in zip(screen.var_names, screen.X.T, strict=True)
    ]
    return f"#1.3\n{screen.n_vars}\t{screen.n_obs}\t1\t2\n" + "".join(
        "\t".join(row) + "\n" for row in rows
    )


def saved(data, path, **options):
    write_h5ad(data, path, **options)
    return path


def cli(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words])
    assert result.exit_code == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def process(*words, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    return done


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
