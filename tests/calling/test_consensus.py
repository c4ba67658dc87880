"""The consensus rule from scores to calls, on screens with a known truth."""

import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, annotated, cli, saved, scores_of
from simulated_noise import idle_share, trials, wrong_calls

import signwise

MODELS = ["raw", "pca", "diagonal", "lowrank", "robust"]


def effects(random, conditions=40, genes=80):
    """The first half of the conditions each move a fifth of the genes."""
    shape = conditions, genes
    truth = (
        random.choice([-1, 1], shape) * random.uniform(2, 5, shape) * (random.random(shape) < 0.2)
    )
    truth[conditions // 2 :] = 0
    return truth


def screen(replicates=2, seed=0, **size):
    random = np.random.default_rng(seed)
    truth = effects(random, **size)
    return truth + random.normal(size=(replicates, *truth.shape)), truth


def judged(scores, truth, model="raw", **options):
    result = signwise.evaluate(scores, signwise.fit(scores, model=model, threads=1), **options)
    truth = pd.DataFrame(truth, [f"t{i}" for i in range(len(truth))], scores.var_names)
    calls = result.discoveries
    wrong = wrong_calls(calls, truth) / max(1, len(calls))
    return result, wrong, idle_share(result.conditions, truth)


def pairs(result):
    return set(map(tuple, result.discoveries[["drug", "gene", "direction"]].to_numpy()))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("embedded", [False, True])
def test_no_hidden_profile_reaches_its_rotation(model, embedded):
    z = screen(3, conditions=12, genes=20)[0]
    changed = z.copy()
    changed[1] = 5 * np.random.default_rng(1).normal(size=z.shape[1:])
    fits = []
    for tensor in (z, changed):
        scores = scores_of(tensor, group=np.arange(12) // 3)
        embedding = signwise.embed(scores, one_hot="group") if embedded else None
        fits.append(signwise.fit(scores, model=model, embedding=embedding, threads=1))
    rotations = fits[0].uns["signwise"]["rotations"]
    assert list(rotations.values()) == [["r1"], ["r2"], ["r3"]]
    same = [np.array_equal(*(fit.layers[layer] for fit in fits)) for layer in rotations]
    assert same == [False, True, False]


def test_a_rotation_is_the_held_out_fit_and_x_is_the_single_fit():
    scores = scores_of(screen(3, conditions=16, genes=30)[0])
    crossed, single = (signwise.fit(scores, cross_fit=c, threads=2) for c in (True, False))
    assert "rotations" not in single.uns["signwise"]
    np.testing.assert_array_equal(crossed.X, single.X)
    for layer in ("sd", "priority"):
        np.testing.assert_array_equal(crossed.layers[layer], single.layers[layer])
    held_out = signwise.fit(scores, holdout="r2", threads=1)
    np.testing.assert_allclose(crossed.layers["rotation_2"], held_out.X, atol=1e-4)


@pytest.mark.parametrize("replicates", [2, 3, 4, 7, 48])
def test_calls_and_active_conditions_with_missing_profiles(replicates):
    z, truth = screen(replicates)
    z[np.random.default_rng(1).random(z.shape) < 0.03] = np.nan
    z[0, 1] = z[1:, 0] = np.nan
    result, wrong, idle = judged(scores_of(z), truth)
    table = result.conditions.set_index("condition_id")
    assert result.summary["rule"] == "consensus"
    assert len(result.discoveries) > 0.5 * np.count_nonzero(truth)
    assert max(wrong, idle) <= 0.1
    assert len(table) == 40
    assert np.isnan(table.loc["t0", "p_value"])
    assert table["active"].equals(table["q_value"] <= 0.1)
    counts = result.discoveries.groupby(["condition_id", "direction"], observed=False).size()
    assert table[["n_down", "n_up"]].to_numpy().tolist() == counts.unstack().to_numpy().tolist()
    assert not table[~table["active"]][["n_up", "n_down"]].to_numpy().any()


def test_conditions_spread_over_many_replicates_are_all_checked():
    z, truth = screen(24)
    for condition in range(40):
        z[np.random.default_rng(condition).permutation(24)[3:], condition] = np.nan
    assert judged(scores_of(z), truth)[0].conditions["p_value"].notna().all()


def test_an_effect_in_one_gene_of_many_is_found():
    z = np.random.default_rng(0).normal(size=(2, 60, 1000))
    truth = np.zeros((60, 1000))
    truth[range(25), range(25)] = -7
    result, wrong, _ = judged(scores_of(z + truth), truth, model="robust")
    assert result.conditions["active"][:25].all()
    assert len(result.discoveries) >= 22
    assert wrong <= 0.1


@pytest.mark.parametrize("tails", ["right", "either"])
@pytest.mark.parametrize("replicates", [2, 4])
@pytest.mark.slow
def test_exponential_noise_keeps_the_target(replicates, tails):
    runs = []
    for seed in range(3):
        random = np.random.default_rng(seed)
        truth = effects(random, 100, 150) * (random.random((100, 150)) < 0.4)
        noise = random.exponential(size=(replicates, 100, 150)) - np.log(2)
        noise *= random.choice([-1, 1], 150) if tails == "either" else 1
        result, *errors = judged(scores_of(truth + noise), truth)
        runs.append((len(result.discoveries), *errors))
    calls, wrong, idle = np.mean(runs, axis=0)
    assert calls > 150
    assert max(wrong, idle) <= 0.1


def test_rare_genes_in_cells_keep_the_target():
    """Most genes are seen in one to eight treated cells, on both sides of the support filter."""
    random = np.random.default_rng(0)
    level = np.append(np.full(20, 2), np.geomspace(0.02, 0.16, 100))
    truth = np.zeros((40, 120))
    truth[:20, :20] = random.choice([-0.7, 0.7], (20, 20))
    sizes = [2000] + [50] * 40
    means = np.repeat([level, *(level * np.exp(truth))], sizes, axis=0)
    labels = np.repeat(["ctrl", *(f"t{i}" for i in range(40))], sizes)
    cells = annotated(
        random.poisson(np.tile(means, (3, 1))).astype(np.float32),
        drug=np.tile(labels, 3),
        rep=np.repeat(["r1", "r2", "r3"], len(labels)),
    )
    scores = signwise.zscore(cells, **DESIGN, library_size="none")
    result, wrong, idle = judged(scores, truth, model="robust")
    assert len(result.discoveries) > 350
    assert max(wrong, idle) <= 0.1


def test_one_shared_control_keeps_the_target():
    def runs(noise, seeds):
        settings = [{"rule": "consensus"}]
        found = trials(noise, range(seeds), model="robust", settings=settings, conditions=96)
        return pd.DataFrame(found).query("estimator == 'robust'")

    signal = runs("one control", 3)
    assert signal["calls"].mean() > 100
    assert signal[["error", "idle"]].mean().max() <= 0.1
    assert (runs("one control, no signal", 5)["calls"] > 0).sum() <= 1


def test_noise_that_genes_share_gives_no_calls_and_says_why():
    calling = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        z = random.normal(size=(2, 40, 2)) @ random.normal(size=(2, 200))
        result = judged(scores_of(z + random.normal(size=z.shape)), np.zeros((40, 200)))[0]
        calling += bool(result.summary["calls"])
    assert calling <= 1
    assert "No condition's replicates agree" in result.summary["why_empty"]


@pytest.mark.parametrize("replicates", [2, 4])
def test_the_order_of_replicates_and_conditions_hardly_matters(replicates):
    z, truth = screen(replicates)
    order = np.random.default_rng(0).permutation(40)
    first = judged(scores_of(z), truth)[0]
    renamed = scores_of(z[::-1], names=[f"t{i}" for i in order])
    second = judged(renamed, truth)[0]
    back = {(f"t{order.tolist().index(int(d[1:]))}", *rest) for d, *rest in pairs(second)}
    assert len(pairs(first) & back) >= 0.95 * max(len(back), len(pairs(first)))


def test_min_target_is_a_target_at_which_the_call_is_made():
    z, truth = screen(3)
    scores = scores_of(z)
    loose, strict = (judged(scores, truth, target=target)[0] for target in (0.1, 0.01))
    marked = loose.discoveries.query("min_target <= 0.0100001")
    assert len(marked) > 10
    assert set(map(tuple, marked[["drug", "gene", "direction"]].to_numpy())) <= pairs(strict)


def test_subsets_and_chosen_genes_get_calls_of_their_own():
    z, truth = screen(3)
    scores = scores_of(z, half=np.where(np.arange(40) < 20, "acts", "idle"))
    counts = judged(scores, truth, by="half")[0].subsets.counts.query("estimator != 'raw'")
    assert counts.set_index("subset")["calls"].gt(0).to_dict() == {"acts": True, "idle": False}
    chosen = list(scores.var_names[:30])
    acting = set(scores.var_names[truth.any(axis=0)]) & set(chosen)
    assert acting <= set(judged(scores, truth, genes=chosen)[0].discoveries["gene"]) <= set(chosen)


@pytest.mark.parametrize("holdout", [(), "r2"])
def test_a_small_experiment_is_warned_about_under_every_rule(holdout):
    def checks(replicates, conditions):
        scores = scores_of(screen(replicates, conditions=conditions)[0])
        result = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout=holdout))
        return [own["check"] for own in result.summary["findings"] if own["status"] == "warning"]

    assert checks(3, 4) == checks(2, 1) == ["Small experiment"]
    assert checks(4, 4) == checks(2, 5) == []


