"""Large one-hot blocks against 1 GB, and reading tables against pandas."""

import csv
from collections.abc import Callable
from functools import partial

import anndata
import numpy as np
import pandas as pd
from measuring import BUILD, SIGNWISE, Results, paired, run, seconds

import signwise
from signwise.calling.inputs import external
from signwise.io.screens.formats.spreadsheets import from_rows
from signwise.io.screens.screen import ReadOptions
from signwise.io.stored.h5ad_writer import write_h5ad
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import read_table
from signwise.io.text.row_reader import Rows

GUIDES = 20_000
DRUGS, DOSES, GENES = 25, 4, 5000
ROUNDS = 5


def scores_of(conditions: pd.DataFrame, n_genes: int, treatment: list[str]) -> anndata.AnnData:
    obs = pd.concat([conditions.assign(rep=name) for name in "ab"], ignore_index=True)
    z = np.random.default_rng(0).standard_normal((len(obs), n_genes), np.float32)
    var = pd.DataFrame(index=[f"GENE{i}" for i in range(n_genes)])
    data = anndata.AnnData(z, obs=obs.rename(index=str), var=var)
    return signwise.zscore(data, treatment=treatment, replicate="rep", method="precomputed")


def one_hot(results: Results) -> None:
    guide = np.arange(GUIDES)
    conditions = pd.DataFrame(
        {"guide": [f"g{i}" for i in guide], "target": [f"T{i // 4}" for i in guide]}
    ).assign(efficacy=guide % 7)
    scores, embedding = BUILD / "guides.h5ad", BUILD / "guides_embedding.h5ad"
    write_h5ad(scores_of(conditions, 20, ["guide"]), scores)
    blocks = ["--one-hot", "guide", "--one-hot", "target", "--numeric", "efficacy"]
    fitting = ["--embedding", embedding, "--holdout", "b"]
    commands = {
        "embed": ["embed", scores, "-o", embedding, *blocks],
        "fit": ["fit", scores, "-o", BUILD / "guides_fit.h5ad", *fitting],
    }
    for name, command in commands.items():
        took = run(*SIGNWISE, *command, repeats=1)
        detail = f"{took.seconds:.1f} s; one-hot by guide and by target, and a number"
        results.add(f"GB to {name} {GUIDES:,} guides", took.peak_bytes / 1e9, detail, most=1)


def against_pandas(results: Results, what: str, ours: Callable, theirs: Callable) -> None:
    took = paired(partial(seconds, ours, 1), partial(seconds, theirs, 1), ROUNDS)
    results.add(f"{what}, over pandas", took.ratio, took.detail, most=5)


def estimates(results: Results) -> None:
    levels = {"drug": [f"drug {i}" for i in range(DRUGS)], "dose": 10.0 ** np.arange(DOSES)}
    conditions = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    scores = Scores.open(scores_of(conditions, GENES, list(levels)))
    genes = pd.DataFrame({"gene": scores.var.index})
    table = conditions.merge(genes, how="cross")
    random = np.random.default_rng(0)
    table["estimate"], table["priority"] = random.standard_normal((2, len(table)))
    table.loc[::50, "priority"] = np.nan
    # The options that pandas needs to write each form, and those that it needs to read it too.
    forms: dict[str, tuple[dict, dict]] = {
        "CSV": ({}, {}),
        "TSV": ({"na_rep": "NA"}, {"sep": "\t"}),
        "CSV with decimal commas": ({"lineterminator": "\r\n"}, {"sep": ";", "decimal": ","}),
        "quoted text between spaces": ({"quoting": csv.QUOTE_NONNUMERIC}, {"sep": " "}),
        "gzipped CSV": ({}, {"compression": {"method": "gzip", "compresslevel": 1}}),
    }
    read = partial(external.read, scores, label="estimates", columns=external.Columns(None, None))
    what = f"{len(table):,} estimates from"
    for number, (form, (writing, both)) in enumerate(forms.items()):
        table.to_csv(path := BUILD / f"estimates_{number}", index=False, **writing, **both)
        peer = partial(pd.read_csv, path, **both)
        against_pandas(results, f"{what} {form}", partial(read, path), peer)
    table.to_parquet(path := BUILD / "estimates.parquet")
    against_pandas(results, f"{what} Parquet", partial(read, path), partial(pd.read_parquet, path))
    # A DataFrame needs no reading, so its peer is the CSV file's.
    peer = partial(pd.read_csv, BUILD / "estimates_0")
    against_pandas(results, f"{what} a DataFrame", partial(read, table), peer)


def other_tables(results: Results) -> None:
    random = np.random.default_rng(0)
    counts = pd.DataFrame(random.poisson(random.lognormal(2, 2, (20_000, 1)), (20_000, 200)))
    counts.add_prefix("S").rename(index="GENE{}".format).to_csv(path := BUILD / "counts.csv")
    options = ReadOptions(genes_in="rows")
    against_pandas(
        results,
        "20,000 x 200 counts from CSV",
        lambda: from_rows(Rows(path), options),
        partial(pd.read_csv, path),
    )
    sheet = pd.DataFrame(random.integers(100, size=(200_000, 3)), columns=["drug", "dose", "plate"])
    sheet["drug"] = sheet["drug"].map("drug {}".format)
    sheet.rename(index="cell{}".format).to_csv(path := BUILD / "sheet.csv")
    against_pandas(
        results,
        "a sheet of 200,000 cells from CSV",
        lambda: list(read_table(path).cells.values()),
        partial(pd.read_csv, path),
    )


if __name__ == "__main__":
    results = Results("inputs")
    one_hot(results)
    estimates(results)
    other_tables(results)
    results.finish()
