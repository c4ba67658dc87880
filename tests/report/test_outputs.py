"""The tables, the workbook, results.h5ad and the methods."""

import errno
import json
import tracemalloc
import zipfile

import anndata as ad
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape
from scipy import stats
from screens import DESIGN, cells, cli, saved, scores_of, signal
from small_screens import AWKWARD, dose_scores, guide_scores

import signwise
from signwise import InputError
from signwise.io.stored.scores import Scores
from signwise.io.text import escaping
from signwise.report import folder, long_table, xlsx
from signwise.report.methods.text import methods_text
from signwise.report.tables.series import find_series
from signwise.report.tables.similarity import compare_conditions
from signwise.report.tables.status import Status
from signwise.report.workbook import write_workbook

BOTH_FITS = pytest.mark.parametrize("holdout", [(), "r2"])


def evaluated(scores, holdout=(), **options):
    return signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout=holdout), **options)


def sheets(path):
    book = openpyxl.load_workbook(path)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    return {sheet.title: list(sheet.values) for sheet in book}


@BOTH_FITS
def test_effect_sizes_are_the_mean_and_error_over_replicates(holdout):
    z = signal(replicates=4)
    z[3, ::2] = np.nan
    scores = scores_of(z, standard_error=["mine"] * 40, note=["mine too"] * 40)
    scores.layers["difference"] = scores.layers["difference"] + 1
    calls = evaluated(scores, holdout).discoveries
    own = z[:, calls["drug"].str[1:].astype(int), calls["gene"].str[1:].astype(int)] + 1
    assert len(calls) > 100
    np.testing.assert_allclose(calls["difference"], np.nanmean(own, axis=0), atol=1e-5)
    errors = stats.sem(np.ma.masked_invalid(own), nan_policy="omit")
    np.testing.assert_allclose(calls["standard_error"], errors, atol=1e-5)
    assert list(calls["n_agreeing"]) == list((own * calls["estimate"].to_numpy() > 0).sum(axis=0))
    assert list(calls["n_replicates"]) == list(np.isfinite(own).sum(axis=0))
    assert {*calls["input_standard_error"], *calls["note"]} == {"mine", "mine too"}


def test_scores_without_effect_sizes_give_the_mean_z():
    scores = scores_of(signal())
    del scores.layers["difference"]
    evaluation = evaluated(scores)
    calls = evaluation.discoveries
    np.testing.assert_allclose(calls["mean_z"], calls["held_out_z"], rtol=1e-6)
    assert "mean_z" in evaluation.results.layers


@BOTH_FITS
def test_status_tells_not_called_from_not_judged(holdout):
    z = signal(replicates=3)
    z[:, 0, 0] = z[1:, 1] = np.nan
    scores = scores_of(z)
    scores.layers["support"] = np.where(np.isnan(scores.X), np.nan, 50).astype(np.float32)
    scores.layers["support"][:, 2] = 1
    evaluation = evaluated(scores, holdout, genes=[f"g{i}" for i in range(29)])
    results = evaluation.results
    status, call, statistic = (results.layers[own] for own in ("status", "call", "statistic"))
    expected = np.abs(call)
    expected[1], expected[:, 29] = Status.UNCHECKED, Status.UNLISTED
    expected[:, 2], expected[0, 0] = Status.RARE, Status.UNMEASURED
    np.testing.assert_array_equal(status, expected)
    np.testing.assert_array_equal(call, evaluation.to_anndata().X)
    np.testing.assert_array_equal(np.sign(statistic), np.sign(results.X) * (status != Status.RARE))
    table = evaluation.condition_table
    assert list(table["n_judged"][:3]) == [27, 0, 28]
    assert table["verdict"][1] == "not judged"
    assert "no other replicate" in table["note"][1]
    assert ("active" in table) == (evaluation.conditions is not None) == (not holdout)
    ups = results.to_df("statistic").loc["t5"][call[5] > 0]
    assert table["top_up"][5] == ", ".join(ups.nlargest(5).index)
    assert table["n_up"][5] == len(ups) > 0


def test_a_flagged_condition_without_calls_is_inconclusive():
    screen = cells()
    screen.X[screen.obs["drug"] == "b"] *= 3
    evaluation = evaluated(signwise.zscore(screen, **DESIGN), "r2", target=0.01)
    table = evaluation.condition_table.set_index("condition_id")
    assert list(table["verdict"]) == ["no calls", "inconclusive", "no calls"]
    assert table["depth_ratio"]["b"] == pytest.approx(3, rel=0.1)
    assert table["note"]["b"].startswith("Depth is")
    assert list(table["n_cells"]) == [120] * 3


