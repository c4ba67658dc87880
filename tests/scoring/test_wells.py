import anndata as ad
import numpy as np
import pytest
from scipy import stats
from screens import LAYOUTS, annotated, assert_same_scores, cli

import signwise
from signwise import InputError
from signwise.runtime.blocks.plan import Plan
from signwise.scoring.methods.median_mad import median_mad_z
from signwise.scoring.reading import starting
from signwise.scoring.reading.slabs import Slab

WELLS = {"treatment": "drug", "replicate": "plate", "method": "robust"}


def plates():
    values = np.random.default_rng(0).poisson(200, (40, 6)).astype(float)
    drugs = ["dmso"] * 6 + ["t0"] + [f"t{i}" for i in range(13)]
    return annotated(values, drug=drugs * 2, plate=np.repeat(["A_X1_B", "A_X2_B"], 20))


def plain_z(values, reference):
    spread = 1.4826 * stats.median_abs_deviation(reference, nan_policy="omit")
    return (values - np.nanmedian(reference, axis=0)) / spread


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("options", "reference"), [({}, 20), ({"control": "dmso"}, 6)])
def test_robust_scores_with_a_missing_value_and_a_repeated_well(layout, options, reference):
    screen = plates()
    screen.X[[0, 6, 8], 1] = np.nan
    z = plain_z(screen.X[:20], screen.X[:reference])
    screen.X = LAYOUTS[layout](screen.X)
    scores = signwise.zscore(screen, **WELLS, **options)
    # Two wells stand between their controls' median and their mean.
    expected = np.nanmean(z[6:8], axis=0) - 0.6 * np.nanmean(z[:6], axis=0) * bool(options)
    np.testing.assert_allclose(scores["A_X1_B:t0"].X[0], expected, atol=1e-6)
    np.testing.assert_allclose(scores["A_X1_B:t1"].X[0], z[8], atol=1e-6)


def test_a_tied_reference_gives_finite_scores():
    values = np.array([[5, 0, 0], [5, 0, 0], [5, 3, 0], [5, 9, 8]], float)
    z = median_mad_z(values, np.array([True, True, True, False]))
    np.testing.assert_allclose(z[3], [0, 9 / 1.2533, 8 / (2 * 1.2533)])


def test_log_cpm_and_a_minimum_depth(caplog):
    screen = plates()
    screen.X[19] = 1
    scores = signwise.zscore(
        screen,
        **WELLS,
        log_cpm=True,
        library_size="sum",
        min_depth=100,
        replicate_pattern=r"_(X\d)",
    )
    logs = np.log2(1 + 1e6 * screen.X[:19] / screen.X[:19].sum(axis=1, keepdims=True))
    np.testing.assert_allclose(scores["X1:t1"].X[0], plain_z(logs, logs)[8], atol=1e-5)
    assert "X1:t12" not in scores.obs_names
    assert "1 with a depth under 100" in caplog.text


def test_repeated_wells_are_numbered_by_id_with_a_note(caplog):
    screen = plates()
    numbered = signwise.zscore(screen[::-1].copy(), treatment="drug", method="precomputed")
    assert "2 replicates" in caplog.text
    assert "share a plate" in caplog.text
    np.testing.assert_array_equal(numbered[["1:t5", "2:t5"]].X, screen.X[[12, 32]])


def test_threads_change_no_bit():
    one, three = (signwise.zscore(plates(), **WELLS, log_cpm=True, threads=n) for n in (1, 3))
    assert_same_scores(one, three)


def test_infinity_is_refused():
    screen = plates()
    screen.X[9, 2] = np.inf
    with pytest.raises(InputError, match="well 'c9' and the gene 'g2'"):
        signwise.zscore(screen, **WELLS)


def correlation_with(panel, scores, labels):
    replicates = sorted(set(scores.obs["replicate_id"]))
    names = [
        f"r{replicates.index(r) + 1}:{t}"
        for r, t in zip(scores.obs["replicate_id"], labels, strict=True)
    ]
    rows, genes = np.isin(names, panel.obs_names), panel.var_names.intersection(scores.var_names)
    ours, theirs = scores[rows, genes].X, panel[np.array(names)[rows], genes].X
    assert ours.size > 0.95 * panel.X.size
    return np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]


def test_nelisa_from_its_parquet_file(data_dir, tmp_path):
    source = data_dir / "nelisa_jump_a549/nelisa_profiles.parquet"
    design = "--method robust --treatment Metadata_broad_sample --replicate Metadata_Plate"
    controls = "--control negcon --control-column Metadata_control_type --reference plate"
    cli("zscore", source, "-o", tmp_path / "z.h5ad", *design.split(), *controls.split())
    scores, panel = ad.read_h5ad(tmp_path / "z.h5ad"), ad.read_h5ad(data_dir / "panel/nelisa.h5ad")
    assert scores.n_vars == 191
    correlation = correlation_with(panel, scores, scores.obs["condition_id"])
    assert correlation > 0.98


def test_dge2_from_its_two_tables(data_dir, tmp_path):
    folder = data_dir / "driad_dge2"
    design = (
        "--method robust --log-cpm --library-size sum --min-depth 10000 --treatment Drug "
        "--treatment Concentration"
    )
    inputs = folder / "DGE2-counts.csv.gz", "--metadata", folder / "DGE2-meta.csv"
    cli("zscore", *inputs, "-o", tmp_path / "z.h5ad", *design.split())
    scores, panel = ad.read_h5ad(tmp_path / "z.h5ad"), ad.read_h5ad(data_dir / "panel/dge2.h5ad")
    labels = [f"{d}|{float(c)}" for d, c in scores.obs[["Drug", "Concentration"]].to_numpy()]
    correlation = correlation_with(panel, scores, labels)
    assert correlation > 0.98


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_tight_budget_reads_each_slab_once_and_changes_no_bit(monkeypatch, layout):
    screen = plates()
    screen.X[3, 2] = 0
    expected = signwise.zscore(screen, **WELLS)
    screen.X = LAYOUTS[layout](screen.X)
    monkeypatch.setattr(starting, "_plan", lambda *_: (Plan(2, 1, room=0), 50))
    reads, read = [], Slab.read
    monkeypatch.setattr(Slab, "read", lambda slab: reads.append(slab.start) or read(slab))
    assert_same_scores(signwise.zscore(screen, **WELLS), expected)
    # Once for the depths, and once for the scores.
    assert len(reads) == 2 * len(set(reads)) > 4
