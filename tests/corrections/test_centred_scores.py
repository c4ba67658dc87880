"""No effect gives a score centred on zero, whatever the depths, the sample sizes and the skew."""

import anndata as ad
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from screens import DESIGN, annotated

import signwise
from signwise.report.methods.text import methods_text
from signwise.scoring.adjustments.depth_bias import DepthBias, expected_excess
from signwise.scoring.adjustments.log_counts import log_counts
from signwise.scoring.catalogue import METHODS

BULK = {"method": "difference", "log_cpm": True}
# For each way to score counts: its options, and the numbers of samples that a side may have.
COUNTS = {
    "mann-whitney": ({}, [30, 300]),
    "each": ({"separator": "|", "multiple": "each"}, [30, 300]),
    "pseudobulk": (BULK | {"pseudobulk": True}, [10, 200]),
    "difference": (BULK, [1, 3, 12]),
    "robust": (BULK | {"method": "robust"}, [12, 24]),
}
SKEWED = {
    "mann-whitney": ({"library_size": "none"}, [10, 100]),
    "difference": ({"method": "difference"}, [1, 2, 8, 24]),
    "robust": ({"method": "robust"}, [12, 24]),
    "whole plate": ({"method": "difference", "reference": "plate"}, [8, 12]),
}


def labels(controls, treated, drugs=2):
    drug = np.repeat(["ctrl", *(f"d{i}" for i in range(drugs))], [controls, *[treated] * drugs])
    return {"drug": np.tile(drug, 3), "rep": np.repeat(list("abc"), len(drug))}


def offset(z):
    """In standard deviations of the scores."""
    return abs(z.mean()) / z.std()


def test_every_method_that_compares_is_tried():
    assert set(METHODS) - {"precomputed"} <= set(COUNTS) & set(SKEWED)


@pytest.mark.parametrize("name", COUNTS)
@settings(max_examples=15)
@given(st.data(), st.sampled_from([0.05, 0.4, 1, 20]), st.sampled_from([0.01, 0.4]))
@pytest.mark.slow
def test_counts_at_any_depth(name, data, ratio, dispersion):
    options, sizes = COUNTS[name]
    columns = labels(*(data.draw(st.sampled_from(sizes)) for _ in "ct"))
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    depth = np.where(columns["drug"] == "ctrl", 1, ratio) / min(ratio, 1)
    mean = np.outer(depth * random.lognormal(0, 0.2, len(depth)), random.lognormal(0, 1.5, 500))
    counts = random.poisson(mean * random.gamma(1 / dispersion, dispersion, mean.shape))
    z = signwise.zscore(annotated(counts, **columns), **DESIGN, **options).X
    assert offset(z) < 0.2


@pytest.mark.parametrize("name", SKEWED)
@settings(max_examples=15)
@given(st.data(), st.sampled_from([-1, 1]))
@pytest.mark.slow
def test_skewed_values_with_any_numbers_of_samples(name, data, side):
    options, sizes = SKEWED[name]
    columns = labels(*(data.draw(st.sampled_from(sizes)) for _ in "ct"), drugs=8)
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    values = side * random.lognormal(0, 0.7, (len(columns["drug"]), 400))
    z = signwise.zscore(annotated(values, **columns), **DESIGN, **options).X
    # A MAD of few controls is large where they lean, which moves the mean and changes no sign.
    assert offset(z) < (0.25 if name == "robust" else 0.2)


@pytest.mark.parametrize("treated", [1, 2, 8])
def test_genes_that_are_skewed_each_its_own_way_go_up_as_often_as_down(treated):
    columns, side = labels(16, treated, drugs=20), np.tile([-1, 1], 200)
    values = side * np.random.default_rng(0).lognormal(0, 0.7, (len(columns["drug"]), 400))
    z = signwise.zscore(annotated(values, **columns), **DESIGN, method="difference").X
    assert np.mean(z * side > 0) == pytest.approx(0.5, abs=0.03)


def test_a_failed_control_is_not_taken_for_skew():
    columns = labels(16, 1, drugs=30)
    values = np.random.default_rng(0).normal(size=(len(columns["drug"]), 400))
    values[::46] -= 50
    z = signwise.zscore(annotated(values, **columns), **DESIGN, method="robust").X
    assert stats.skew(z, axis=None) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("expected", [0.3, 2, 30, 2000])
def test_the_mean_log_count_is_the_same_at_any_depth(expected):
    random, size = np.random.default_rng(0), np.repeat([1.0, 0.1, 10], 20)
    counts = random.poisson(expected * size[:, None] * random.gamma(10, 0.1, (60, 2000)))
    logs = log_counts(counts.astype(float), size, np.zeros(60, int), size == 1, np.ones(1))
    assert np.ptp(logs.reshape(3, -1).mean(axis=1)) < 0.06


@pytest.mark.parametrize(("expected", "dispersion"), [(0.05, 0.1), (1, 0.1), (1, 3), (20, 0.5)])
def test_the_expected_rank_is_that_of_simulated_cells(expected, dispersion):
    random, group = np.random.default_rng(0), np.repeat([0, 1], 100_000)
    size = random.lognormal(0, 0.3, len(group)) / (1 + 3 * group)
    counts = random.poisson(expected * size * random.gamma(1 / dispersion, dispersion, len(size)))
    controls, treated = np.split(counts / size, 2)
    slow = stats.mannwhitneyu(treated, controls).statistic / 1e10 - 0.5
    bias = DepthBias.of(group, size, np.zeros(2, int))
    fast = expected_excess(bias.excess[0], expected * bias.median[0], dispersion)
    assert fast == pytest.approx(slow, abs=0.004)


def test_real_cells_that_lose_half_their_reads_do_not_move(data_dir):
    screen = ad.read_h5ad(data_dir / "papalexi2021/papalexi2021.h5ad")
    counts = screen[screen.obs["target"] == "non-targeting"].to_df().to_numpy(int)
    counts[::3] = np.random.default_rng(0).binomial(counts[::3], 0.5)
    thinned = annotated(counts, drug=np.where(np.arange(len(counts)) % 3, "ctrl", "a"), rep="r")
    assert signwise.zscore(thinned, **DESIGN, library_size="sum").X.mean() < -2
    assert abs(signwise.zscore(thinned, **DESIGN).X.mean()) < 0.25


def test_wells_leave_rare_genes_unjudged():
    columns = labels(4, 1, drugs=10)
    counts = np.random.default_rng(0).poisson(np.repeat([0.2, 50], 40), (42, 80))
    counts[columns["drug"] == "d0", 0] = 500
    scores = signwise.zscore(annotated(counts, **columns), **DESIGN, **BULK)
    result = signwise.evaluate(scores, signwise.fit(scores))
    status = result.status
    assert (status[:, :40] == 7).sum() == 399
    assert not (status[:, 40:] == 7).any()
    assert "fewer than 3 reads" in methods_text(result, None)
