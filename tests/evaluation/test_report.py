import shutil

import pytest
from screens import scores_of, signal

import signwise

NAMES = ["<script>", "$x$", "</script><img src=x onerror=alert(1)>", "$\\bad{$", "a/b"]


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        trouble = []
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("request", lambda r: r.url.endswith("report.html") or trouble.append(r.url))
        yield page
        assert trouble == []


def show(page, folder, scores, **options):
    evaluation = signwise.evaluate(scores, signwise.fit(scores, holdout="r2"), **options)
    evaluation.write(folder)
    page.goto((folder / "report.html").as_uri())
    return evaluation


def column(page, number):
    return page.locator(f"#discoveries td:nth-child({number})").all_inner_texts()


def test_search_sort_and_awkward_names(page, tmp_path):
    calls = show(page, tmp_path, scores_of(signal(5, 60), NAMES), by="drug").discoveries
    assert page.inner_text("h1").startswith(f"{len(calls)} calls at a 10% target")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [
        True,
        True,
    ]
    assert set(NAMES) <= set(page.locator("#heat-map th").all_inner_texts())
    for name in ("$x$", "a/b"):
        page.fill("#search", name)
        assert set(column(page, 1)) == {name}
        assert page.inner_text("#shown").endswith(f"of {(calls['drug'] == name).sum()}")
    page.fill("#search", "<script>")
    assert set(column(page, 1)) == {"<script>"}
    page.fill("#search", "")
    for extreme in (calls["estimate"].min(), calls["estimate"].max()):
        page.click("#discoveries th:nth-child(4)")
        assert float(column(page, 4)[0]) == pytest.approx(extreme, abs=0.01)
    page.click("#next")
    assert page.inner_text("#shown").startswith("26 to 50")


def test_an_empty_result_explains_itself(page, tmp_path):
    show(page, tmp_path, scores_of(signal(size=0)))
    assert page.inner_text("h1").startswith("No calls")
    assert "valid answer" in page.inner_text("#why-empty")


def test_a_million_calls_stay_under_ten_megabytes(tmp_path):
    scores = scores_of(
        signal(500, 2200, size=30), genes=[f"{i}".rjust(90, "<") for i in range(2200)]
    )
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"))
    evaluation.write(tmp_path)
    report = (tmp_path / "report.html").read_bytes()
    assert evaluation.summary["calls"] > 1e6
    assert len(report) < 10e6
    assert b'href="discoveries.tsv"' in report
