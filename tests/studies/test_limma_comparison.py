import shutil

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from making import make, script

experiments, theirs = script("limma/experiments"), script("limma/theirs")

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R, limma and DESeq2")


def screen(conditions, random):
    """Three plates with levels of their own and two controls each, and the true log2 effects."""
    names = [f"drug{number}" for number in range(conditions)]
    truth = 2.0 * random.choice([-1, 0, 1], (conditions, 200), p=[0.1, 0.8, 0.1])
    truth = pd.DataFrame(truth, names).rename(columns=str)
    obs = pd.DataFrame({"treatment": [*names, "control", "control"] * 3}).rename(index=str)
    obs["replicate"] = np.repeat(list("abc"), conditions + 2)
    levels = np.repeat(random.normal(8, 1, (3, 200)), conditions + 2, axis=0)
    levels += truth.reindex(obs["treatment"]).fillna(0).to_numpy()
    return experiments.named(AnnData(levels + random.normal(0, 0.3, levels.shape), obs)), truth


@needs_r
@pytest.mark.slow
def test_the_peers_find_the_effects_and_hold_their_target_where_their_assumptions_hold():
    random = np.random.default_rng(0)
    # Each has too many conditions for one model.
    (values, truth), (counts, true_counts) = screen(50, random), screen(18, random)
    values.X[values.obs["condition"].isna().to_numpy(), 0] = np.nan
    counts.X = random.poisson(np.exp2(counts.X))
    made = [
        experiments.Experiment({"screen": "plates"}, *own)
        for own in ((values, truth), (counts, true_counts))
    ]
    on_values, on_counts = theirs.their_calls(made)

    assert [*on_values, *on_counts] == ["limma", "weighted", "limma", "weighted", "DESeq2"]
    for experiment, found in zip(made, (on_values, on_counts), strict=True):
        for calls in found.values():
            tally = experiment.tally(calls)
            assert tally["same"] > 0.95 * np.count_nonzero(experiment.reference)
            assert 0.03 < 1 - tally["same"] / tally["calls"] < 0.15
    assert "0" not in set(on_values["limma"]["gene"])


def test_a_call_on_a_zero_or_an_unjudged_pair_is_neither_confirmed_nor_contradicted():
    reference = pd.DataFrame([[2, -2, 0, np.nan]], ["a"], list("wxyz"))
    calls = pd.DataFrame({"condition": list("aaaab"), "gene": list("wxyzw"), "estimate": 1.0})
    tally = experiments.Experiment({}, AnnData(), reference).tally(calls)
    assert tally == {"calls": 5, "same": 1, "opposite": 1}


def test_calls_on_decoys_are_counted_apart():
    obs = pd.DataFrame({"condition": [None, *"aabc"], "decoy": [False, True, True, True, False]})
    experiment = experiments.Experiment({}, AnnData(obs=obs.rename(index=str)))
    tally = experiment.tally(pd.DataFrame({"condition": list("aaccc")}))
    assert tally == {"calls": 5, "on_decoys": 2, "decoys_called": 1, "decoys": 2, "real": 1}


def test_the_judges_measure_each_condition_against_the_controls_of_its_plate():
    wells, truth = screen(5, np.random.default_rng(0))
    # A condition that misses a plate would otherwise take on the other plates' levels.
    judged = experiments.mean_effects(wells[1:], "plates")
    assert np.sqrt(np.square(judged - truth).mean(axis=1)).max() < 0.3


def test_the_polish_removes_rows_and_columns_and_keeps_a_lone_effect():
    row, column = np.indices((4, 6)).reshape(2, -1)
    places = [f"{'ABCD'[i]}{j + 1:02}" for i, j in zip(row, column, strict=True)]
    obs, effect = pd.DataFrame({"well": places, "replicate": 1}, places), 9.0 * (row + column == 0)
    wells = AnnData((3 * row + column**2 + effect)[:, None], obs)
    np.testing.assert_allclose(experiments.polished(wells).X[:, 0], effect, atol=1e-3)


@pytest.mark.parametrize(
    ("replicates", "sizes"), [(3, [2]), (4, [2, 3]), (6, [2, 3, 4]), (48, [2, 3, 4, 12])]
)
def test_experiments_differ_and_leave_replicates_to_judge(replicates, sizes):
    chosen = list(experiments.choices([str(i) for i in range(replicates)]))
    assert len(set(chosen)) == len(chosen)
    assert [len(set(own)) for own in chosen] == np.repeat(sizes, experiments.CHOICES).tolist()


@needs_r
def test_every_method_is_judged_on_a_real_screen_and_the_peers_are_kept(data_dir, tmp_path):
    out = tmp_path / "case_studies/limma"
    tables = [out / side / "judged/ljp.tsv" for side in ("ours", "theirs")]
    make("limma", *tables, build=tmp_path, data=data_dir)
    runs = pd.concat(pd.read_csv(path, sep="\t") for path in tables)
    sums = runs.groupby("method")[["calls", "same", "opposite"]].sum()
    assert set(sums.index) == {"signwise", "raw", "limma", "weighted"}
    assert (sums["same"] > 1.5 * sums["opposite"]).all()
    # Judges that had seen the experiment's own wells would contradict next to nothing.
    assert (sums["opposite"] > 0.02 * sums["calls"]).all()

    shutil.rmtree(out / "ours")
    plan = make("limma", "--dry-run", *tables, build=tmp_path, data=data_dir).stdout
    assert "ours.py" in plan and "theirs.py" not in plan and "experiments.py" not in plan
