"""Each guard of the consensus rule, on the screen that needs it: right with it, wrong without."""

import numpy as np
import pytest
from rule_guards import without
from screens import DESIGN, annotated, scores_of

import signwise
from signwise.calling.consensus.profiles import ArcsinhProfiles
from signwise.calling.consensus.rotation import Rotation
from signwise.calling.consensus.rule import Consensus
from signwise.runtime.profile_stack import ProfileStack

TARGET, SEEDS = 0.1, range(8)


def effects(random, conditions, genes, *, share, active, sizes=(3, 6)):
    """The first `active` share of the conditions each move this `share` of the genes."""
    shape = conditions, genes
    truth = random.choice([-1, 1], shape) * random.uniform(*sizes, shape)
    truth *= random.random(shape) < share
    truth[int(conditions * active) :] = 0
    return truth


def shared_noise(random, shape, size):
    own, loadings = random.normal(size=shape), random.normal(size=(*shape[:2], 2))
    return own + size * loadings @ random.normal(size=(2, shape[2]))


def genes_err_together(random):
    truth = effects(random, 60, 200, share=0.1, active=0.1, sizes=(4, 7))
    return scores_of(truth + shared_noise(random, (4, 60, 200), 0.9)), truth


def long_tail(random):
    truth = effects(random, 100, 150, share=0.1, active=0.2)
    return scores_of(truth + random.exponential(size=(3, 100, 150)) - np.log(2)), truth


def off_centre(random):
    truth = effects(random, 100, 100, share=0.1, active=1, sizes=(2, 4))
    return scores_of(truth + random.normal(0.35, size=(3, 100, 100))), truth


