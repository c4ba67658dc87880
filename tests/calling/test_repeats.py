"""Technical repeats are told from replicates, and `unit` merges them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from screens import annotated, scores_of, signal

import signwise
from signwise import InputError
from signwise.calling.checks.copies import check_independence, replicate_agreement
from signwise.io.stored.scores import Scores

WELLS = {"treatment": "drug", "control": "ctrl", "method": "difference"}
COUNTS = WELLS | {"log_cpm": True}


def repeated(cultures, lanes, *, drugs=6, controls=1, spread=0.12, depth=250, seed=0, genes=600):
    """Inert drugs. Each culture has its own noise, and is counted on lanes of unequal depth."""
    random = np.random.default_rng(seed)
    names = [*(f"ctrl{i}" for i in range(controls)), *(f"d{i}" for i in range(drugs))]
    index = pd.MultiIndex.from_product([names, range(cultures), range(lanes)])
    name, number, lane = (index.get_level_values(i).astype(str) for i in range(3))
    noise = random.lognormal(0, spread, (len(index) // lanes, genes)).repeat(lanes, axis=0)
    size = depth * random.uniform(0.5, 1.5, (len(index), 1))
    return annotated(
        random.poisson(size * noise * random.lognormal(0, 1, genes)).astype(np.float32),
        drug=list(name.str.replace(r"ctrl\d+", "ctrl", regex=True)),
        culture=list(name + "." + number),
        day=list(number),
        lane=list(lane),
        run=list(number + "." + lane),
    )


def outcome(scores, check="Technical repeats"):
    opened = Scores.open(scores)
    findings = check_independence(opened, replicate_agreement(opened))
    return next((own["status"], own["text"]) for own in findings if own["check"] == check)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 8), st.floats(0.08, 0.4))
def test_lanes_warn_and_cultures_do_not(seed, number, drugs, spread):
    for shape, expected in ((1, number), "warning"), ((number, 1), "passed"):
        screen = repeated(*shape, drugs=drugs, spread=spread, depth=600, seed=seed)
        assert outcome(signwise.zscore(screen, replicate="run", **COUNTS))[0] == expected


@pytest.mark.parametrize(("cultures", "replicate"), [(3, "lane"), (3, None), (12, "run")])
def test_the_fix_that_the_warning_names_works(cultures, replicate):
    screen = repeated(cultures, 2)
    status, text = outcome(signwise.zscore(screen, replicate=replicate, **COUNTS))
    assert status == "warning" and "counting noise" in text and "--unit" in text
    scores = signwise.zscore(screen, unit="culture", **COUNTS)
    assert scores.obs["replicate_id"].nunique() == cultures
    assert set(scores.obs["n_treated"]) == set(scores.obs["n_control"]) == {2}
    assert outcome(scores)[0] == "passed"


def test_one_library_in_two_replicates_is_named():
    screen = repeated(3, 1)
    first, second = np.flatnonzero(screen.obs["drug"] == "d2")[:2]
    reads = screen.X[first].astype(int)
    screen.X[first] = np.random.default_rng(0).binomial(reads, 0.5)
    screen.X[second] = reads - screen.X[first]
    assert "for 'd2' differ" in outcome(signwise.zscore(screen, replicate="run", **COUNTS))[1]


def test_counts_that_share_no_noise_or_are_too_few_do_not_warn():
    exact, shallow = repeated(2, 1, spread=0), repeated(2, 1, spread=0.03, depth=5)
    assert outcome(signwise.zscore(exact, replicate="run", **COUNTS))[0] == "passed"
    assert outcome(signwise.zscore(shallow, replicate="run", **COUNTS))[0] == "not run"


@pytest.mark.parametrize("method", ["robust", "difference"])
@pytest.mark.parametrize(("shape", "expected"), [((1, 2), "warning"), ((2, 1), "passed")])
def test_spots_agree_better_than_the_controls_do(method, shape, expected):
    screen = repeated(*shape, controls=8, spread=0.3)
    options = WELLS | {"method": method, "log": True, "centre": True}
    assert outcome(signwise.zscore(screen, replicate="run", **options))[0] == expected


@pytest.mark.parametrize(("same_cells", "expected"), [(True, "warning"), (False, "passed")])
def test_cells_warn_only_if_the_same_ones_were_read_again(same_cells, expected):
    random = np.random.default_rng(0)
    mean = random.gamma(1, 8, (2 - same_cells, 400, 80))
    screen = annotated(
        np.vstack(random.poisson(mean, (2, 400, 80))).astype(np.float32),
        drug=["ctrl", *"abcd"] * 160,
        run=np.repeat(["x", "y"], 400),
    )
    scores = signwise.zscore(screen, treatment="drug", control="ctrl", replicate="run")
    assert outcome(scores)[0] == expected


@pytest.mark.parametrize("replicates", [3, 6, 40])
def test_two_replicates_that_are_far_more_alike_than_the_others(replicates):
    z = signal(replicates=replicates, size=0.3)
    assert outcome(scores_of(z))[0] == "passed"
    z[-1] = 0.9 * z[0] + 0.44 * z[-1]
    assert f"'r1' and 'r{replicates}'" in outcome(scores_of(z))[1]


@pytest.mark.parametrize("replicates", [3, 4, 6])
def test_a_noisy_replicate_does_not_make_the_others_repeats(replicates):
    z = signal(replicates=replicates, size=0.5)
    z[0] += 3 * signal(size=0, seed=1)[0]
    assert outcome(scores_of(z))[0] == "passed"


def test_a_copy_is_found_among_many_replicates_in_few_comparisons():
    z = signal(20, replicates=80, size=0.5)
    assert len(replicate_agreement(Scores.open(scores_of(z)))) <= 80 * 9
    z[61, 4] = z[7, 4]
    assert "'r8' and 'r62'" in outcome(scores_of(z), "Copied replicates")[1]


def test_ratings_that_are_mostly_zero_are_no_copies():
    ratings = np.abs(signal(size=0)) * (np.random.default_rng(1).random(signal().shape) < 0.15)
    z = (ratings - ratings.mean(axis=1, keepdims=True)) / ratings.std(axis=1, keepdims=True)
    assert replicate_agreement(Scores.open(scores_of(z)))["same_sign_weak"].min() > 0.9
    assert outcome(scores_of(z), "Copied replicates")[0] == "passed"
    z[1] = z[0]
    assert outcome(scores_of(z), "Copied replicates")[0] == "warning"


def test_dead_wells_and_shams_are_no_copies():
    z = signal()
    z[:, :4] = 20 * z[0, 0] + 0.1 * signal(4, size=0)
    z[1, 9] = z[0, 9]
    scores = scores_of(z)
    assert "1 condition with" in outcome(scores, "Copied replicates")[1]
    scores.obs["is_sham"] = scores.obs["drug"] == "t9"
    assert outcome(scores, "Copied replicates")[0] == "passed"


def test_replicates_that_share_a_unit_become_one_and_keep_their_controls():
    scores = signwise.zscore(repeated(2, 2), replicate="run", unit="culture", **COUNTS)
    assert list(scores.obs["replicate_id"].unique()) == ["0.0+0.1", "1.0+1.1"]
    by_hand = signwise.zscore(repeated(2, 2), replicate="day", batch="run", **COUNTS)
    np.testing.assert_allclose(scores.X, by_hand.X)
    assert scores.uns["signwise"]["options"]["unit_column"] == "culture"


@pytest.mark.parametrize("replicate", [None, "lane"])
def test_one_unit_leaves_nothing_to_check(replicate):
    scores = signwise.zscore(repeated(1, 3), replicate=replicate, unit="culture", **COUNTS)
    assert any("nothing can be checked" in text for text in scores.uns["signwise"]["warnings"])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from(["culture", "day"]), st.sampled_from([None, "lane"]))
def test_units_are_numbered_whatever_the_order_and_the_batches(seed, unit, batch):
    screen = repeated(3, 2, genes=30)
    expected = signwise.zscore(screen, replicate="day", batch=batch, **COUNTS)
    screen = screen[np.random.default_rng(seed).permutation(len(screen))].copy()
    screen.obs_names = [f"w{i}" for i in range(len(screen))]
    found = signwise.zscore(screen, unit=unit, batch=batch, **COUNTS)
    np.testing.assert_allclose(found.X, expected.X, atol=1e-4)


def test_scores_with_and_without_a_unit_merge():
    screen, options = repeated(2, 2, genes=30), COUNTS | {"replicate": "day"}
    old = signwise.zscore(screen, where="day=0", **options)
    new = signwise.zscore(screen, where="day=1", unit="culture", **options)
    assert len(signwise.merge([old, new])) == len(signwise.merge([new, old])) == 12


def test_no_shams_need_no_controls():
    screen = repeated(2, 1, genes=30)
    for options in {"control": ()}, {"sham_column": "culture"}:
        assert "is_sham" not in signwise.zscore(screen, sham=0, **COUNTS | options).obs
    with pytest.raises(InputError, match="at least 0"):
        signwise.zscore(screen, sham=-1, **COUNTS)


def test_merge_keeps_the_first_of_a_repeated_sham():
    screen, options = repeated(2, 1, drugs=2, controls=4, genes=30), COUNTS | {"replicate": "day"}
    first, second = (signwise.zscore(screen, where=f"drug!=d{i}", sham=1, **options) for i in "01")
    second.obs["n_treated"] += second.obs["is_sham"]
    merged = signwise.merge([first, second])
    np.testing.assert_array_equal(merged[first.obs_names].X, first.X)
    assert len(merged) == 6
    with pytest.raises(InputError, match="overlap"):
        signwise.merge([first, first])