@pytest.mark.parametrize("doses", [(1, 10), (0.5, 10), ("1 uM", "10 uM")])
def test_a_condition_that_lost_all_its_samples_is_listed_with_the_reason(tmp_path, doses):
    screen = cells(drugs=("a", "b", "c|d"))
    obs = screen.obs
    obs["dose"], obs["note"] = np.where(obs["plate"] == "p1", *doses), obs["drug"].map(len)
    screen.X[:, 0] += 100
    screen.X[(obs["drug"] == "b") & (obs["plate"] == "p2")] /= 100
    sparse = (obs["drug"] == "c|d") & (obs["plate"] == "p2") & (np.arange(len(obs)) > 32)
    design = DESIGN | {"treatment": ["drug", "dose"], "min_depth": 50}
    scores = saved(signwise.zscore(screen[~sparse], **design), tmp_path / "z.h5ad")
    evaluation = evaluated(scores, "r2")
    table, high = evaluation.condition_table, doses[1]
    lost = table[table["verdict"] == "not scored"]
    assert list(lost["condition_id"]) == [f"b|{high}", f"c\\|d|{high}"]
    assert (list(lost["drug"]), list(lost["dose"])) == (["b", "c|d"], [high, high])
    assert list(lost["note"]) == [
        "Its 60 cells could not be scored: each had a depth under 50 (--min-depth).",
        "Its 4 cells could not be scored: no replicate had 10 treated and control cells "
        "(--min-cells).",
    ]
    assert list(table["input_note"]) == [1, 1, 1, 3, 1, 3]
    assert list(table["n_cells"]) == [60] * 4 + [0] * 2
    assert list(evaluation.results.obs_names) == list(table["condition_id"][:4])
    assert "to score 2 further conditions" in methods_text(evaluation, None)
    with pytest.raises(InputError, match="Its 60 cells could not"):
        signwise.plot(evaluation, "volcano", condition=f"b|{high}")


def test_a_condition_that_was_not_scored_keeps_the_columns_that_describe_it(tmp_path):
    screen = cells(drugs="abcd")
    obs = screen.obs
    obs["target"], obs["hours"] = obs["drug"].str.upper(), -6
    obs.loc[(obs["drug"] == "c") & (obs["plate"] == "p1"), "hours"] = 12
    obs.loc[(obs["drug"] == "d") & (obs["rep"] == "r1"), "target"] = "other"
    screen.X[obs["drug"].isin([*"bcd"])] = 0
    jobs = [signwise.zscore(screen, **DESIGN, where=f"rep={own}") for own in ("r1", "r2")]
    for scores in (signwise.zscore(screen, **DESIGN), signwise.merge(jobs)):
        table = evaluated(saved(scores, tmp_path / "z.h5ad"), "r2").condition_table
        assert list(table["target"].astype(object).fillna("")) == ["A", "B", "C", ""]
        assert list(table["hours"].fillna(0)) == [-6, -6, 0, -6]


def test_merged_scores_keep_only_the_conditions_that_no_job_scored():
    screen = cells()
    obs = screen.obs
    screen.X[(obs["drug"] == "a") | ((obs["drug"] == "b") & (obs["rep"] == "r1"))] = 0
    jobs = [signwise.zscore(screen, **DESIGN, where=f"rep={own}") for own in ("r1", "r2")]
    assert list(Scores.open(signwise.merge(jobs)).unscored) == ["a"]
    apart = signwise.merge(jobs, platform=["x", "y"])
    assert list(Scores.open(apart).unscored) == ["a|x", "a|y", "b|x"]


def test_the_proposed_shams_can_be_made_and_do_not_break_scanpy(tmp_path):
    import scanpy

    screen = cells(n=960)
    screen.obs["target"] = screen.obs["drug"].replace({"a": "g1", "b": "G2", "c": "absent"})
    advice = evaluated(signwise.zscore(screen, **DESIGN)).summary["findings"][0]["text"]
    assert advice.endswith("--sham 3.")
    evaluation = evaluated(signwise.zscore(screen, **DESIGN, sham=3), target_genes="target")
    assert list(evaluation.conditions["verdict"]).count("sham") == 3
    assert list(evaluation.on_target["gene"]) == ["g1", "g2", ""]
    results = scanpy.read_h5ad(saved(evaluation.results, tmp_path / "results.h5ad"))
    assert list(results.obs_names) == ["a", "b", "c"]
    axes = scanpy.pl.heatmap(results, ["g1", "g2"], groupby="target", show=False)
    assert len(axes["groupby_ax"].get_yticklabels()) == 3
    results.write_h5ad(tmp_path / "again.h5ad")


