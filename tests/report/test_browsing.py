"""Links, Back, the keyboard, zooming and printing, in Chromium and in Firefox."""

import re
import subprocess
import unicodedata
from urllib.parse import parse_qs, urlencode

import numpy as np
import pytest
from browsers import chromium, firefox, program, rows, until, watched_page
from screens import annotated

import signwise

pytestmark = pytest.mark.slow
DOSES = (0.125, 0.25, 0.5, 50, 500)
GENES = ["IFNGR2", "NUP98", "a&b=c #d", *(f"gene{i}" for i in range(57))]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The address of a report on four drugs, whose effects grow with the dose."""
    random, folder = np.random.default_rng(0), tmp_path_factory.mktemp("report")
    effect = random.normal(size=(4, 1, 60)) * np.array([0, 1, 2, 3, 9])[:, None]
    effect[:, :, 1] = 0
    screen = annotated(
        np.vstack(effect.reshape(20, 60) + random.normal(size=(3, 20, 60))).astype(np.float32),
        drug=list(np.repeat(["DE71", "PFOA", "TBBPA", "furan"], 5)) * 3,
        dose=list(DOSES) * 12,
        rep=np.repeat(["r1", "r2", "r3"], 20),
    )
    screen.var_names = GENES
    scores = signwise.zscore(
        screen, treatment=["drug", "dose"], replicate="rep", method="precomputed"
    )
    signwise.evaluate(scores, signwise.fit(scores, model="raw")).write(folder)
    return (folder / "report.html").as_uri()


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def window(request, tmp_path_factory):
    if request.param == "firefox":
        with firefox(tmp_path_factory.mktemp("profile")) as page:
            yield page
    else:
        with chromium() as browser, watched_page(browser) as page:
            yield page


@pytest.fixture
def page(window):
    window.goto("about:blank")
    return window


def read(page, selector, what="textContent"):
    return page.evaluate(f"document.querySelector({selector!r}).{what}")


def drawn(page):
    until(lambda: page.evaluate("!document.querySelector('.chart[aria-busy]')"))


def address(page):
    return {key: own for key, (own,) in parse_qs(page.evaluate("location.hash")[1:]).items()}


def enter(page, box, text):
    page.click(box)
    read(page, box, "select()")
    page.keyboard.type(text)


def on_show(page):
    tables = ("conditions", "discoveries", "gene-table")
    searches = [read(page, f"[data-table={own}] input", "value") for own in tables]
    names = [read(page, f"#{own}-name") for own in ("condition", "gene")]
    return names, searches, [rows(page, own) for own in tables]


def test_a_link_a_reload_and_back_show_the_same_view(page, report):
    page.goto(report)
    views = [on_show(page)]
    for box, text in (
        ("#pick-condition", "furan 0.5"),
        ("#pick-gene", GENES[2]),
        ("[data-table=conditions] input", "PFOA"),
    ):
        enter(page, box, text)
        views.append(on_show(page))
    page.click("#conditions th button")
    views.append(on_show(page))
    assert views[-1][0] == ["furan|0.5", GENES[2]]
    assert [row[0] for row in views[-1][2][0]] == [f"PFOA|{dose}" for dose in DOSES]

    link = page.evaluate("location.href")
    page.reload()
    assert on_show(page) == views[-1]
    page.goto("about:blank")
    page.go_back()
    assert on_show(page) == views[-1]
    for earlier in reversed(views[:-1]):
        page.go_back()
        until(lambda earlier=earlier: on_show(page) == earlier)
    page.go_forward()
    until(lambda: on_show(page) == views[1])
    page.goto("about:blank")
    page.goto(link)
    assert on_show(page) == views[-1]


def test_a_pick_takes_the_keyboard_along_and_back_returns(page, report):
    page.goto(f"{report}#discoveries.search=gene5")
    name = rows(page, "conditions")[2][0]
    page.click("#conditions tbody:nth-of-type(3) button")
    assert address(page) == {"condition": name, "at": "condition-section"}
    assert len(rows(page, "discoveries")) == 12
    assert page.evaluate("document.activeElement.textContent") == "Pick a condition"
    top = "getBoundingClientRect().top"
    assert abs(read(page, "#condition-section", top)) < 2
    page.go_back()
    until(lambda: read(page, "#condition-section", top) > 100)

    enter(page, "#pick-condition", "TBBPA")
    offered = [read(page, f"#pick-condition-matches :nth-child({i})") for i in (1, 2, 3)]
    for key, expected in (("ArrowDown", 1), ("ArrowDown", 2), ("ArrowUp", 1)):
        page.keyboard.press(key)
        assert read(page, "#condition-name") == offered[expected]
    page.click("#pick-condition-matches button")
    page.keyboard.press("ArrowRight")
    assert page.evaluate("document.activeElement.textContent") == offered[1]
    page.click("nav a[href='#checks']")
    assert address(page) == {"condition": offered[1], "at": "checks"}
    page.reload()
    assert read(page, "#condition-name") == offered[1]


def test_only_what_was_asked_for_is_shown(page, report):
    markup = "<img src=x onerror=alert(1)>"
    keys = ("condition", "at", "conditions.search", "conditions.sort", "gene-table.from")
    page.goto(f"{report}#{urlencode(dict.fromkeys((*keys, 'gene-plot.more'), markup))}")
    assert markup in read(page, "#pick-condition-remark")
    assert markup in read(page, "[data-table=conditions] .shown")
    assert read(page, "#condition-view", "hidden") and page.evaluate("document.images.length") == 1

    enter(page, "#pick-condition", "DE71 50")
    assert read(page, "#condition-name") == "DE71|50"
    for absent in ("IFNGR1", "IFNGR"):
        enter(page, "#pick-gene", absent)
        assert read(page, "#gene-view", "hidden")
    page.keyboard.press("Enter")
    assert not read(page, "#gene-view", "hidden") and read(page, "#gene-name") == "IFNGR2"

    page.click("[data-table=discoveries] .all")
    calls = [row[1] for row in rows(page, "discoveries")]
    for search, kinds in {"called": "▲▼", "not called": "n", "up": "▲"}.items():
        enter(page, "[data-table=discoveries] input", search)
        found = [row[1] for row in rows(page, "discoveries")]
        assert found == [own for own in calls if own[0] in kinds] != []


def test_a_double_click_restores_the_axes_of_the_plot_on_show(page, report):
    page.goto(report)
    drawn(page)
    axes = "layout.yaxis.range"
    first = read(page, "#volcano", axes)
    enter(page, "#pick-condition", "DE71 0.5")
    drawn(page)
    whole, link = read(page, "#volcano", axes), address(page)
    assert whole != first

    def middle(selector):
        box = read(page, selector, "getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    read(page, "#volcano", "scrollIntoView()")
    x, y = middle("#volcano .point")
    page.mouse.move(x - 40, y - 40)
    page.mouse.down()
    page.mouse.move(x, y)
    page.mouse.move(x + 40, y + 40)
    page.mouse.up()
    until(lambda: read(page, "#volcano", axes) != whole)
    # That gene is now near the middle, and a double click on it must not pick it.
    page.mouse.move(*middle("#volcano .point"))
    until(lambda: page.evaluate("!!document.querySelector('#volcano .hovertext')"))
    page.mouse.dblclick(*middle("#volcano .point"))
    until(lambda: read(page, "#volcano", axes) == whole)
    page.evaluate("new Promise(resolve => setTimeout(resolve, 500))")
    assert address(page) == link
    page.mouse.move(*middle("#volcano .point"))
    until(lambda: page.evaluate("!!document.querySelector('#volcano .hovertext')"))
    page.mouse.down()
    page.mouse.up()
    assert until(lambda: address(page).get("gene")) == read(page, "#gene-name")


def test_a4_holds_every_column_and_each_plot_whole(page, report):
    page.goto(f"{report}#gene-table.search=0.5")
    drawn(page)
    command = [program("pdftotext"), "-layout", "-", "-"]
    printed = subprocess.run(command, input=page.pdf(format="A4"), capture_output=True, check=True)
    text = unicodedata.normalize("NFKC", printed.stdout.decode())  # Parts the ligatures.
    sheets = [re.sub(r"\s+", " ", own) for own in text.split("\f")]
    for chart in ("volcano", "gene-plot", "heatmap", "similarity"):
        texts = page.evaluate(
            f"[...document.querySelectorAll('#{chart} text')].map(own => own.textContent)"
        )
        assert len(texts) > 10
        lost = min(([own for own in texts if own not in sheet] for sheet in sheets), key=len)
        assert lost == [], chart
    whole = " ".join(sheets)
    for table in ("conditions", "discoveries"):
        name, *_, last = rows(page, table)[0]
        assert re.search(f"{re.escape(name)} .{{,200}} {re.escape(last)} ", whole)
    assert "that match “0.5”" in whole
    assert not re.search("Previous|Show more|PNG|Type a|Search", whole)
