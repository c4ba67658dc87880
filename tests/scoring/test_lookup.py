"""The lookup and small records are shortcuts: each must give the bits of the general way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, LAYOUTS, annotated, assert_same_scores, cells

import signwise
from signwise.io.screens.matrix import Compressed
from signwise.scoring.methods.ranks import lookup
from signwise.scoring.reading import records, starting


def the_general_way(screen, **options):
    """With every value stored as a float, and so by sorting alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "count_totals", lambda content: None)
        return signwise.zscore(screen, **DESIGN, **options)


def assert_same_layers(first, second):
    assert_same_scores(first, second)
    for name in first.layers:
        np.testing.assert_array_equal(first.layers[name], second.layers[name])


@given(
    seed=st.integers(0, 1000),
    layout=st.sampled_from(list(LAYOUTS)),
    library_size=st.sampled_from(["sum", "none", "size"]),
    ranks=st.sampled_from([1, 40, 400, 4000]),
    odd_value=st.sampled_from([1, 2.5, 65535, 65536, 2**24 + 1]),
)
@pytest.mark.slow
def test_looking_up_and_sorting_agree_to_the_bit(seed, layout, library_size, ranks, odd_value):
    screen = cells(n=160, seed=seed)
    # A gene in no control, one in no treated cell, and one whose lowest count stands for zero.
    is_control = screen.obs["drug"] == "ctrl"
    screen.X[is_control, 1], screen.X[~is_control, 2] = 0, 0
    screen.X[:, 3] = 1 + (screen.X[:, 3] > 2)
    screen.X = screen.X.astype(float)
    screen.X[seed % 160, seed % 12] = odd_value
    screen.X = LAYOUTS[layout](screen.X)
    # Sizes whose quotients often tie, and some that only the keys' rounding makes tie.
    sizes = [10, 20, 30, 60, 0.1, 0.3, 1 - 1e-12, 1 - 2e-12]
    screen.obs["size"] = np.random.default_rng(seed).choice(sizes, 160)
    options = {"library_size": library_size, "batch": "plate", "min_cells": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lookup, "_FEWEST_RANKS", ranks)
        patch.setattr(starting, "_LEAST_VALUES", 1)
        patch.setattr(starting, "_BEST_VALUES", 300)
        scores = signwise.zscore(screen, **DESIGN, **options)
    assert_same_layers(scores, the_general_way(screen, **options))


@pytest.fixture
def looked_up(monkeypatch):
    """For each gene that gets scored, whether it was looked up."""
    found, words_for = [], lookup.RankTable.words_for

    def noting(*arguments):
        words = words_for(*arguments)
        found.extend((words > 0).tolist())
        return words

    monkeypatch.setattr(lookup.RankTable, "words_for", noting)
    return found


def test_only_a_gene_with_a_high_count_is_sorted(looked_up):
    screen = cells()
    screen.X[5, 3] = 1000
    signwise.zscore(screen, **DESIGN)
    assert looked_up == [gene != 3 for gene in range(12)]


def test_the_highest_count_that_can_be_looked_up_and_the_next(looked_up, monkeypatch):
    monkeypatch.setattr(lookup, "_FEWEST_RANKS", lookup._MOST_RANKS)
    screen = cells(genes=2)
    screen.X[:7] = 8191, 8192
    scores = signwise.zscore(screen, **DESIGN, library_size="none")
    assert looked_up == [True, False]
    assert_same_layers(scores, the_general_way(screen, library_size="none"))


def test_the_highest_rank_that_can_be_looked_up(looked_up, monkeypatch):
    monkeypatch.setattr(lookup, "_FEWEST_RANKS", lookup._MOST_RANKS)
    random, n = np.random.default_rng(0), lookup._MOST_RANKS // 32
    counts = random.integers(0, 33, (n, 2)).astype(np.float32)
    size = random.uniform(1, 1000, n)
    counts[size.argmin()] = 32
    screen = annotated(counts, drug=["ctrl", "a"] * (n // 2), rep="r", size=size)
    scores = signwise.zscore(screen, **DESIGN, library_size="size")
    assert looked_up == [True, True]
    assert_same_layers(scores, the_general_way(screen, library_size="size"))


@pytest.mark.parametrize("n", [2**16, 2**16 + 1])
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_the_last_cell_that_two_bytes_can_number_and_the_next(n, layout):
    values = np.zeros((n, 1), np.float32)
    values[[1, 2, n - 1]] = 1
    treated = np.isin(np.arange(n), [1, 3, n - 1])
    screen = annotated(LAYOUTS[layout](values), drug=np.where(treated, "a", "ctrl"), rep="r")
    z = signwise.zscore(screen, **DESIGN, library_size="none", min_cells=1).X[0]
    np.testing.assert_allclose(z, [slow_z(values[:, 0], treated)], rtol=1e-5)


def slow_z(values, treated):
    """The rank test as a correlation, since a p-value this small is 0."""
    return np.corrcoef(values, treated)[0, 1] * np.sqrt(len(values) - 1)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
@given(data=st.data())
def test_only_whole_counts_of_two_bytes_are_stored_as_counts(dtype, data):
    choices = [0, 1, 7, 65535, 65536, -1, 2**30]
    if dtype != "i4":
        choices += [0.5, 65535.5, 1e-30, np.nan, np.inf, -np.inf]
    values = np.array(data.draw(st.lists(st.sampled_from(choices), min_size=2, max_size=40)), dtype)
    block = Compressed(np.array([0, 1, len(values)]), np.arange(len(values)), values)
    totals = records.count_totals(block)
    if np.isin(values, [0, 1, 7, 65535]).all():
        assert totals.tolist() == [values[0], values[1:].sum(dtype=float)]
    else:
        assert totals is None