@pytest.mark.slow
def test_the_command_writes_every_file_with_labels_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr(long_table, "_PAIRS_AT_ONCE", 100)
    monkeypatch.setattr(escaping, "_CELLS_AT_ONCE", 1000)
    scores, out = guide_scores(), tmp_path / "out"
    fit = signwise.fit(scores, model="raw", holdout="r2")
    words = ["evaluate", saved(scores, tmp_path / "z.h5ad"), saved(fit, tmp_path / "f.h5ad")]
    printed = cli(*words, "-o", out, "--target-genes", "target", "--all-pairs").stdout
    assert "called down in 9 and up in 0" in printed
    assert set(pd.read_csv(out / "on_target.tsv", sep="\t")["rank"]) == {1}
    results, long = ad.read_h5ad(out / "results.h5ad"), pd.read_parquet(out / "all_pairs.parquet")
    assert list(long["gene"]) == list(results.var_names) * 9
    assert list(long["drug"]) == list(np.repeat(results.obs_names, 30))
    for layer in ("statistic", "call", "difference", "standard_error"):
        np.testing.assert_array_equal(long[layer], results.layers[layer].ravel())

    book = sheets(out / "supplement.xlsx")
    assert {row[0] for row in book["Conditions"][1:]} == set(AWKWARD)
    assert book["Calls"][0][:5] == ("condition_id", "gene", "direction", "q_value", "difference")
    called = long[long["status"] == "called"].set_index(["condition_id", "gene"])["difference"]
    assert {row[:2]: np.float32(row[4]) for row in book["Calls"][1:]} == called.to_dict()
    explained = {row[:2] for row in book.pop("Legend")}
    assert {(name, title) for name, rows in book.items() for title in rows[0]} <= explained

    cli(*words, "-o", out, "--all-pairs-format", "tsv")
    text = pd.read_csv(out / "all_pairs.tsv.gz", sep="\t")
    np.testing.assert_allclose(text["estimate"], long["estimate"], rtol=1e-6)
    assert not {"all_pairs.parquet", "on_target.tsv"} & {path.name for path in out.iterdir()}


def test_targets_that_name_no_gene_are_refused():
    with pytest.raises(InputError, match="None matches"):
        evaluated(scores_of(signal()), target_genes="drug")


def test_a_full_sheet_says_what_was_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_ROWS", 50)
    evaluation = evaluated(guide_scores(), "r2")
    write_workbook(evaluation, tmp_path / "book.xlsx")
    book = sheets(tmp_path / "book.xlsx")
    assert len(book["Calls"]) == 50
    assert f"last {len(evaluation.discoveries) - 48} are left out" in book["Calls"][-1][0]
    assert ("Calls", "Left out", book["Calls"][-1][0]) in book["Legend"]


def test_a_sheet_is_cut_by_its_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "MOST_BYTES", 200_000)
    monkeypatch.setattr(escaping, "_CHARACTERS_AT_ONCE", 5000)
    # Each of these characters takes five bytes.
    evaluation = evaluated(scores_of(signal(), remark=["&" * 1000] * 40), "r2")
    write_workbook(evaluation, tmp_path / "book.xlsx")
    with zipfile.ZipFile(tmp_path / "book.xlsx") as book:
        assert 180_000 < book.getinfo("xl/worksheets/sheet2.xml").file_size < 205_000
    _, *rows, footnote = sheets(tmp_path / "book.xlsx")["Calls"]
    assert [row[1] for row in rows] == list(evaluation.discoveries["gene"][: len(rows)])
    assert f"last {len(evaluation.discoveries) - len(rows):,} are left out" in footnote[0]


