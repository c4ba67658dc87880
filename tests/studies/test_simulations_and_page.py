import shutil

import numpy as np
import pandas as pd
import pytest
from making import script

import signwise

truth, paper = script("simulations/truth"), script("simulations/paper")
page, findings = script("results/page"), script("results/findings")


@pytest.fixture(scope="module")
def plates():
    """With fewer genes, chance would hide what a second platform adds."""
    random = np.random.default_rng(0)
    effect = pd.DataFrame(random.normal(size=(30, 2)) @ random.normal(size=(2, 200)))
    effect = effect.add_prefix("g").add_prefix("t", axis=0)
    wells = [effect + random.normal(size=effect.shape) for _ in range(2)]
    return truth.as_scores([wells[0], wells[1].drop("t0")])


@pytest.fixture(scope="module")
def simulated(plates):
    return {
        name: script(f"simulations/{name}")
        .simulate(plates, np.random.default_rng(1))
        .assign(seed=1)
        for name in ("paper", "platforms")
    }


def test_the_truth_has_rank_ten_and_only_compounds_on_both_plates(plates):
    theta, loadings = truth.true_effects(plates, np.random.default_rng(0))
    assert theta.shape == (29, 200) and "t0" not in theta.index
    assert np.linalg.matrix_rank(theta) == 10
    np.testing.assert_allclose(theta @ theta.T, loadings @ loadings.T, atol=1e-8)


def test_batch_effects_have_the_papers_size_and_rank():
    batch = paper.observe(pd.DataFrame(np.zeros((200, 978))), 0, True, np.random.default_rng(0))
    assert np.linalg.matrix_rank(batch) == 10
    assert batch.to_numpy().std() == pytest.approx(0.5, rel=0.05)


def test_wrong_signs_follow_the_priority_and_count_a_zero_as_wrong():
    curve = truth.wrong_signs(np.array([0, 1, -1, 2]), np.array([0, 5, 9, 1]), np.ones(4))
    np.testing.assert_allclose(curve, [1, 1 / 2, 1 / 3, 2 / 4])


def test_a_second_replicate_and_a_better_platform_lower_the_error(simulated):
    seeds = script("results/simulation_tables").per_seed(simulated["paper"])["type_s"]
    assert seeds["R = 2", "raw", 1] < seeds["R = 1", "raw", 1]
    error = simulated["platforms"].query("model == 'robust'").groupby("second")["type_s"].mean()
    assert error["less noisy"] < error["none"]


@pytest.mark.parametrize(
    ("raw", "pca", "verdict"),
    [(0.1, 0.1, "reproduced"), (0.3, 0.1, "partly reproduced"), (0.3, 0.3, "not reproduced")],
)
def test_a_verdict_follows_the_measures(raw, pca, verdict):
    errors = {"raw": raw, "pca": pca, findings.BLIND: 0.2, findings.INFORMED: 0.2}
    type_s = pd.Series({(s, e, 1): v for s in paper.SCENARIOS for e, v in errors.items()})
    seeds = pd.DataFrame({"type_s": type_s, "correlation": 1 - type_s})
    assert findings.findings(seeds)[2].verdict == verdict


def test_a_gain_over_a_handful_of_calls_is_not_stated():
    gain = script("results/study_tables").gain
    assert gain([900, 600], [200, 300]) == "3.0 times"
    assert gain([900, 600], [0, 7]) == "no stable ratio"


@pytest.mark.parametrize("kind", ["type_s", "correlations"])
def test_a_figure_has_a_panel_for_each_scenario(simulated, kind):
    figure = script("simulations/figures").draw(kind, simulated["paper"])
    assert [axes.get_title() for axes in figure.axes] == list(paper.SCENARIOS)


def test_the_page_states_what_the_outputs_hold(plates, simulated, tmp_path):
    split = tmp_path / "split"
    split.mkdir()
    embedding = signwise.embed(plates, one_hot="treatment")
    fits = {
        "robust": {"embedding": embedding},
        "no_embedding": {},
        "lowrank": {"model": "lowrank"},
    }
    for name, options in fits.items():
        signwise.fit(plates, holdout="r2", **options).write_h5ad(split / f"{name}.h5ad")
    plates.obs["target"] = pd.Categorical(plates.obs["treatment"].str[-1].astype(int) % 2)
    result = signwise.evaluate(plates, [split / f"{name}.h5ad" for name in fits], by="target")
    result.write(split)
    for folder in script("results/study_tables").FOLDERS.values():
        shutil.copytree(split, tmp_path / folder / "r2")
    (tmp_path / "papalexi/biology.tsv").write_text(
        "check\ttarget\tdirection\testimator\npathway\tJAK2\tup\trobust\n"
    )
    (tmp_path / "simulations/seed_1").mkdir(parents=True)
    for name, table in simulated.items():
        table.to_csv(tmp_path / f"simulations/seed_1/{name}.tsv", sep="\t", index=False)

    text = page.render(tmp_path)

    calls = " | ".join(f"{len(result.sets[name]):,}" for name in ("raw", "lowrank", "robust"))
    assert f"| nELISA | {calls} |" in text
    assert "| JAK2 guides lower PSMB9, UBE2L6 and STAT1 | 1 | 0 | 1 |" in text
    assert text.count("reproduced.**") == 3
