"""`--method difference`: the differences, their noise scale, and the designs that it must suit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, special
from screens import DESIGN, annotated

import signwise
from signwise.scoring.methods.difference import Spread, differences, noise_scale
from signwise.scoring.methods.wells.values import Wells


def slow_spread(values, is_control, plate):
    """For one gene: each well's difference, the spread, and how many differences are behind it."""
    shifted, sizes, count = np.full(len(values), np.nan), [], 0
    for well, value in enumerate(values):
        controls = values[is_control & (plate == plate[well])]
        if np.isnan(value) or np.isnan(controls).all():
            continue
        n = len(controls)
        noise = shifted[well] = value - np.nanmedian(controls)
        if is_control[well] and n < 4:
            noise = (value - np.nanmean(controls)) * np.sqrt((n + 1) / max(n - 1, 1))
        if noise:
            sizes.append(abs(noise))
            count += 1 - 1 / n if is_control[well] else 1
    if not sizes:
        return shifted, np.nan, 0
    clipped = np.minimum(sizes, 2 * 1.4826 * np.median(sizes))
    return shifted, max(np.sqrt(np.mean(clipped**2)) / 0.959, np.mean(sizes) / 4), count


def slow_scale(level, spread, count, values, controls):
    x = np.log(level) if level.min() > 0 else level
    knots, order = np.quantile(x, np.linspace(0, 1, 2 + len(x) // 50)), np.argsort(x)

    def about_trend(variance, dof):
        half = np.maximum(dof, 1) / 2
        logs = np.log(variance) - special.digamma(half) + np.log(half)
        line = interpolate.make_lsq_spline(
            x[order], logs[order], [knots[0], *knots, knots[-1]], k=1
        )
        return line(x), logs - line(x), special.polygamma(1, half)

    trend, left, sampling = about_trend(spread**2, 0.7 * count)
    excess = max(np.mean(left**2 - sampling), 0)
    low = left - np.median(left)
    natural = max(np.mean((low**2 - sampling)[low <= 0]), 0.1)
    quiet, margin = 0, 1.645 * np.sqrt(natural)
    if len(controls) > 1:
        _, quiet, doubt = about_trend(controls.var(axis=0, ddof=1), len(controls) - 1)
        quiet[quiet < 0] *= natural / (natural + doubt)
        margin = (margin**-2 + 1 / (9 * doubt)) ** -0.5
    noise = values - np.median(controls, axis=0)
    if (n := len(controls)) < 4:
        noise[:n] = (controls - controls.mean(axis=0)) * np.sqrt((n + 1) / max(n - 1, 1))
    limit = 2 * 1.4826 * np.median(np.abs(noise[n == 1 :]), axis=0)
    noise = np.clip(noise, -limit, limit)
    ceiling = quiet + margin * (2 - (noise.sum(axis=0) / np.abs(noise).sum(axis=0)) ** 2)
    own = excess / (excess + sampling) * (count > 1) * left
    return np.sqrt(np.exp(trend + np.minimum(own, ceiling)))


def wells(values, controls=1, **columns):
    drugs = ["ctrl"] * controls + [f"t{i:03}" for i in range(len(values) - controls)]
    return annotated(values, drug=drugs, rep="r", **columns)


def score(screen, **options):
    return signwise.zscore(screen, **DESIGN, method="difference", **options)


def test_a_saturated_gene_gets_no_absurd_scores():
    random = np.random.default_rng(0)
    values = random.normal(8, 0.3, (40, 100))
    values[:-4, 0] = 15 + 1e-4 * random.normal(size=36)
    assert np.abs(score(wells(values, 6)).X[:, 0]).max() < 100


@given(st.integers(0, 10**6), st.integers(1, 30), st.booleans(), st.sampled_from([0, 0.3]))
def test_differences_and_spreads_match_a_loop(seed, length, tied, gaps):
    random = np.random.default_rng(seed)
    values = random.normal(size=(length, 4))
    values = values.round() if tied else values
    values[random.random(values.shape) < gaps] = np.nan
    is_control, plate = random.random(length) < 0.4, random.integers(0, 3, length)
    shifted, (_, spread, count, _) = differences(values, is_control, plate)
    for gene in range(4):
        expected = slow_spread(values[:, gene], is_control, plate)
        own = shifted[:, gene], spread[gene], count[gene]
        np.testing.assert_allclose(np.hstack(own), np.hstack(expected), atol=1e-12)


@pytest.mark.parametrize("centre", [0, 50])
@pytest.mark.parametrize(("controls", "treated"), [(1, 1), (2, 3), (6, 12)])
def test_z_matches_a_slow_computation(controls, treated, centre):
    random = np.random.default_rng(0)
    level = random.normal(centre, 3, 160)
    values = random.normal(level, random.lognormal(0, 0.7, 160), (controls + treated, 160))
    is_control = np.arange(len(values)) < controls
    genes = [slow_spread(gene, is_control, np.zeros(len(values))) for gene in values.T]
    shifted, spread, count = map(np.array, zip(*genes, strict=True))
    scores, expected = score(wells(values, controls)), shifted.T[controls:]
    np.testing.assert_allclose(scores.layers["difference"], expected, rtol=1e-5)
    scale = slow_scale(values.mean(axis=0), spread, count, values, values[:controls])
    np.testing.assert_allclose(scores.X, expected / scale, rtol=1e-5)


def test_features_in_different_units_become_comparable():
    random = np.random.default_rng(1)
    unit = 10 ** random.uniform(-3, 4, 40)
    values = unit * random.normal(random.uniform(-50, 50, 40), 1, (205, 40))
    sizes = np.sqrt(np.mean(score(wells(values, controls=5)).X ** 2, axis=0))
    assert 0.8 < sizes.min() < sizes.max() < 1.25


def test_one_condition_keeps_its_responses_and_evens_out_the_noise_of_counts():
    random = np.random.default_rng(2)
    means = np.tile(np.geomspace(20, 20_000, 3000), (2, 1))
    responds = np.arange(3000) % 50 == 0
    means[1, responds] *= 4
    screen = wells(random.poisson(means).astype(float), total=1e7)
    z = score(screen, log_cpm=True, library_size="total").X[0]
    assert z[responds].min() > 2.5
    for third in np.split(z[~responds], 3):
        assert 0.75 < third.std() < 1.15


def test_a_response_that_most_conditions_share_still_stands_out():
    values = np.random.default_rng(3).normal(np.linspace(5, 12, 1000), 0.1, (6, 1000))
    values[1:5, ::10] += 1
    z = score(wells(values)).X
    assert z[:4, ::10].min() > 0
    assert np.median(z[:4, ::10]) > 2 * np.median(np.abs(np.delete(z, np.s_[::10], axis=1)))
    assert abs(z[4, ::10].mean()) < 0.1


def test_a_response_of_every_condition_stays_out_of_the_scale():
    values = np.random.default_rng(3).normal(np.linspace(5, 12, 1000), 0.2, (8, 1000))
    values[1:, 500] += np.linspace(3, 9, 7)
    assert score(wells(values)).X[0, 500] > 5


def test_a_gene_whose_controls_are_noisy_keeps_its_wide_scale():
    values = np.random.default_rng(3).normal(size=(80, 300))
    values[:, 0] *= 10
    assert np.std(score(wells(values, controls=20)).X[:, 0]) < 2


def test_cyp1a1_stands_out_at_the_lowest_dose_of_dioxin(data_dir):
    options = {"treatment": ["treatment", "dose"], "control": "control", "replicate": "replicate"}
    path = data_dir / "wells/tcdd_dose.h5ad"
    scores = signwise.zscore(path, **options, method="difference", log_cpm=True)
    dose = scores.obs["dose"].astype(float)
    assert scores[dose == dose.min(), "Cyp1a1"].X.min() >= 5


def test_a_gap_costs_only_the_scores_that_need_it():
    values = np.random.default_rng(4).normal(size=(8, 10))
    values[0, 0] = values[:2, 1] = values[4, 2] = values[:, 3] = np.nan
    expected = np.zeros((6, 10), bool)
    expected[:, 1] = expected[2, 2] = expected[:, 3] = True
    scores = score(wells(values, controls=2))
    np.testing.assert_array_equal(np.isnan(scores.X), expected)
    np.testing.assert_array_equal(np.isnan(scores.layers["difference"]), expected)


def test_ties_score_zero_and_do_not_shrink_the_scale():
    values = np.random.default_rng(5).normal(size=(41, 30))
    values[:, 0] = 7
    values[:-4, 1] = 0
    z = score(wells(values)).X
    assert not z[:, 0].any()
    assert not z[:-4, 1].any()
    assert 0 < np.abs(z[-4:, 1]).max() < 4
    assert not score(wells(np.ones((3, 6)))).X.any()
    nothing = np.full(3, np.nan)
    assert list(
        noise_scale(Spread(nothing, nothing, np.zeros(3), nothing, nothing, np.zeros(3)))
    ) == [
        1,
        1,
        1,
    ]


@pytest.mark.parametrize("width", [1, 7, 64])
def test_the_size_of_a_strip_of_genes_changes_no_bit(width, monkeypatch):
    counts = np.random.default_rng(6).poisson(np.geomspace(1, 900, 70), (40, 70))
    screen = wells(counts.astype(float), controls=12, plate=["p", "q"] * 20)
    options = {"batch": "plate", "log_cpm": True, "library_size": "median-ratio", "threads": 1}
    whole = score(screen, **options)
    spans = [(start, min(start + width, 70)) for start in range(0, 70, width)]
    monkeypatch.setattr(Wells, "spans", lambda *_: spans)
    cut = score(screen, **options)
    np.testing.assert_array_equal(cut.X, whole.X)
    np.testing.assert_array_equal(cut.layers["log2_fold_change"], whole.layers["log2_fold_change"])