def test_the_command_line_goes_from_scores_to_conditions(tmp_path):
    scores, fit = saved(scores_of(screen()[0]), tmp_path / "s.h5ad"), tmp_path / "f.h5ad"
    assert "2 more times" in cli("fit", scores, "-o", fit).stdout
    assert "conditions are active" in cli("evaluate", scores, fit, "-o", tmp_path / "out").stdout
    table = pd.read_csv(tmp_path / "out" / "conditions.tsv", sep="\t")
    assert table["active"][:20].all()
    curves = pd.read_csv(tmp_path / "out" / "curves.tsv", sep="\t")
    assert set(curves["estimator"]) == {"f", "raw"}
    cli("fit", scores, "-o", fit, "--no-cross-fit")
    assert "saw every" in cli("evaluate", scores, fit, "-o", tmp_path / "no", status=2).stderr


def test_papalexi_guides_lower_their_own_targets(data_dir):
    scores = signwise.zscore(
        data_dir / "papalexi2021" / "papalexi2021.h5ad",
        treatment="guide",
        control="non-targeting",
        control_column="target",
        replicate="bio_rep",
        library_size="total_umis",
        sham_column="guide",
    )
    fit = signwise.fit(scores, embedding=signwise.embed(scores, one_hot="target"))
    result = signwise.evaluate(scores, fit)
    calls = result.discoveries.astype({"gene": str, "target": str})
    own = calls.query("gene == target")["direction"]
    assert len(calls) >= 1100
    assert len(own) >= 22
    assert (own == "down").all()
    assert result.summary["estimators"]["robust"]["rules"]["consensus"]["sham_calls"] <= 2
