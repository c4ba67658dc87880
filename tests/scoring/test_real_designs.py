import anndata as ad
import numpy as np
import pytest

import signwise

DOSED = {"treatment": ["treatment", "dose"]}
COUNTS = {"log_cpm": True, "library_size": "total"}
SCREENS = {
    "wells/ntp_liver": DOSED | {"log_cpm": True, "batch": "batch"},
    "wells/nelisa": {},
    "wells/jump_moa": {},
    "wells/ljp": DOSED | {"context": "context"},
    "wells/tggates": DOSED | {"batch": "batch"},
    "wells/matthews": COUNTS | {"context": "context"},
    "wells/yeast": COUNTS,
    "designs/worm": COUNTS | {"batch": "batch"},
    "designs/tggates_human": {
        "treatment": ["treatment", "dose_level"],
        "context": "context",
        "batch": "plate",
    },
    "designs/p100": {"control": "DMSO", "context": "context", "batch": "plate"},
    "designs/mea": DOSED | {"control": "vehicle", "batch": "plate", "replicate": None},
    "designs/zhao_cells": {"control": "ctrl", "log_cpm": True, "pseudobulk": True},
    "designs/gasperini_cells": {"control": "non-targeting", "method": "mann-whitney"},
    "designs/olfaction": DOSED | {"control": (), "method": "precomputed"},
}
USUAL = {
    "treatment": "treatment",
    "control": "control",
    "replicate": "replicate",
    "method": "difference",
}


@pytest.mark.parametrize("name", SCREENS)
def test_every_condition_is_scored(data_dir, name):
    screen, options = ad.read_h5ad(data_dir / f"{name}.h5ad"), USUAL | SCREENS[name]
    scores = signwise.zscore(screen[:, :40].copy(), **options)
    header = scores.uns["signwise"]
    treated = screen.obs[screen.obs["treatment"].astype(str) != (options["control"] or "")]
    conditions = treated[[*header["treatment_columns"], *header["context_columns"]]]
    assert scores.obs["condition_id"].nunique() == len(conditions.drop_duplicates())


@pytest.mark.parametrize(
    "options", [{}, {"method": "difference", "log_cpm": True, "pseudobulk": True}]
)
def test_fold_changes_of_real_cells_are_the_direct_ratio(data_dir, options):
    screen = ad.read_h5ad(data_dir / "designs/zhao_cells.h5ad")
    design = {"treatment": "treatment", "control": "ctrl", "replicate": "replicate"}
    scores = signwise.zscore(screen, **design, **options, library_size="sum")
    sums = (
        screen.to_df()
        .groupby([screen.obs["replicate"], screen.obs["treatment"]], observed=True)
        .sum()
    )
    treated, controls = (sums.xs(label, level=1).to_numpy() for label in ("panobinostat", "ctrl"))
    enough = (treated >= 100) & (controls >= 100)
    shares = [(own / own.sum(axis=1, keepdims=True))[enough] for own in (treated, controls)]
    assert enough.sum() > 500
    found = scores.layers["log2_fold_change"][enough]
    np.testing.assert_allclose(found, np.log2(shares[0] / shares[1]), atol=0.01)
