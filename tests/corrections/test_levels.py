"""The stored level, variance and size of each group, controls included."""

import anndata as ad
import numpy as np
import pytest
from screens import DESIGN, FLAGS, annotated, cells, cli, saved

import signwise

BULK = {"method": "difference", "log_cpm": True}


def of_controls(scores, name):
    """Rows x genes: that of each row's control set."""
    sets = scores.uns["control_sets"].index.get_indexer(scores.obs["control_set_id"])
    return scores.varm[name].T[sets]


@pytest.mark.parametrize("batch", [None, "plate"])
@pytest.mark.parametrize("options", [{"library_size": "none"}, {"method": "robust"}])
def test_a_level_is_the_controls_and_the_effect(tmp_path, options, batch):
    scores = signwise.zscore(cells(), **DESIGN, **options, batch=batch, context="line")
    scores = ad.read_h5ad(saved(scores, tmp_path / "scores.h5ad"))[::2, 3:]
    effect = scores.layers["level"] - of_controls(scores, "control_level")
    np.testing.assert_allclose(effect, scores.layers["difference"], atol=1e-5)
    sizes = scores.uns["control_sets"].loc[scores.obs["control_set_id"], "size"]
    assert list(sizes) == list(scores.obs["n_control"])


def test_cells_have_the_mean_and_variance_of_their_group():
    screen = cells()
    scores = signwise.zscore(screen, **DESIGN, library_size="none")
    groups = screen.to_df().groupby([screen.obs["rep"], screen.obs["drug"]])
    for name, expected in (("level", groups.mean()), ("level_variance", groups.sem() ** 2)):
        np.testing.assert_allclose(scores.layers[name], expected.drop("ctrl", level=1), rtol=1e-4)
        controls = expected.xs("ctrl", level=1).T
        np.testing.assert_allclose(scores.varm[f"control_{name}"], controls, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "treated", "controls"),
    [
        ({}, 60, 200),
        ({"separator": "|", "multiple": "each"}, 60, 200),
        (BULK | {"pseudobulk": True}, 30, 30),
        (BULK, 1, 1),
        (BULK, 3, 8),
        (BULK | {"method": "robust"}, 1, 12),
    ],
)
def test_the_variance_of_a_level_is_how_it_varies_between_repeats(options, treated, controls):
    random = np.random.default_rng(0)
    drug = np.repeat(["ctrl", *"abcdefgh"], [controls, *[treated] * 8])
    mean = np.geomspace(20, 200, 300) * random.gamma(5, 0.2, (3 * len(drug), 300))
    screen = annotated(
        random.poisson(mean), drug=np.tile(drug, 3), rep=np.repeat([1, 2, 3], len(drug))
    )
    scores = signwise.zscore(screen, **DESIGN, **options)
    seen = scores.layers["level"].reshape(3, 8, -1).var(axis=1, ddof=1).mean()
    assert scores.layers["level_variance"].mean() == pytest.approx(seen, rel=0.25)


@pytest.mark.parametrize("platforms", [[], ["--platform", "x", "--platform", "y"]])
def test_merging_keeps_the_levels_of_the_controls(tmp_path, platforms):
    path, parts = saved(cells(), tmp_path / "in.h5ad"), [tmp_path / "r1.h5ad", tmp_path / "r2.h5ad"]
    for part in parts:
        cli("zscore", path, "-o", part, *FLAGS, "--where", f"rep={part.stem}")
    cli("merge", *parts, "-o", tmp_path / "both.h5ad", *platforms)
    merged, whole = ad.read_h5ad(tmp_path / "both.h5ad"), signwise.zscore(cells(), **DESIGN)
    for name in ("control_level", "control_level_variance"):
        np.testing.assert_array_equal(of_controls(merged, name), of_controls(whole, name))
