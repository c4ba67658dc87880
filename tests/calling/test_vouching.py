"""The shams, and the agreement of the replicates, vouch for the calls."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import DESIGN, annotated, cli, saved, scores_of

import signwise
from signwise.runtime.discordance import Discordance, _agreement
from signwise.runtime.profile_stack import ProfileStack

ROW, COLUMN = np.divmod(np.arange(96), 12)
WELLS = [f"{'ABCDEFGH'[r]}{c + 1:02}" for r, c in zip(ROW, COLUMN, strict=True)]


def plates(seed, *, bias=0, active=0.4, controls=None, replicates=3, genes=100):
    """One layout on every plate. `bias` is a trend across the columns, in a fifth of the genes."""
    random = np.random.default_rng(seed)
    controls = random.permutation(96) < 24 if controls is None else controls
    truth = random.choice([-6, 6], (96, genes)) * (random.random((96, genes)) < 0.15)
    truth *= (~controls & (random.random(96) < active))[:, None]
    trend = bias * np.outer(COLUMN / 5.5 - 1, np.arange(genes) < genes / 5)
    values = truth + trend + random.normal(size=(replicates, 96, genes))
    screen = annotated(
        np.vstack(values).astype(np.float32),
        drug=np.tile(np.where(controls, "ctrl", WELLS), replicates),
        rep=np.repeat([f"r{i + 1}" for i in range(replicates)], 96),
        well=WELLS * replicates,
    )
    return screen, truth


def analysed(screen, *, keep=False, **options):
    scores = signwise.zscore(screen, **DESIGN, method="difference", **options)
    fit = signwise.fit(scores, model="raw", keep_discordant=keep)
    return scores, fit, signwise.evaluate(scores, fit)


def right_and_wrong(result, truth):
    calls = result.discoveries
    true = truth[list(map(WELLS.index, calls["drug"])), calls["gene"].cat.codes]
    right = int((true * calls["estimate"] > 0).sum())
    return right, (len(calls) - right) / max(len(calls), 1)


def check(result, name):
    (found,) = (own for own in result.summary["findings"] if own["check"] == name)
    return found["status"], found["text"]


@pytest.mark.parametrize("seed", range(3))
def test_shams_remove_what_repeats_without_a_treatment(seed):
    screen, truth = plates(seed, bias=3)
    scores, fit, result = analysed(screen, sham_column="well")
    warned = signwise.evaluate(scores, fit, shams="warn")
    (right, wrong), (_, unfiltered) = (right_and_wrong(own, truth) for own in (result, warned))
    assert wrong <= 0.1 < unfiltered
    assert right > 0.7 * np.count_nonzero(truth)
    table = result.conditions.query("not is_sham")
    idle = ~truth[list(map(WELLS.index, table["drug"]))].any(axis=1)
    before = warned.conditions.query("not is_sham")["active"]
    assert (table["active"] & idle).sum() < 0.5 * (before & idle).sum()
    shams = result.conditions.query("is_sham")
    assert shams["active"].mean() <= 0.1 * table["active"].mean()
    assert table["active"].equals(table["q_value"] <= 0.1)
    counts = result.summary["estimators"]["raw"]["rules"]["consensus"]["shams"]
    assert counts["calls_removed"] == warned.summary["calls"] - result.summary["calls"]
    assert counts["implied_error_after"] <= 0.05 < counts["implied_error"]
    assert (
        check(result, "Negative controls")[0] == check(warned, "Negative controls")[0] == "warning"
    )


def test_clean_shams_cost_next_to_nothing():
    calls = [
        [
            analysed(plates(seed)[0], sham_column="well", sham=n)[2].summary["calls"]
            for n in (None, 0)
        ]
        for seed in range(5)
    ]
    with_shams, without = np.sum(calls, axis=0)
    assert with_shams >= 0.99 * without > 1000


def test_a_bias_alone_gives_no_calls_and_the_shams_rows_show_theirs(tmp_path):
    scores, fit, result = analysed(plates(0, bias=3, active=0)[0], sham_column="well")
    assert result.summary["calls"] == 0
    assert "untreated controls get as strong ones" in result.summary["why_empty"]
    files = saved(scores, tmp_path / "s.h5ad"), saved(fit, tmp_path / "f.h5ad")
    said = cli("evaluate", *files, "-o", tmp_path / "out", "--shams", "warn").stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    text = summary["findings"][0]["text"]
    assert "would be active" in text
    assert text in said
    assert text in (tmp_path / "out" / "methods.txt").read_text()
    shams = signwise.evaluate(scores, fit, shams="warn").conditions.query("is_sham")
    sham_calls = summary["estimators"]["f"]["rules"]["consensus"]["sham_calls"]
    assert shams[["n_up", "n_down"]].to_numpy().sum() == sham_calls > 50


def test_the_shams_cut_offs_hold_in_subsets_and_at_smaller_targets():
    screen, truth = plates(0, bias=3)
    screen.obs["half"] = np.tile(np.where(ROW < 4, "top", "bottom"), 3)
    scores, fit, _ = analysed(screen, sham_column="well")
    loose, strict = (signwise.evaluate(scores, fit, by="half", target=own) for own in (0.1, 0.05))
    assert right_and_wrong(loose.subsets, truth)[1] <= 0.1
    marked = loose.discoveries.query("min_target <= 0.0501")
    assert len(marked.merge(strict.discoveries, on=["drug", "gene"])) == len(marked) > 50


def test_clean_shams_are_in_the_reports_headline(tmp_path):
    scores, fit, result = analysed(plates(0)[0], well="well")
    files = saved(scores, tmp_path / "s.h5ad"), saved(fit, tmp_path / "f.h5ad")
    cli("evaluate", *files, "-o", tmp_path / "out")
    status, text = check(result, "Negative controls")
    assert status == "passed"
    assert f'<p id="shams">{text}</p>' in (tmp_path / "out" / "report.html").read_text()


def test_controls_in_one_column_do_not_pass():
    result = analysed(plates(0, controls=COLUMN == 5)[0], well="well")[2]
    status, text = check(result, "Negative controls")
    assert status == "not run"
    assert "all sit in one column" in text
    assert check(analysed(plates(0)[0], well="well")[2], "Negative controls")[0] == "passed"


MISTAKES = {
    "turned by 180 degrees": np.arange(96)[::-1],
    "mirrored from left to right": 12 * ROW + 11 - COLUMN,
    "mirrored from top to bottom": 12 * (7 - ROW) + COLUMN,
}


@pytest.mark.parametrize("options", [{}, {"well": "well"}])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mislaid_plate_is_named_with_its_cause_and_costs_no_calls(mistake, options):
    screen = plates(1, controls=(COLUMN == 0) | (COLUMN == 11))[0]
    screen.X[96:192] = screen.X[96:192][MISTAKES[mistake]]
    result, good = analysed(screen, **options)[2], analysed(screen, where="rep!=r2", **options)[2]
    status, text = check(result, "Discordant replicates")
    assert status == "warning"
    assert "Replicate 'r2' agrees with no other" in text
    assert f"looks {mistake}" in text
    assert result.summary["calls"] >= 0.95 * good.summary["calls"] > 300
    assert set(result.discoveries["n_replicates"]) == {2}
    kept = analysed(screen, keep=True, **options)[2]
    assert "did not leave all" in check(kept, "Discordant replicates")[1]


def test_two_replicates_can_show_that_one_is_turned():
    screen = plates(1, controls=(COLUMN == 0) | (COLUMN == 11), replicates=2)[0]
    assert check(analysed(screen)[2], "Discordant replicates")[0] == "not run"
    screen.X[96:] = screen.X[96:][::-1].copy()
    assert "turned by 180 degrees" in check(analysed(screen)[2], "Discordant replicates")[1]


def test_one_plate_of_a_replicate_is_left_out_alone():
    screen = plates(2, active=0.6, controls=COLUMN % 6 == 0)[0]
    screen.obs["plate"] = np.tile(np.where(ROW < 4, "a", "b"), 3)
    treated = np.flatnonzero(COLUMN[:48] % 6)
    screen.X[treated] = screen.X[np.roll(treated, 3)]
    result = analysed(screen, batch="plate")[2]
    assert "'r1|a'" in check(result, "Discordant replicates")[1]
    assert result.discordant.sum(axis=1).tolist() == [40, 0, 0]


@pytest.mark.parametrize("both_act", [True, False])
def test_two_swapped_samples_are_named_and_never_relabelled(both_act):
    screen, truth = plates(3, genes=300)
    acts, treated = truth.any(axis=1), (screen.obs["drug"] != "ctrl").to_numpy()[:96]
    pair = [np.flatnonzero(acts)[0], np.flatnonzero(treated & (acts == both_act))[-1]]
    screen.X[pair] = screen.X[pair[::-1]]
    result = analysed(screen)[2]
    first, second = sorted(WELLS[own] for own in pair)
    text = check(result, "Discordant replicates")[1]
    assert f"'{first} in r1' and '{second} in r1' look swapped" in text
    assert result.discordant.sum() == 1 + both_act
    row = result.conditions.set_index("drug").loc[WELLS[pair[0]]]
    assert (row["active"], row["n_replicates"]) == (True, 2)
    assert "'r1' agrees with no other" in row["note"]


def test_a_held_out_replicate_is_named_and_never_reaches_the_fit():
    screen = plates(1)[0]
    scores = signwise.zscore(screen, **DESIGN, method="difference")
    before = signwise.fit(scores, model="raw", holdout="r3")
    third = np.flatnonzero(scores.obs["replicate_id"] == "r3")
    scores.X[third] = scores.X[third[::-1]]
    fit = signwise.fit(scores, model="raw", holdout="r3")
    np.testing.assert_array_equal(fit.X, before.X)
    assert (
        "'r3' agrees with no" in check(signwise.evaluate(scores, fit), "Discordant replicates")[1]
    )


@pytest.mark.parametrize("noise", ["plain", "heavy", "shared", "one control", "uneven"])
@pytest.mark.parametrize("shape", [(3, 6, 200), (3, 100, 50), (4, 40, 200), (12, 2, 200)])
def test_pure_noise_loses_next_to_no_profile(noise, shape):
    runs = 0
    for random in map(np.random.default_rng, range(20)):
        z, factors = random.normal(size=shape), random.normal(size=(2, shape[2]))
        z = {
            "plain": z,
            "heavy": random.standard_t(2, shape) + random.exponential(size=shape) - 0.7,
            "shared": z + random.normal(size=(*shape[:2], 2)) @ factors,
            "one control": z + random.normal(size=(shape[0], 1, 2)) @ factors,
            "uneven": z * random.lognormal(0, 1, (shape[0], 1, 1)),
        }[noise]
        sets = np.arange(shape[0]).repeat(shape[1]).reshape(shape[:2])
        found = Discordance.of(ProfileStack.of(z.astype("f4")), sets, np.ones(shape[1], bool))
        runs += found.profiles.any()
    assert runs <= 1


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(3, 6))
def test_the_agreements_are_those_of_a_loop(seed, replicates):
    random = np.random.default_rng(seed)
    z, counted = random.normal(size=(replicates, 4, 9)), random.random((replicates, 4)) < 0.85
    own, others = _agreement(ProfileStack.of(z), counted)
    for r, p in np.ndindex(counted.shape):
        rest = z[counted[:, p] & (np.arange(replicates) != r), p]
        if counted[r, p] and len(rest) > 1:
            among = (rest @ rest.T)[np.triu_indices(len(rest), 1)].mean()
            assert (own[r, p], others[r, p]) == pytest.approx(((rest @ z[r, p]).mean(), among))
        else:
            assert np.isnan(own[r, p])


@pytest.mark.parametrize("seed", range(4))
def test_a_shift_of_everything_has_one_answer(seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=(3, 30, 200))
    results = [
        signwise.evaluate(scores, signwise.fit(scores))
        for scores in map(scores_of, (noise - 2, noise + random.uniform(1, 7, (30, 200))))
    ]
    assert (results[0].summary["calls"], results[0].summary["active_conditions"]) == (0, 0)
    assert "down in nearly every condition" in results[0].summary["why_empty"]
    assert results[1].summary["calls"] > 1000
    for result in results:
        assert "The likely cause is the controls" in check(result, "Shift of every gene")[1]
