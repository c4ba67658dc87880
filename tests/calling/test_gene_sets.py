"""`--gene-sets`: reading a GMT file, and judging its sets."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import cli, saved, scores_of

import signwise
from signwise.calling.inputs.gene_sets import GeneSets
from signwise.runtime.messages import InputError

SETS = {f"set{k}": [f"g{i}" for i in range(20 * k, 20 * k + 20)] for k in range(10)}
GENES = pd.DataFrame({"symbol": ["Tp53", "Mdm2", "Bax", "Fos", "Jun"]}, index=list("abcde"))


def pathways(seed, size=1.5):
    """Each set's genes err together. Ten conditions raise the first, and ten lower the second."""
    random, truth = np.random.default_rng(seed), np.zeros((60, 10))
    truth[:10, 0], truth[10:20, 1] = size, -size
    shared = truth + 0.5 * random.normal(size=(3, 60, 10))
    return scores_of(shared.repeat(20, axis=2) + random.normal(size=(3, 60, 200))), truth


def signs(table):
    wide = table.pivot(index="condition_id", columns="gene_set", values="direction")
    wide = wide.loc[[f"t{i}" for i in range(60)], list(SETS)]
    return (wide == "up").to_numpy(int) - (wide == "down").to_numpy(int)


@pytest.mark.parametrize("size", [0, 2])
def test_moved_sets_are_found_and_correlated_genes_fake_none(size):
    right, wrong = [], []
    for seed in range(10):
        scores, truth = pathways(seed, size)
        table = signwise.evaluate(scores, signwise.fit(scores), gene_sets=SETS).gene_sets
        calls = signs(table)
        right.append((calls * truth > 0).sum())
        wrong.append((np.count_nonzero(calls) - right[-1]) / max(1, np.count_nonzero(calls)))
        assert ((table["q_value"] <= 0.1) == (table["direction"] != "")).all()
    assert np.mean(wrong) <= 0.1
    assert np.mean(right) >= 9 * size


def test_the_folder_holds_the_sets_until_a_run_has_none(tmp_path):
    scores = saved(pathways(0, 3)[0], tmp_path / "s.h5ad")
    fit = saved(signwise.fit(scores, holdout="r3"), tmp_path / "f.h5ad")
    names = {name.replace("set0", "=<b>set0"): genes for name, genes in SETS.items()}
    gmt, out = tmp_path / "sets.gmt", tmp_path / "out"
    gmt.write_text("".join("\t".join([name, "na", *own]) + "\n" for name, own in names.items()))
    said = cli("evaluate", scores, fit, "-o", out, "--gene-sets", gmt)
    table = pd.read_csv(out / "gene_sets.tsv", sep="\t").set_index(["condition_id", "gene_set"])
    row = table.loc["t0", "'=<b>set0"]
    assert (row["direction"], row["n_genes"], len(table)) == ("up", 20, 600)
    assert row["ci_low"] < 3 < row["ci_high"]
    assert set(row["top_genes"].split(", ")) < set(SETS["set0"])
    assert "Among 10 gene sets" in said.stdout + said.stderr
    page = (out / "report.html").read_text()
    assert "Which gene sets moved?" in page and "<b>set0" not in page
    cli("evaluate", scores, fit, "-o", out)
    assert not (out / "gene_sets.tsv").exists()


@pytest.mark.parametrize(
    "content",
    [
        b"p53\t\tTP53\tMDM2\tBAX\tbax\tABSENT\t\nfew\tx\tFOS\tJUN\n",
        b"\xef\xbb\xbf# A comment\r\n\r\np53\tFOS\ta\tb\tc\r\n",
        gzip.compress(b"p53\tan, odd; text\tTP53,1.0\tMDM2,0.5\tBAX,2", mtime=0),
        '"p53"\t""\t"a"\t"b"\t"c"\n'.encode("utf-16"),
    ],
)
def test_a_gmt_file_is_read_as_its_makers_write_it(tmp_path, content):
    (path := tmp_path / "sets.gmt").write_bytes(content)
    sets = GeneSets.of(path, GENES, np.ones(5, bool))
    assert (sets.names, sets.members.toarray().tolist()) == (["p53"], [[1, 1, 1, 0, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p53,na,TP53,MDM2,BAX\n", "line 1 is not a gene set"),
        ("p53\tna\t7157\t4193\t581\n", "named like '7157'"),
        ("p53\tna\tTP53\tMDM2\tJUN\n", "fewer than 3 genes"),
        ("", "is empty"),
    ],
)
def test_unusable_sets_are_refused(tmp_path, content, message):
    (path := tmp_path / "sets.gmt").write_text(content)
    with pytest.raises(InputError, match=message):
        GeneSets.of(path, GENES, np.arange(5) < 4)


@given(st.integers(0, 10**6))
def test_a_sets_mean_skips_gaps(seed):
    random = np.random.default_rng(seed)
    values = np.where(random.random((8, 5)) < 0.3, np.nan, random.normal(size=(8, 5)))
    some = pd.DataFrame(values[:, :4])
    found = GeneSets.of({"set": list("abcd")}, GENES, np.ones(5, bool)).mean(values)[:, 0]
    np.testing.assert_allclose(found, some.mean(axis=1).where(some.count(axis=1) > 2), rtol=1e-5)
