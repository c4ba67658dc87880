"""The report in Chromium, with the network off."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from browsers import chromium, rows, watched_page
from designs import scored, wells
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.transforms import Bbox
from screens import scores_of, signal
from small_screens import AWKWARD, dose_scores, guide_scores, plate_scores

import signwise
from signwise.io.stored.unscored import Unscored, header_entry
from signwise.report.page import page as report_page
from signwise.report.page.payload import MISSING, three_digits
from signwise.report.tables import by_replicate


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    with watched_page(browser) as opened:
        yield opened


def show(page, folder, scores, holdout=(), **options):
    fit = signwise.fit(scores, model="raw", holdout=holdout)
    evaluation = signwise.evaluate(scores, fit, **options)
    evaluation.write(folder)
    page.goto((folder / "report.html").as_uri())
    return evaluation


def traces(page, chart):
    page.wait_for_selector(".chart[aria-busy]", state="detached")
    return page.evaluate(f"document.getElementById('{chart}').data")


def texts(page, chart):
    traces(page, chart)
    return set(page.locator(f"#{chart} svg text").all_text_contents())


def rounded(values):
    return [float(f"{value:.3g}") for value in values]


@pytest.mark.slow
def test_the_page_shows_the_numbers_of_the_tables(page, tmp_path):
    scores = dose_scores()
    scores.var["chromosome_name"] = "X"
    scores.var["symbol"] = [f"Sym{i}x" for i in range(30)]
    show(page, tmp_path, scores)
    calls, conditions = (
        pd.read_csv(tmp_path / f"{name}.tsv", sep="\t") for name in ("discoveries", "conditions")
    )
    assert page.title() == f"signwise report: {len(calls):,} calls"
    headline = page.inner_text("h1")
    assert f"{conditions['active'].sum()} of 18 conditions" in headline
    assert f"{len(calls):,} calls" in headline

    page.click("#conditions th:has-text('Down') button")
    assert [int(row[3]) for row in rows(page, "conditions")] == sorted(conditions["n_down"])[:12]
    page.click("[data-table=conditions] .next")
    assert [int(row[3]) for row in rows(page, "conditions")] == sorted(conditions["n_down"])[12:]
    page.fill("[data-table=conditions] input", "d1|")
    listed = {row[0]: (int(row[2]), float(row[4])) for row in rows(page, "conditions")}
    expected = conditions.set_index("condition_id").loc[["d1|1", "d1|10", "d1|100"]]
    pairs = zip(expected["n_up"], rounded(expected["q_value"]), strict=True)
    assert listed == dict(zip(expected.index, pairs, strict=True))

    page.click("#conditions button.name:text-is('d1|100')")
    own = calls.query("condition_id == 'd1|100'").set_index("gene")
    page.click("[data-table=discoveries] .all")
    called = [row for row in rows(page, "discoveries") if row[1] != "not called"]
    assert len(called) == len(own) > 0
    for title, direction, *numbers, _ in called:
        gene = title.split()[1].strip("()")
        assert direction.endswith(own.loc[gene, "direction"])
        written = own.loc[gene, ["difference", "ci_low", "ci_high", "q_value", "t"]]
        # The page has three digits, and a q-value that ends in 5 may be rounded either way.
        assert list(map(float, numbers)) == pytest.approx(list(written), rel=0.005, abs=0)
    ups = next(trace for trace in traces(page, "volcano") if trace["name"] == "called up")
    assert sorted(ups["x"]) == sorted(rounded(own.query("direction == 'up'")["difference"]))
    point = page.locator("#volcano .trace").last.locator(".point").first
    point.hover(force=True)
    hovered = page.text_content("#volcano .hovertext")
    gene, size = re.search(r"\((g\d+)\)▲ called up.*difference (\S+)", hovered).groups()
    assert [float(size)] == rounded([own.loc[gene, "difference"]])
    names = page.locator("#volcano .annotation-text").all()
    boxes = [Bbox.from_bounds(*name.bounding_box().values()) for name in names]
    assert len(boxes) > 5
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))

    page.fill("#pick-gene", "sym3X")
    assert page.inner_text("#gene-name") == "Sym3x (g3)"
    page.fill("[data-table=gene-table] input", "d1")
    line, profiles, *_ = traces(page, "gene-plot")
    measured = scores.to_df("difference")["g3"][scores.obs["drug"] == "d1"]
    assert line["x"] == [0, 1, 2]
    assert line["y"] == rounded(measured.groupby(scores.obs["dose"]).mean())
    assert sorted(profiles["y"]) == sorted(rounded(measured))

    for kind, start in (("png", b"\x89PNG"), ("svg", b"<svg")):
        with page.expect_download() as saving:
            page.click(f"[data-save=gene-plot][data-format={kind}]")
        assert saving.value.suggested_filename == f"gene_Sym3x_g3_in_d1.{kind}"
        assert saving.value.path().read_bytes().startswith(start)
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.getElementById('volcano').layout.width < 375")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.wait_for_selector(".scroll.wide #heatmap")
    page.evaluate("document.getElementById('heatmap').closest('.scroll').scrollLeft = 300")
    name = page.locator(".pinned button").last
    tick = page.locator("#heatmap .ytick text").filter(has_text=name.inner_text()).last
    traces(page, "heatmap")
    assert name.bounding_box()["x"] > 0 > tick.bounding_box()["x"]
    assert name.bounding_box()["y"] == pytest.approx(tick.bounding_box()["y"], abs=7)


@pytest.mark.slow
def test_awkward_labels_stay_text_and_by_gives_one_answer(page, tmp_path):
    evaluation = show(page, tmp_path, guide_scores(), "r2", by="target", target_genes="target")
    assert {row[0] for row in rows(page, "conditions")} == set(AWKWARD)
    assert {row[1] for row in rows(page, "on-target")} == set(AWKWARD)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True]
    short = {name for name in AWKWARD if len(name) <= 20}
    assert short <= texts(page, "heatmap")
    for name in ("</script>", "<b>x</b>&amp;"):
        page.fill("#pick-condition", name)
        page.fill("#pick-gene", name)
        assert page.inner_text("#condition-name") == page.inner_text("#gene-name") == name
        assert name in texts(page, "volcano")
    assert short <= texts(page, "gene-plot")
    by_target = {row[0]: int(row[3]) + int(row[4]) for row in rows(page, "groups")}
    assert by_target == evaluation.discoveries["target"].value_counts().to_dict()


@pytest.mark.slow
def test_a_thinned_page_without_calls_says_so_and_stays_right(page, tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "LIBRARY_AND_DATA_BYTES", 0)
    scores = scores_of(signal(40, 2000, size=0))
    scores.uns["signwise"]["warnings"] = ["A <b>stored</b> warning."]
    lost = Unscored({"drug": "<i>toxic"}, "It had no counts.")
    scores.uns["signwise"]["unscored"] = header_entry([lost], ["drug"])
    evaluation = show(page, tmp_path, scores, "r2", target=0.01)
    results = evaluation.results
    page.fill("[data-table=conditions] input", "toxic")
    assert [row[:3] for row in rows(page, "conditions")] == [["<i>toxic", "not scored", ""]]
    page.fill("#pick-condition", "toxic")
    assert page.text_content("#pick-condition-remark").endswith("no results. It had no counts.")
    assert page.inner_text("h1").startswith("No calls")
    assert page.inner_text("#why-empty").startswith(evaluation.summary["why_empty"])
    assert "zscore: A <b>stored</b> warning." in page.inner_text("#warnings")
    assert "of the 80,000 pairs" in page.inner_text("#thinned")
    assert page.evaluate("document.getElementById('pairs').text.length") < 550_000
    page.fill("#pick-condition", "t7")
    effects = results.to_df("difference")
    strongest = results.to_df("statistic").loc["t7"].abs().nlargest(300).index
    page.click("[data-table=discoveries] .all")
    shown = {row[0]: float(row[2]) for row in rows(page, "discoveries")}
    assert set(strongest) < set(shown) < set(results.var_names)
    assert list(shown.values()) == rounded(effects.loc["t7", list(shown)])
    weakest = np.square(results.to_df("statistic")[strongest]).sum().idxmin()
    page.fill("#pick-gene", weakest)
    assert "only for the" in page.inner_text("#gene-summary")
    shown = {row[0]: float(row[2]) for row in rows(page, "gene-table")}
    assert list(shown.values()) == rounded(effects.loc[list(shown), weakest]) != []


@given(st.floats(2**-50, 2**50, width=32), st.sampled_from([-1, 0, 1]))
def test_stored_numbers_keep_three_digits(size, sign):
    code, missing = three_digits(np.array([sign * size, np.nan], np.float32)).tolist()
    power, digits = divmod(abs(code) - 1, 900)
    unit = 10.0 ** (power - 19)
    assert abs(np.sign(code) * (100 + digits) * unit - sign * size) <= 0.50001 * unit
    assert missing == MISSING


@pytest.mark.slow
def test_each_profile_is_drawn_under_the_name_of_its_plate(page, tmp_path, monkeypatch):
    monkeypatch.setattr(by_replicate, "_SMALL_LAYERS", 0)
    scores = plate_scores()
    show(page, tmp_path, scores)
    page.fill("#pick-gene", "g3")
    page.fill("[data-table=gene-table] input", "t7")
    profiles, own = traces(page, "gene-plot")[0], scores[scores.obs["drug"] == "t7", "g3"]
    assert [text.split(":")[0] for text in profiles["hovertext"]] == ["p3", "p7", "p11"]
    assert profiles["x"] == rounded(own.X[:, 0])


def test_a_trend_shows_its_dose_curves(page, tmp_path):
    effects = np.outer([0, 2, 5, 6], np.arange(60) < 30)
    screen = wells([("<b>a", dose) for dose in (1, 10, 100, 1000)], ["drug", "dose"], effects)
    result = show(page, tmp_path, signwise.contrast(scored(screen), trend="dose"))
    assert "Up means that the gene rises with dose" in page.inner_text("#contrast")
    assert rows(page, "departures")[0][0] == "<b>a dose trend"
    gene, _, _, dose = rows(page, "benchmarks")[3][1:5]
    expected = result.doses.benchmark_doses.set_index("gene").loc[gene, "bmd"]
    assert float(dose) == pytest.approx(expected, rel=0.01)
    page.locator("#benchmarks tbody tr").nth(3).locator("button").last.click()
    assert f"{gene} in <b>a dose trend" in texts(page, "dose-plot")
    line = page.evaluate("document.getElementById('dose-plot').layout.shapes.at(-1)")
    assert line["x0"] == pytest.approx(np.log10(expected + 0.1), abs=0.01)
