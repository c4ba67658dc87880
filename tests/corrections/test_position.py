"""`--well`: a plate's trend goes, and treatments that sit together stay."""

import anndata as ad
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, FLAGS, annotated, cli, saved

import signwise
from signwise.io.wells import parse_well
from signwise.runtime.blocks.plan import Plan
from signwise.runtime.messages import InputError
from signwise.scoring.adjustments import position
from signwise.scoring.reading import starting

WELLS = DESIGN | {"method": "difference"}
GENES = 60


def row_name(row):
    return "A" * (row // 26) + chr(65 + row % 26)


def plates(rows=16, columns=24, *, controls=None, filled=1.0, number=2, seed=0):
    """Noise alone, with one layout on every plate. By default a sixth of the wells are controls."""
    random = np.random.default_rng(seed)
    row, column = np.divmod(np.arange(int(filled * rows * columns)), columns)
    is_control = controls(row, column) if controls else random.permutation(len(row)) % 6 == 0
    drug = np.where(is_control, "ctrl", [f"d{i}" for i in range(len(row))])
    return annotated(
        random.normal(size=(number * len(row), GENES)),
        drug=np.tile(drug, number),
        rep=np.repeat([f"r{i}" for i in range(number)], len(row)),
        well=[f"{row_name(r)}{c + 1:02}" for r, c in zip(row, column, strict=True)] * number,
        row=np.tile(row + 1, number),
        column=np.tile(column + 1, number),
    )


def with_pattern(screen, pattern, seed=1):
    """The screen with a pattern over its wells added, in a direction among the genes."""
    changed = screen.copy()
    changed.X = screen.X + np.outer(pattern, np.random.default_rng(seed).normal(size=GENES))
    return changed


def gradient(screen):
    row, column = screen.obs["row"], screen.obs["column"]
    inset = np.minimum(np.minimum(row, row.max() + 1 - row), column)
    return 4 * column / column.max() + 3 * np.exp(1 - inset)


def effects(screen, **options):
    return signwise.zscore(screen, **WELLS, **options, sham=0).layers["difference"]


def size(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.mark.parametrize(
    ("rows", "columns", "filled", "left"),
    [(4, 6, 1, 0.75), (8, 12, 1, 0.3), (16, 24, 1, 0.15), (16, 24, 0.4, 0.25), (32, 48, 1, 0.15)],
)
@pytest.mark.slow
def test_a_gradient_and_an_edge_leave_the_effect_sizes(rows, columns, filled, left):
    clean = plates(rows, columns, filled=filled, number=4)
    tilted = with_pattern(clean, gradient(clean))
    before = size(effects(tilted) - effects(clean))
    after = effects(tilted, well="well") - effects(clean)
    assert size(after) < left * before


def test_a_plate_without_a_trend_is_left_nearly_as_it_is(caplog):
    screen = plates()
    assert size(effects(screen, well="well") - effects(screen)) < 0.1
    assert not caplog.messages


@pytest.mark.parametrize("also_tilted", [False, True])
def test_treatments_that_sit_together_are_neither_erased_nor_smeared(also_tilted):
    clean = plates()
    acts = clean.obs["row"].between(5, 8) & (clean.obs["drug"] != "ctrl")
    screen = with_pattern(clean, 2 * acts, seed=2)
    truth = effects(screen) - effects(clean)
    screen = with_pattern(screen, also_tilted * gradient(clean))
    found, acting = effects(screen, well="well") - effects(clean), truth.any(axis=1)
    assert (found * truth).sum() / (truth**2).sum() > 0.9
    assert size(found[~acting]) < 0.25


@pytest.mark.parametrize(("control_columns", "warns"), [([0], True), ([0, 11], False)])
def test_a_dose_series_along_the_rows_is_kept(caplog, control_columns, warns):
    clean = plates(8, 12, controls=lambda _, column: np.isin(column, control_columns))
    screen = with_pattern(clean, (clean.obs["drug"] != "ctrl") * clean.obs["column"] / 3)
    truth, found = (effects(screen, **own) - effects(clean) for own in ({}, {"well": "well"}))
    assert (found * truth).sum() / (truth**2).sum() > 0.95
    assert ("place and treatment cannot be told apart on 2 plates" in caplog.text) == warns


def test_without_controls_the_whole_trend_goes_with_a_warning(caplog):
    screen = with_pattern(plates(), gradient(plates()))
    found = signwise.zscore(screen, **WELLS | {"control": ()}, well="well")
    assert size(found.layers["difference"]) < 1.1
    assert "without controls, place and treatment cannot be told apart" in caplog.text


@pytest.mark.parametrize("control", ["ctrl", ()])
def test_among_many_genes_noise_is_no_trend(caplog, control):
    screen = plates(8, 12, controls=lambda _, column: column == 0, number=6)
    screen = annotated(np.random.default_rng(0).normal(size=(len(screen), 3000)), **screen.obs)
    plain, corrected = (
        signwise.zscore(screen, **WELLS | {"control": control}, **own, sham=0).layers["difference"]
        for own in ({}, {"well": "well"})
    )
    assert size(corrected - plain) < 0.1
    assert not caplog.messages


def test_counts_are_corrected_in_their_fold_changes():
    screen = plates()
    logs = with_pattern(screen, gradient(screen)).X / 8
    screen.X = np.random.default_rng(0).poisson(500 * 2**logs).astype(float)
    before, after = (
        size(signwise.zscore(screen, **WELLS, log_cpm=True, **own).layers["log2_fold_change"])
        for own in ({}, {"well": "well"})
    )
    assert after < 0.15 < 0.2 < before


def test_a_row_and_a_column_are_a_well_and_no_budget_or_order_matters(monkeypatch):
    screen = with_pattern(plates(8, 12, number=3), gradient(plates(8, 12, number=3)))
    screen.X[::7, 3] = np.nan
    expected = effects(screen, well="well")
    np.testing.assert_array_equal(np.isnan(expected), np.isnan(effects(screen)))
    shuffled = screen[np.random.default_rng(0).permutation(len(screen))].copy()
    np.testing.assert_allclose(effects(shuffled, well=["row", "column"]), expected, atol=1e-5)
    monkeypatch.setattr(starting, "_plan", lambda *_: (Plan(2, 90_000, room=0), 2000))
    np.testing.assert_array_equal(effects(screen, well="well"), expected)


def test_a_plate_that_holds_two_replicates_keeps_them_apart():
    screen = with_pattern(plates(number=1), gradient(plates(number=1)))
    screen.obs["rep"], screen.obs["plate"] = np.where(screen.obs["row"] % 2, "r0", "r1"), "p"
    before = signwise.zscore(screen, **WELLS, well="well", plate="plate")
    screen.X[screen.obs["rep"] == "r1"] *= -3
    after = signwise.zscore(screen, **WELLS, well="well", plate="plate")
    np.testing.assert_array_equal(*(s[s.obs["replicate_id"] == "r0"].X for s in (before, after)))


def test_each_well_is_predicted_as_if_it_had_been_left_out():
    random = np.random.default_rng(0)
    row, column = np.divmod(np.arange(96), 12)
    treated = random.random(96) < 0.8
    patterns, variance = position._patterns(row.tobytes(), column.tobytes(), treated.tobytes())
    seen = (column[treated] / 3 + random.normal(size=treated.sum()))[:, None].astype(np.float32)
    predicted, strength = position._predict(seen, patterns, variance, treated)
    kernel = strength[0] * (patterns * variance) @ patterns.T
    centred = np.zeros(96)
    centred[treated] = seen[:, 0] - seen.mean()
    for well in range(96):
        others = treated & (np.arange(96) != well)
        noisy = kernel[np.ix_(others, others)] + np.eye(others.sum())
        slow = kernel[well, others] @ np.linalg.solve(noisy, centred[others])
        assert predicted[well, 0] == pytest.approx(slow, abs=2e-3)


@given(
    st.sampled_from([(1, 12), (2, 3), (4, 6), (8, 12)]),
    st.sampled_from([1, 3, 60]),
    st.sampled_from(["noise", "gaps", "ties", "constant"]),
    st.sampled_from([{}, {"log_cpm": True}, {"control": ()}, {"covariate": "row"}]),
)
@pytest.mark.slow
def test_awkward_plates_lose_no_score(shape, genes, kind, options):
    screen = plates(*shape, number=3)[:, :genes].copy()
    screen.obs["row"] = np.random.default_rng(0).normal(size=len(screen))
    values = np.round(np.exp(screen.X + 3))
    screen.X = {
        "noise": values,
        "gaps": np.where((values < 8) & (np.arange(genes) > 0), np.nan, values),
        "ties": 1.0 + (values > 60),
        "constant": np.ones_like(values),
    }[kind]
    plain, corrected = (
        signwise.zscore(screen, **WELLS | options, **own, sham=0) for own in ({}, {"well": "well"})
    )
    np.testing.assert_array_equal(np.isfinite(corrected.X), np.isfinite(plain.X))


def test_a_plate_with_too_few_wells_is_named(caplog):
    np.testing.assert_array_equal(effects(plates(2, 3), well="well"), effects(plates(2, 3)))
    assert "the place was not corrected on 2 plates" in caplog.text


def test_the_plate_map_is_stored_and_merged(tmp_path):
    screen = with_pattern(plates(), gradient(plates()))
    path = saved(screen, tmp_path / "in.h5ad")
    for rep in ("r0", "r1"):
        options = ["--method", "difference", "--well", "well", "--where", f"rep={rep}"]
        cli("zscore", path, "-o", tmp_path / f"{rep}.h5ad", *FLAGS, *options)
    cli("merge", tmp_path / "r0.h5ad", tmp_path / "r1.h5ad", "-o", tmp_path / "both.h5ad")
    table = ad.read_h5ad(tmp_path / "both.h5ad").uns["plate_map"]
    assert (
        table[["row", "column"]].to_numpy().tolist()
        == screen.obs[["row", "column"]].to_numpy().tolist()
    )
    assert list(table["is_control"]) == list(screen.obs["drug"] == "ctrl")
    first = table[table["plate"] == "r0"]
    before, after = (
        np.corrcoef(first[own], gradient(screen)[:384])[0, 1] for own in ("before", "after")
    )
    assert abs(before) > 0.95
    assert first["after"].std() < first["before"].std() / 4
    assert abs(after) < abs(before)


def test_a_trend_that_nobody_asked_to_correct_is_named(caplog):
    signwise.zscore(plates(), **WELLS)
    assert not caplog.messages
    signwise.zscore(with_pattern(plates(), gradient(plates()) / 2), **WELLS)
    assert "To correct it, add `well='well'`" in caplog.text


@given(st.integers(0, 31), st.integers(0, 47), st.sampled_from(["{}{}", "{}{:02}", "{}-{:03}"]))
def test_a_well_is_read_however_it_is_written(row, column, form):
    name = form.format(row_name(row), column + 1)
    assert parse_well(name) == parse_well(name.lower()) == (row, column)
    assert parse_well(f"r{row + 1:02}c{column + 1:02}") == (row, column)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"well": "drug"}, "holds .* which no plate has as a well"),
        ({"well": "row"}, "each with `well`"),
        ({"well": "well", "replicate": "one"}, "'c0', 'c96' lie in the same well .* with `plate`"),
        ({"plate": "rep"}, "needs the column of wells"),
        ({"well": "well", "method": "mann-whitney"}, "one sample in each well"),
    ],
)
def test_wells_that_cannot_be_placed_are_refused(options, message):
    screen = plates(8, 12)
    screen.obs["one"] = "r"
    with pytest.raises(InputError, match=message):
        signwise.zscore(screen, **WELLS | options)


def test_info_proposes_the_wells_and_their_plates():
    screen = plates(8, 12, number=4)
    assert "--well well\n" in signwise.info(screen)
    del screen.obs["well"]
    assert "--well row --well column\n" in signwise.info(screen)
