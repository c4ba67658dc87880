"""Wells that differ only by rounding are scored as if they tied."""

import numpy as np
import pytest
from screens import DESIGN, annotated, scores_of, signal

import signwise


def plate(first_gene):
    """12 controls and 12 treated wells."""
    values = np.random.default_rng(0).normal(5, 1, (24, 8)).astype(first_gene.dtype)
    values[:, 0] = first_gene
    return annotated(values, drug=["ctrl"] * 12 + list("abcdefghijkl"), rep=["r1"] * 24)


@pytest.mark.parametrize("method", ["robust", "difference"])
@pytest.mark.parametrize(
    ("level", "rounding", "dtype", "responding"),
    [
        (0, 1e-17, np.float64, 12),
        (0.3, 6e-17, np.float64, 1),
        (0.3, 6e-17, np.float64, 0),
        (100, 8e-6, np.float32, 12),
    ],
)
def test_rounding_changes_no_score(method, level, rounding, dtype, responding):
    exact = np.full(24, level, dtype)
    exact[24 - responding :] += np.linspace(1, 2, responding)
    rounded = exact + (rounding * np.tile([-1, 0, 1], 8)).astype(dtype)
    first, second = (signwise.zscore(plate(v), **DESIGN, method=method) for v in (exact, rounded))
    if method == "robust" or responding < 12:
        np.testing.assert_allclose(second.X, first.X, atol=1e-3)
    assert np.abs(second.X).max() < 30


def test_a_huge_response_over_tight_controls_is_kept():
    values = np.append(1 + 1e-3 * np.tile([-1.0, 0, 1], 4), np.full(12, 11.0))
    z = signwise.zscore(plate(values), **DESIGN, method="robust").X[:, 0]
    np.testing.assert_allclose(z, 10 / 1.4826e-3, rtol=1e-5)


def test_scores_too_large_to_believe_are_named(caplog):
    z = signal()
    z[0, 0, 3], z[1, 5, 7], z[0, 0, 9] = 1e9, -1e17, np.nan
    scores_of(z)
    assert "in 2 genes, and reaches 1e+17: 'g7', 'g3'." in caplog.text
