"""One baseline for several replicates, and a result for each gene from its guides."""

import anndata
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import signwise

COUNTS = {"treatment": "arm", "control": "T0", "method": "difference", "log_cpm": True}


def pooled(seed=0, *, essential=40, arms=("late",), baseline="T0", noise=0.3):
    """300 genes of 4 guides. Every sample is as noisy as the baseline, and some guides are rare."""
    rng = np.random.default_rng(seed)
    share = np.exp2(rng.normal(0, 0.7, 1200)) * np.where(np.arange(1200) % 20 == 19, 0.004, 1)
    effect = np.where(np.arange(1200) < 4 * essential, -3.0, 0)
    rows = [("T0", baseline), *((arm, own) for arm in arms for own in "ABC")]
    obs = pd.DataFrame(rows, [f"s{i}" for i in range(len(rows))], ["arm", "rep"])
    logs = rng.normal(0, noise, (len(obs), 1200)) + effect * (obs[["arm"]] != "T0").to_numpy()
    var = pd.DataFrame(
        {"Gene": [f"G{i // 4}" for i in range(1200)]}, [f"g{i}" for i in range(1200)]
    )
    var["kind"] = np.where(effect < 0, "essential", "neutral")
    return AnnData(rng.poisson(500 * share * np.exp2(logs)).astype("f4"), obs, var)


def evaluated(scores, **options):
    return signwise.evaluate(scores, signwise.fit(scores, model="raw"), **options)


def kinds(result):
    return result.scores.var["kind"].reindex(result.discoveries["gene"]).to_numpy()


@pytest.mark.parametrize("baseline", ["T0", None, "A"])
def test_each_replicate_is_scored_as_if_it_had_the_baseline_to_itself(baseline):
    screen = pooled(baseline=baseline)
    scores = signwise.zscore(screen, replicate="rep", **COUNTS)
    assert list(scores.obs["replicate_id"]) == list("ABC")
    assert list(scores.obs["shared_baseline"]) == [1, 1, 1]
    assert "the baseline 's0'" in scores.uns["signwise"]["warnings"][0]
    for row in range(3):
        pair = screen[[0, row + 1]].copy()
        pair.obs["rep"] = "only"
        alone = signwise.zscore(pair, replicate="rep", **COUNTS)
        np.testing.assert_array_equal(scores.X[row], alone.X[0])
        assert "shared_baseline" not in alone.obs


def test_a_lone_control_serves_numbered_replicates_and_a_plasmid_every_context():
    screen = pooled(arms=("late", "other"))
    expected = signwise.zscore(screen, replicate="rep", **COUNTS)
    np.testing.assert_array_equal(signwise.zscore(screen, **COUNTS).X, expected.X)
    screen.obs["line"] = [None, *"xxxyyy"]
    screen.obs["arm"] = ["T0", *["late"] * 6]
    scores = signwise.zscore(screen, replicate="rep", context="line", **COUNTS)
    assert set(scores.obs["condition_id"]) == {"late|x", "late|y"} and len(scores) == 6


def test_a_replicate_that_lacks_what_the_others_have_gets_no_baseline():
    screen = pooled(arms=("late", "other"))[1:6].copy()
    screen.obs["arm"] = ["late", "late", "late", "T0", "T0"]
    scores = signwise.zscore(screen, replicate="rep", **COUNTS)
    assert list(scores.obs["replicate_id"]) == ["A", "B"] and "shared_baseline" not in scores.obs


@pytest.mark.parametrize("holdout", [(), "C"])
def test_the_baselines_error_is_not_called(holdout):
    called = 0
    for seed in range(5):
        scores = signwise.zscore(pooled(seed, essential=0), replicate="rep", **COUNTS)
        fit = signwise.fit(scores, model="raw", holdout=holdout)
        result = signwise.evaluate(scores, fit)
        called += len(result.discoveries)
        if not holdout and not len(result.discoveries):
            assert result.summary["active_conditions"] == 0
            assert "shared baseline" in result.summary["why_empty"]
    assert called <= 2
    # The same scores, taken for independent replicates, show that this can fail.
    del scores.obs["shared_baseline"]
    assert len(signwise.evaluate(scores, fit).discoveries) > 100