def one_control_for_many(random):
    truth = effects(random, 96, 100, share=0.05, active=1, sizes=(4, 7))
    values = np.vstack([truth, np.zeros((2, 100))]) + random.exponential(size=(2, 98, 100))
    wells = annotated(
        np.vstack(values).astype(np.float32),
        drug=[*(f"t{i}" for i in range(96)), "ctrl", "ctrl"] * 2,
        rep=np.repeat(["r1", "r2"], 98),
        plate=np.tile([*np.arange(96) // 48, 0, 1], 2),
    )
    return signwise.zscore(wells, **DESIGN, batch="plate", method="difference"), truth


def heavy_tails(random):
    truth, shape = effects(random, 100, 100, share=0.1, active=0.3), (2, 100, 100)
    noise = random.standard_t(2.5, shape) * random.lognormal(0, 0.6, (2, 100, 1))
    return scores_of(truth + noise), truth


def failed_wells(random):
    truth = effects(random, 60, 100, share=0.1, active=0.5)
    noise = random.normal(size=(3, 60, 100)) * np.where(random.random((3, 60, 1)) < 0.1, 30, 1)
    return scores_of(truth + noise), truth


def noisy_conditions(random):
    truth = effects(random, 100, 200, share=0.005, active=1, sizes=(5, 7))
    noise = random.normal(size=(2, 100, 200)) * np.where(random.random((100, 1)) < 0.2, 4, 1)
    return scores_of(truth + noise), truth


def one_gene_among_shared_noise(random):
    truth = effects(random, 200, 300, share=0.003, active=1, sizes=(4, 6))
    return scores_of(truth + shared_noise(random, (2, 200, 300), 0.5)), truth


def doubtful_conditions(random):
    truth = effects(random, 200, 100, share=0.1, active=0.5, sizes=(1, 3))
    return scores_of(truth + shared_noise(random, (2, 200, 100), 0.5)), truth


def few_conditions(random):
    truth = effects(random, 4, 400, share=0.2, active=1, sizes=(2, 5))
    return scores_of(truth + shared_noise(random, (3, 4, 400), 0.6)), truth


def three_genes(random):
    truth = np.zeros((40, 500))
    truth[:3, :3] = 8 * np.eye(3)
    return scores_of(truth + random.normal(size=(2, 40, 500))), truth


def outcomes(screen, guard):
    """The mean right calls, and shares of wrong calls and idle conditions: with, and without."""
    runs = []
    for seed in SEEDS:
        scores, truth = screen(np.random.default_rng(seed))
        fit = signwise.fit(scores, model="raw", threads=1)
        kept = signwise.evaluate(scores, fit)
        with without(guard):
            runs.append([errors(own, truth) for own in (kept, signwise.evaluate(scores, fit))])
    return [dict(zip(("right", "wrong", "idle"), own, strict=True)) for own in np.mean(runs, 0)]


def errors(result, truth):
    calls, active = result.to_anndata().X, result.conditions["active"].to_numpy()
    right, idle = (calls * truth > 0).sum(), (active & ~truth.any(axis=1)).sum()
    called = np.count_nonzero(calls)
    return right, (called - right) / max(called, 1), idle / max(active.sum(), 1)


@pytest.mark.parametrize(
    ("guard", "screen", "error"),
    [
        ("count against noise profiles", genes_err_together, "wrong"),
        ("agreement by luck", one_gene_among_shared_noise, "wrong"),
        ("mean over the rotations", genes_err_together, "wrong"),
        ("sums of noise profiles", genes_err_together, "idle"),
        ("odds of the tails", off_centre, "wrong"),
        ("no hopeless calls", off_centre, "wrong"),
        ("limit on the long side", long_tail, "wrong"),
        ("symmetric hidden scores", long_tail, "idle"),
        ("noise without the controls' error", one_control_for_many, "wrong"),
    ],
)
def test_the_target_is_missed_without(guard, screen, error):
    kept, off = outcomes(screen, guard)
    assert kept["right"] > 100
    assert kept[error] <= TARGET < off[error]


@pytest.mark.parametrize(
    ("guard", "screen"),
    [
        ("weight of the long side", long_tail),
        ("active conditions only", doubtful_conditions),
        ("risk of an idle condition", doubtful_conditions),
        ("luck among few conditions", few_conditions),
    ],
)
def test_more_calls_are_wrong_without(guard, screen):
    kept, off = outcomes(screen, guard)
    assert kept["wrong"] + 0.01 < off["wrong"]


@pytest.mark.parametrize(
    ("guard", "screen"),
    [
        ("arcsinh", heavy_tails),
        ("no own difference as noise", heavy_tails),
        ("lone term", one_gene_among_shared_noise),
        ("noisy profiles stand out less", noisy_conditions),
        ("half standardised", failed_wells),
        ("striking conditions apart", heavy_tails),
        ("sure pairs", three_genes),
    ],
)
def test_right_calls_are_lost_without(guard, screen):
    kept, off = outcomes(screen, guard)
    assert kept["wrong"] <= TARGET
    assert off["right"] < 0.9 * kept["right"]


def test_no_call_goes_against_the_fit_to_all_replicates():
    scores = long_tail(np.random.default_rng(0))[0]
    fit = signwise.fit(scores, model="raw")
    before = signwise.evaluate(scores, fit).to_anndata().X
    fit.X[:, :75] *= -1
    assert before[:, :75].any()
    after = signwise.evaluate(scores, fit).to_anndata().X
    assert not after[:, :75].any()
    assert np.count_nonzero(after) > 0.8 * np.count_nonzero(before[:, 75:])


def profiles_of(z, sharing):
    """Runs of `sharing` conditions have the same controls."""
    sets = 1 + np.arange(z.shape[1]) // sharing + z.shape[1] * np.arange(len(z))[:, None]
    return ArcsinhProfiles(ProfileStack.of(z.astype(np.float32)), sets, balanced=False)


def holds_only_with(guard, claim):
    with without(guard):
        assert not claim()
    assert claim()


def test_the_controls_error_is_not_taken_for_skew():
    random = np.random.default_rng(0)
    z = random.normal(size=(2, 400, 200)) + random.normal(size=(2, 1, 200))

    def no_limit():
        rotation = Rotation(profiles_of(z, 400), np.array([True, False]))
        return all(np.isinf(rotation.limits(side * np.ones((1, 200)))).all() for side in (1, -1))

    holds_only_with("skew without the controls' error", no_limit)


@pytest.mark.parametrize("guard", ["no own hidden profile as noise", "no lone sharer of controls"])
def test_a_conditions_noise_holds_nothing_that_its_hidden_profile_has(guard, monkeypatch):
    monkeypatch.setattr(ProfileStack, "neutral_order", lambda _: (np.arange(2), np.arange(20)))
    z = np.random.default_rng(0).normal(size=(2, 20, 50))
    # The hidden profiles of the first two conditions, which share their controls, err together.
    changed = z.copy()
    changed[0, :2] += np.outer([1, 2], np.arange(50) < 5)

    def is_the_same():
        first, second = (
            Rotation(profiles_of(own, 2), np.array([True, False])).scales[0] for own in (z, changed)
        )
        return np.allclose(first, second, atol=0.01)

    holds_only_with(guard, is_the_same)


def test_outliers_do_not_make_conditions_active():
    random, shape = np.random.default_rng(0), (2, 2000, 100)
    z = random.normal(size=shape) + 8 * random.choice([-1, 0, 1], shape, p=[0.01, 0.98, 0.01])
    z = z.astype(np.float32)

    def holds_its_level():
        rule = Consensus(profiles_of(z, 2000), list(np.eye(2, dtype=bool)))
        p = rule.test(z[::-1], z.mean(axis=0)).p_values
        return (p < 0.01).mean() <= 0.01

    holds_only_with("full outliers", holds_its_level)
