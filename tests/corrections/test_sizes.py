"""Library sizes that composition cannot move, `--size-genes`, `--log` and `--centre`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, LAYOUTS, annotated, scipy_z

import signwise
from signwise.runtime.messages import InputError
from signwise.scoring.methods.wells.size_factors import stable_sizes

BULK = {"method": "difference", "log_cpm": True}


def fold_changes(screen, **options):
    scores = signwise.zscore(screen, **DESIGN, **options)
    return scores[scores.obs["drug"] == "a"].to_df("log2_fold_change").mean()


def counted(mean, change, repeats, genes=None, seed=0):
    """Controls and the drug 'a', which multiplies the genes by `change`, in two replicates."""
    random = np.random.default_rng(seed)
    drug = np.tile(np.repeat(["ctrl", "a"], repeats), 2)
    means = (
        np.where(drug[:, None] == "a", change, 1) * mean * random.uniform(0.5, 2, (len(drug), 1))
    )
    rep = np.repeat(["r1", "r2"], 2 * repeats)
    return annotated(random.poisson(means).astype(np.float32), genes, drug=drug, rep=rep)


@pytest.mark.parametrize("depth", [0.2, 300])
def test_a_few_genes_do_not_move_the_wells_even_if_no_gene_is_seen_in_all(depth):
    change = np.where(np.arange(3000) < 10, 300, 1)
    screen = counted(np.full(3000, depth), change, 20)
    assert depth > 1 or not screen.X[:, 10:].all(axis=0).any()
    scores = signwise.zscore(screen, **DESIGN, **BULK)
    assert abs(scores.X[:, 10:].mean()) < 0.03 + 0.1 * scores.X[:, 10:].std()


@given(st.integers(0, 999), st.sampled_from([0.01, 1, 100]))
def test_stable_sizes_match_a_loop_in_any_order_of_the_genes(seed, depth):
    random = np.random.default_rng(seed)
    rate = random.lognormal(0, 2, 60).round(1)
    counts = random.poisson(depth * rate, (3, 60)).astype(float)
    counts[:, rate.argmax()] += 1
    # From the most abundant gene on, a bin closes at each further ten expected counts.
    bins, filled, total = [[]], 0, 0
    for value in sorted(set(rate) - {0}, reverse=True):
        bins[-1] += list(np.flatnonzero(rate == value))
        total += value * (rate == value).sum()
        if np.floor(total * depth / 10) > filled:
            filled = np.floor(total * depth / 10)
            bins.append([])
    rest = bins.pop()
    bins = [*bins[:-1], bins[-1] + rest] if bins else [rest]
    slow = []
    for well in counts:
        logs = np.log([(well[own].sum() + 1 / 6) / rate[own].sum() for own in bins])
        distance = np.abs(logs - np.median(logs))
        slow.append(np.exp(np.median(logs[distance <= 3 * 1.4826 * np.median(distance)])))
    order = random.permutation(60)
    np.testing.assert_allclose(stable_sizes(counts[:, order], rate[order], depth), slow, rtol=1e-5)


@pytest.mark.parametrize("total", [1, 100])
def test_proportions_are_scored_as_counts_per_million(total):
    screen = counted(np.geomspace(5, 500, 80), 1, 3)
    screen.X = screen.X / screen.X.sum(axis=1, keepdims=True, dtype=float)
    found = []
    for factor in (total, 1e6):
        scaled = screen.copy()
        scaled.X = screen.X * factor
        found.append(signwise.zscore(scaled, **DESIGN, **BULK).X)
    np.testing.assert_allclose(*found, atol=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("genes", [None, ["g5", "g9"]])
def test_cells_are_ranked_by_their_counts_without_the_dominant_genes(layout, genes):
    screen = counted(np.full(200, 2.0), np.where(np.arange(200) < 3, 60, 1), 40)
    counts = screen.X[:80].astype(float)
    shares = counts / counts[:, 3:].sum(axis=1, keepdims=True)
    screen.X = LAYOUTS[layout](screen.X)
    scores = signwise.zscore(screen, **DESIGN, genes=genes)
    expected = scipy_z(shares[40:], shares[:40])[[5, 9]]
    np.testing.assert_allclose(scores[0, ["g5", "g9"]].X[0], expected, atol=1e-5)


def spiked(repeats, depth):
    """The drug halves every gene, and leaves the spike-ins alone."""
    names = [f"ERCC-{i:05}" for i in range(20)] + ["ERCC1"] + [f"g{i}" for i in range(99)]
    return counted(np.full(120, depth), np.where(np.arange(120) < 20, 1, 0.5), repeats, names)


@pytest.mark.parametrize(
    ("options", "repeats", "depth"),
    [(BULK, 2, 2000), (BULK | {"pseudobulk": True}, 400, 5), ({}, 400, 5)],
)
def test_spike_ins_that_move_are_named_and_the_fix_works(caplog, options, repeats, depth):
    screen = spiked(repeats, depth)
    assert fold_changes(screen, **options)[20:].median() > -0.3
    assert "they rise together in 'a'" in caplog.text
    assert "`size_genes='^ERCC-'`" in caplog.text
    caplog.clear()
    found = fold_changes(screen, **options, size_genes="^ERCC-")
    assert list(found.index[:2]) == ["ERCC1", "g0"]
    assert found.median() == pytest.approx(-1, abs=0.05)
    screen.obs["spikes"] = screen.X[:, :20].sum(axis=1)
    assert fold_changes(screen, **options, library_size="spikes")[20:].median() < -0.95
    assert not caplog.messages


def test_size_genes_are_a_list_a_file_or_a_pattern(tmp_path):
    screen = spiked(2, 2000)
    assert "--size-genes '^ERCC-'" in " ".join(signwise.info(screen).split())
    names, path = list(screen.var_names[:20]), tmp_path / "spikes.txt"
    path.write_text("\n".join(names))
    expected = fold_changes(screen, **BULK, size_genes=names)
    for given_as in (path, str(path), "ERCC-*", r"^ERCC-\d+"):
        assert fold_changes(screen, **BULK, size_genes=given_as).equals(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size_genes": "spikes.txt"}, "is no file and, as a pattern, matches no gene"),
        ({"size_genes": "("}, "matches no gene"),
        ({"size_genes": "*"}, "none is left to score"),
        ({"size_genes": "ERCC1"}, "none of the `size_genes` is measured in 'c1'"),
        ({"size_genes": "^ERCC-", "library_size": "sum"}, "Drop one of them"),
        ({"centre": True}, "for values that are not counts"),
    ],
)
def test_sizes_that_cannot_be_had_are_refused(options, message):
    screen = spiked(2, 2000)
    screen.X[1, 20] = 0
    with pytest.raises(InputError, match=message):
        signwise.zscore(screen, **DESIGN, **BULK, **options)


def test_a_cell_without_size_genes_is_left_out(caplog):
    screen = spiked(30, 5)
    screen.X[35, :20] = 0
    assert list(signwise.zscore(screen, **DESIGN, size_genes="^ERCC-").obs["n_treated"]) == [29, 30]
    assert "1 with no counts of the" in caplog.text


def intensities(loading):
    random = np.random.default_rng(0)
    drug = np.tile(["ctrl", "a", "b"], 3)
    logs = random.normal(20, 2, 300) + random.normal(0, 0.1, (9, 300))
    logs[drug == "a"] += loading + (np.arange(300) < 10)
    return annotated(2**logs, drug=drug, rep=np.repeat(list("xyz"), 3))


def test_a_difference_in_loading_is_named_and_centring_removes_it(caplog):
    fold_changes(intensities(0), method="difference", log=True)
    assert not caplog.messages
    fold_changes(intensities(-0.5), method="difference", log=True)
    assert "medians differ by condition. In 'a'," in caplog.text
    caplog.clear()
    for options in ({"centre": True}, {"size_genes": "g2??"}):
        found = fold_changes(intensities(-0.5), method="difference", log=True, **options)
        assert found[:10].mean() == pytest.approx(1, abs=0.08)
        assert found[10:].mean() == pytest.approx(0, abs=0.03)
    assert not caplog.messages


def test_a_value_without_a_logarithm_is_not_measured(caplog):
    screen = intensities(0)
    screen.X[1, 4] = 0
    scores = signwise.zscore(screen, **DESIGN, method="difference", log=True)
    assert np.argwhere(np.isnan(scores.X)).tolist() == [[0, 4]]
    assert "values of 0 or less" in caplog.text


def test_control_probes_are_noticed(caplog):
    screen = counted(np.full(4, 50), 1, 2, ["NEG_A", "NegControlProbe_1", "NEGR1", "BLK"])
    with caplog.at_level("INFO"):
        signwise.zscore(screen, **DESIGN, **BULK)
    assert "2 control probes ('NEG_A', 'NegControlProbe_1')" in caplog.text
