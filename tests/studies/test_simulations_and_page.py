import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from making import STUDIES, script

import signwise

pytestmark = pytest.mark.slow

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


def write_study(folder, plates):
    """The outputs of one study, with everything that any of the six adds."""
    fits = {
        "report": {"fit": {"model": "pca"}},
        "held_out/r2": {name: {"model": "pca", "holdout": "r2"} for name in ("robust", "lowrank")},
    }
    results = {}
    for place, named in fits.items():
        (folder / place).mkdir(parents=True)
        paths = [folder / place / f"{name}.h5ad" for name in named]
        for path, options in zip(paths, named.values(), strict=True):
            signwise.fit(plates, **options).write_h5ad(path)
        results[place] = signwise.evaluate(plates, paths)
        (folder / place / "summary.json").write_text(json.dumps(results[place].summary))
    results["report"].results.write_h5ad(folder / "report/results.h5ad")
    shutil.copytree(folder / "report", folder / "unthinned/report")
    # Other people, who contradict every call.
    others = results["report"].results
    obs = pd.DataFrame({"condition_id": others.obs_names, "replicate_id": "r3"}).rename(index=str)
    AnnData(-others.X, obs, others.var).write_h5ad(folder / "everyone.h5ad")
    (folder / "biology.tsv").write_text("check\tdirection\nown target\tup\n")
    shares = {"raw": 0.4, "no embedding": 0.3, "names": 0.1, "descriptors": 0.2}
    groups = pd.DataFrame({"group": 1, "estimate": shares.keys(), "wrong": shares.values()})
    groups.to_csv(folder / "chemistry.tsv", sep="\t")
    return results["report"]


def write_comparison(folder):
    """Calls, and those with the reference's sign and the opposite one, in two designs."""
    counts = {
        2: {"limma": (100, 60, 20), "signwise": (30, 25, 5), "descriptors": (9, 9, 0)},
        3: {"limma": (10, 10, 0), "signwise": (90, 80, 0), "descriptors": (80, 80, 0)},
    }
    runs = pd.DataFrame(
        [
            (screen, replicates, True, method, *own)
            for screen in ("nelisa", "nelisa_uncorrected")
            for replicates, methods in counts.items()
            for method, own in (methods | {"weighted": (5, 5, 0), "DESeq2": (4, 4, 0)}).items()
        ],
        columns=["screen", "replicates", "effects", "method", "calls", "same", "opposite"],
    )
    runs.loc[runs.eval("screen == 'nelisa_uncorrected' and method == 'signwise'"), "same"] *= 10
    tuned = runs.query("screen == 'nelisa'")
    noise = tuned.assign(effects=False, calls=(tuned["method"] == "limma") * 3, same=0, opposite=0)
    decoys = tuned.query("replicates == 2").drop(columns="replicates")
    tests = {
        "judged": runs,
        "planted": pd.concat([tuned, noise, tuned.assign(screen="worm", same=tuned["calls"])]),
        "decoys": decoys.assign(on_decoys=decoys["opposite"], decoys=5, real=10),
    }
    for test, table in tests.items():
        (folder / "ours" / test).mkdir(parents=True)
        table.to_csv(folder / "ours" / test / "all.tsv", sep="\t", index=False)


def test_the_page_states_what_the_outputs_hold(plates, simulated, tmp_path):
    result = write_study(tmp_path / "study", plates)
    for name in script("results/study_tables").NAMES:
        shutil.copytree(tmp_path / "study", tmp_path / name)
    write_comparison(tmp_path / "limma")
    (tmp_path / "simulations/seed_1").mkdir(parents=True)
    for name, table in simulated.items():
        table.to_csv(tmp_path / f"simulations/seed_1/{name}.tsv", sep="\t", index=False)

    text = " ".join(page.render(tmp_path).split())

    assert "| `nelisa` | 40.0% of 25 | 50.0% of 80 |" in text
    assert "| `nelisa` | 2 | 20 (17%) | 40 (25%) |" in text
    # The headline keeps fresh screens apart, gives each design, and omits the uncorrected plates.
    assert "effects | Fresh | 0% | 0% | 0% | 0% | | | Tuned | 11% to 17% | 0% to 40% |" in text
    assert "| Tuned | 0 of 2 | 2 of 2 |" in text
    assert "| Tuned | | 0.50 to 8.00; ahead in 1 of 2 |" in text
    assert "| `nelisa` | `nelisa_uncorrected` | | --: | --: | | 0.45 to 1.00 |" in text
    calls = len(result.discoveries)
    assert f"| {calls:,} | {len(result.sets['raw']):,} |" in text
    assert calls and f"contradict {calls} of its {calls:,} calls" in text
    assert "| A guide lowers its own target | 1 | 0 | 1 |" in text
    assert "name and dilution | 10.0% | 0 of 1 |" in text
    assert text.count("reproduced.**") == 3


def test_the_readme_quotes_the_figures_of_the_results_page():
    readme, results = (
        (STUDIES.parent / name).read_text() for name in ("README.md", "docs/results.md")
    )
    quoted = " ".join(readme[readme.index("## Headline") : readme.index("- **Speed")].split())
    opening = " ".join(results[: results.index("## The comparison")].split())
    figures = re.findall(r"\d+\.\d\d|\d+% to \d+%|\d+ of \d+", quoted)
    assert len(figures) > 5
    assert [figure for figure in figures if figure not in opening] == []