def test_essential_guides_and_genes_are_called_and_chance_zeros_are_not(tmp_path):
    screen = pooled()
    result = evaluated(signwise.zscore(screen, replicate="rep", **COUNTS), gene_sets="kind")
    assert (kinds(result) == "essential").sum() > 140
    has_zero = (screen.X == 0).any(axis=0) & (screen.var["kind"] == "neutral")
    assert has_zero.sum() > 15
    assert not result.discoveries["gene"].isin(screen.var_names[has_zero]).any()

    by_gene = result.by_gene.set_index("gene")
    is_essential = by_gene.index.str[1:].astype(int) < 40
    assert len(by_gene) == 300 and (by_gene["direction"][is_essential] == "down").all()
    assert (by_gene["direction"][~is_essential] != "").sum() <= 6
    sets = result.gene_sets.set_index("gene_set")
    down = (result.discoveries["direction"] == "down") & (kinds(result) == "essential")
    assert sets.loc["essential", "n_down"] == down.sum() == by_gene["n_down"][is_essential].sum()
    result.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "by_gene.tsv", sep="\t")) == 300
    assert "shared one baseline" in (tmp_path / "methods.txt").read_text()


def test_a_baseline_far_noisier_than_the_other_samples_is_not_called():
    screen = pooled(essential=0)
    screen.X[0] = np.rint(screen.X[0] * np.exp2(np.random.default_rng(1).normal(0, 0.7, 1200)))
    assert len(evaluated(signwise.zscore(screen, replicate="rep", **COUNTS)).discoveries) <= 2


def test_the_target_holds_on_average():
    scores = (signwise.zscore(pooled(seed), replicate="rep", **COUNTS) for seed in range(10))
    assert np.mean([(kinds(evaluated(own)) == "neutral").mean() for own in scores]) < 0.1


def test_intervals_cover_the_truth_despite_the_baseline():
    result = evaluated(signwise.zscore(pooled(essential=0), replicate="rep", **COUNTS))
    layers = result.results.layers
    assert 0.92 < ((layers["ci_low"] < 0) & (layers["ci_high"] > 0)).mean() < 0.99


def test_the_baseline_cancels_between_arms_and_survives_pools_and_merges():
    screen = pooled(arms=("drug", "vehicle"))
    screen.obs["kind"] = "grown"
    scores = signwise.zscore(screen, replicate="rep", **COUNTS)
    assert set(signwise.contrast(scores, versus="arm=vehicle").obs["shared_baseline"]) == {0}
    pool = signwise.contrast(scores, pool="kind").obs["shared_baseline"]
    np.testing.assert_allclose(pool, 2, atol=0.1)
    jobs = [
        signwise.zscore(screen, replicate="rep", where={"rep": ["T0", own]}, **COUNTS)
        for own in "ABC"
    ]
    merged = signwise.merge(jobs)
    np.testing.assert_array_equal(merged[scores.obs_names].X, scores.X)
    assert set(merged.obs["shared_baseline"]) == {1}


@pytest.mark.parametrize("titles", [("sgRNA", "Gene"), ("SEQID", "GENE"), ("GENE_CLONE", "GENE")])
def test_the_guides_of_a_count_table_are_its_features(tmp_path, titles):
    screen = pooled()
    table = screen.to_df().T.astype(int).rename_axis(titles[0]).reset_index()
    table.insert(1, titles[1], ["NT5C"] * 4 + list(screen.var["Gene"][4:]))
    table.to_csv(path := tmp_path / "counts.txt", sep="\t", index=False)
    assert "4 samples x 1,200 genes" in signwise.info(path)
    scores = signwise.zscore(path, metadata=screen.obs, replicate="rep", **COUNTS)
    assert scores.shape == (3, 1200) and len(evaluated(scores).by_gene) == 300


def test_hap1_loses_its_essential_genes_and_not_the_others(data_dir):
    screen = anndata.read_h5ad(data_dir / "designs" / "hap1_pooled.h5ad")
    design = COUNTS | {"treatment": "treatment", "control": "control", "replicate": "replicate"}
    scores = signwise.zscore(screen, **design)
    result = signwise.evaluate(scores, signwise.fit(scores), gene_sets="truth")
    guides = result.gene_sets.set_index("gene_set")[["n_up", "n_down"]].sum(axis=1)
    assert guides["essential"] > 350 and guides["nonessential"] < 20
    truth = screen.var.groupby("gene", observed=True)["truth"].first()
    genes = truth[result.by_gene["gene"][result.by_gene["direction"] != ""]].value_counts()
    assert genes["essential"] > 230 and genes["nonessential"] <= 6