@pytest.mark.parametrize(
    "write", [escaping.write_tsv, lambda table, path: xlsx.write_sheets({"one": table}, path)]
)
def test_long_texts_are_written_a_few_at_a_time(tmp_path, monkeypatch, write):
    monkeypatch.setattr(escaping, "_CHARACTERS_AT_ONCE", 50_000)
    table = pd.DataFrame({"text": [f'{i}"' + "x" * 5000 for i in range(1000)]})
    write(table.head(1), tmp_path / "out")
    tracemalloc.start()
    write(table, tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000


@pytest.mark.parametrize(
    "error",
    [MemoryError(), OSError(errno.EFBIG, "Large"), OSError(errno.ENOSPC, "Full"), SystemExit()],
)
def test_only_a_full_disk_or_a_signal_in_the_workbook_costs_the_run(
    tmp_path, monkeypatch, caplog, error
):
    def fail(*_):
        raise error

    monkeypatch.setattr(xlsx, "_rows", fail)
    monkeypatch.setattr(folder, "_figures", lambda _: {"csep.svg": b""})
    monkeypatch.setattr(folder, "render", lambda *_: "page")
    evaluation = evaluated(guide_scores(), "r2")
    (tmp_path / "supplement.xlsx").write_text("earlier")
    caplog.clear()
    if isinstance(error, SystemExit) or "Full" in str(error):
        with pytest.raises(type(error)):
            evaluation.write(tmp_path)
        assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
        return
    evaluation.write(tmp_path)
    listed = json.loads((tmp_path / "summary.json").read_text())["files"]
    assert set(listed) == {path.name for path in tmp_path.iterdir()} > {"report.html"}
    assert "supplement.xlsx" not in listed
    assert caplog.text.count(f"supplement.xlsx was not written ({type(error).__name__}") == 1


@settings(max_examples=10)
@given(st.lists(st.tuples(st.text().filter(str.strip), st.floats(), st.booleans()), max_size=4))
@pytest.mark.slow
def test_a_workbook_reads_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "book.xlsx"
    rows = [(text.replace("\0", "_x0041_"), number, flag) for text, number, flag in rows]
    xlsx.write_sheets({"one": pd.DataFrame(rows, columns=["=a", "b", "c"])}, path)
    titles, *back = sheets(path)["one"]
    assert titles == ("=a", "b", "c")
    assert [(unescape(text), *rest) for text, *rest in back] == [
        (text, number if np.isfinite(number) else None, flag) for text, number, flag in rows
    ]


@pytest.mark.parametrize(
    ("column", "labels", "title", "amounts"),
    [
        ("dose", (0.5, 1, 8), "dose", [0.5, 1, 8]),
        ("level", ("100 nM", "500 nM", "2 uM"), "level (nM)", [100, 500, 2000]),
        ("when", ("3h", "24h", "2 days"), "when (h)", [3, 24, 48]),
        ("guide", (1, 2, 3), None, None),
        ("dose", ("low", "mid", "high"), None, None),
    ],
)
def test_doses_and_times_form_curves(column, labels, title, amounts):
    found = find_series(Scores.open(dose_scores(labels, column)))
    if title is None:
        assert found is None
    else:
        assert (found[0], sorted(found[1].query("curve == 'd0'")["amount"])) == (title, amounts)


def test_a_dose_inside_the_treatment_label_forms_curves():
    names, doses = ["Dex_1", "Dex_10", "Dex_0.1", "cpd1", "cpd10"], [1, 10, 0.1, 1, 10]
    _, series = find_series(Scores.open(scores_of(signal(5), names, dose=doses)))
    assert list(series.loc[names, "curve"]) == ["Dex", "Dex", "Dex", "cpd1", "cpd10"]
    assert list(series.loc[names, "amount"]) == doses
    assert find_series(Scores.open(scores_of(signal(5), dose=doses))) is None


@given(st.integers(2, 12), st.integers(3, 12))
def test_the_map_is_the_principal_components_of_the_correlations(conditions, genes):
    z = np.random.default_rng(0).normal(size=(conditions, genes))
    found = compare_conditions(z)
    correlations = np.corrcoef(np.arcsinh(z)) - 3 * np.eye(conditions)
    assert list(found.nearest) == list(correlations.argmax(axis=1))
    np.testing.assert_allclose(found.correlation, correlations.max(axis=1), atol=1e-5)
    profiles = stats.zscore(np.arcsinh(z), axis=1) / np.sqrt(genes)
    left, sizes, _ = np.linalg.svd(profiles - profiles.mean(axis=0))
    np.testing.assert_allclose(np.abs(found.place), np.abs(left[:, :2] * sizes[:2]), atol=1e-3)


def test_the_methods_are_those_of_the_run():
    scores = signwise.zscore(cells(), **DESIGN, batch="plate")
    crossed = methods_text(evaluated(scores, target=0.05), "signwise evaluate a b")
    for phrase in (
        "controls by the label 'ctrl'",
        "Mann-Whitney",
        "replicate and 'plate'",
        "fewer than 10 treated or control cells",
        "q-value of 5%",
        "not proved",
        "Smyth GK",
        "evaluate a b",
    ):
        assert phrase in crossed
    assert "at most" not in crossed
    held_out = methods_text(signwise.evaluate(scores, signwise.fit(scores, holdout="r2")), None)
    for phrase in (
        "held-out replicate 'r2'",
        "Barber RF",
        "too few data for the robust",
        "fit: One",
    ):
        assert phrase in held_out
    assert "Benjamini" not in held_out
    external = ad.AnnData(signwise.fit(scores, model="raw", holdout="r2").to_df())
    outside = methods_text(signwise.evaluate(scores, external, holdout="r2", rule="csep"), None)
    assert "estimated outside signwise" in outside
    assert "Barber" not in outside
