"""What the report says beside its calls: notes, shams, plates and the further tables."""

import re

import numpy as np
import pytest
from browsers import chromium, rows, watched_page
from designs import evaluated, scored, wells
from screens import DESIGN, annotated, saved, scores_of, signal

import signwise
from signwise.io.wells import well_name
from signwise.report.page import listings, plates
from signwise.report.view import OPPOSED


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def show(browser, tmp_path):
    def opened(evaluation, view=""):
        evaluation.write(tmp_path)
        page.goto(f"{(tmp_path / 'report.html').as_uri()}#{view}")
        page.wait_for_selector(".chart[aria-busy]", state="detached")
        return page

    with watched_page(browser) as page:
        yield opened


def traces(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data")


def test_the_on_target_table_says_why_a_target_was_not_called():
    z = signal(6, 200, replicates=3)
    z[:, 1] = np.random.default_rng(1).normal(size=(3, 200))
    z[:, range(5), range(5)] = np.transpose([[-9] * 3, [-1] * 3, [-1, -1, 1], [-0.1] * 3, [-3] * 3])
    scores = scores_of(z, target=[*(f"g{i}" for i in range(5)), "absent"])
    notes = evaluated(scores, target_genes="target", target=0.01).on_target["note"]
    assert notes[0] == notes[5] == ""
    assert "not active" in notes[1] and "disagree" in notes[2] and "within the noise" in notes[3]
    assert "below the controls in 2 of 3" in notes[2]
    notes = evaluated(scores, target_genes="target", min_effect=4).on_target["note"]
    assert notes[0] == "" and "not surely larger than 4" in notes[4]


@pytest.mark.slow
def test_plates_shams_and_names(show, tmp_path, monkeypatch):
    monkeypatch.setattr(plates, "_MOST_WELLS", 150)
    random, (row, column) = np.random.default_rng(0), np.divmod(np.arange(96), 12)
    drug = np.where(random.permutation(96) < 24, "ctrl", [f"d{i}" for i in range(96)])
    slopes = np.outer(np.outer([0.3, 1, 0.1], column), random.normal(size=40))
    effects = 5 * random.normal(size=(96, 40)) * (np.arange(96) % 5 == 0)[:, None]
    screen = annotated(
        random.normal(size=(288, 40))
        + slopes
        + np.tile(effects * (drug != "ctrl")[:, None], (3, 1)),
        drug=np.tile(drug, 3),
        name=[f"<i>{own}" for own in drug] * 3,
        rep=np.repeat(["r0", "<b>r1", "r2"], 96),
        well=list(map(well_name, row, column)) * 3,
    )
    scores = signwise.zscore(
        saved(screen, tmp_path / "my screen.h5ad"), **DESIGN, method="difference", well="well"
    )
    result = evaluated(scores, label="name")
    page = show(result, "conditions.long=yes")
    assert page.inner_text("header p") == "signwise report on my screen.h5ad"
    assert "2 of the 3 corrected plates" in page.inner_text("#plates-section")
    assert page.inner_text("#plate-name") == "<b>r1"
    before, rings, after, _ = traces(page, "plate-plot")
    stored = scores.uns["plate_map"].query("plate == '<b>r1'")
    for trace, name in ((before, "before"), (after, "after")):
        assert np.ravel(trace["z"]) == pytest.approx(stored[name], abs=0.051)
    assert sorted(rings["x"]) == sorted(column[drug == "ctrl"] + 1)
    with page.expect_download() as saving:
        page.click("[data-save=plate-plot][data-format=svg]")
    assert saving.value.suggested_filename == "my_screen_plate_b_r1.svg"

    table, listed = result.condition_table, rows(page, "conditions")
    assert {(own[0], own[1], int(own[2])) for own in listed} == set(
        zip(table["condition_label"], table["verdict"], table["n_up"], strict=True)
    )
    verdicts = [own[1] for own in listed]
    assert "no effect found" in verdicts[verdicts.index("sham") :]
    shams = table[table["is_sham"]]
    assert sorted(traces(page, "sham-plot")[-1]["x"]) == pytest.approx(
        sorted(-np.log10(shams["p_value"])), abs=0.01
    )
    name = drug[drug != "ctrl"][-1]
    page.fill("#pick-condition", name)
    assert page.inner_text("#condition-name") == f"<i>{name}"
    assert page.url.endswith(f"condition={name}")


@pytest.mark.slow
def test_further_tables_notes_and_the_order_of_doses(show, monkeypatch):
    monkeypatch.setattr(listings, "_MOST_ROWS", 50)
    doses = ["0.5 nM", "1e-03 uM", "250 nM", "1 µM", "0.125 mM"]
    effects = np.outer(np.ones(5), np.where(np.arange(120) < 40, -5, 0))
    screen = wells([("a", dose) for dose in doses], ["drug", "dose"], effects, replicates=4)
    screen.var["Gene"] = [f"G{i // 4}" for i in range(120)]
    screen.X[(screen.obs["dose"] == "1 µM").to_numpy(), 100] = np.nan
    scores = scored(screen)
    scores.layers["difference"][:, 0] = 2
    result = evaluated(scores)
    page = show(result, "conditions.sort=condition_id&gene=g0&by-gene.long=yes")
    assert [own[0] for own in rows(page, "conditions")] == [f"a|{dose}" for dose in doses]
    assert [own[:3] for own in rows(page, "on-off")] == [["a|1 µM", "g100", "off"]]
    first = result.by_gene.head(50)
    listed = [(own[1], own[2].split()[-1], int(own[-1])) for own in rows(page, "by-gene")]
    assert listed == list(zip(first["gene"], first["direction"], first["n_down"], strict=True))
    assert "first 50 of the 150 rows" in page.inner_text("#by-gene-section")

    assert page.inner_text("#gene-table .note").startswith(
        f"{OPPOSED} Here the replicates give 2.00"
    )
    assert page.inner_text("#condition-summary").endswith("Here that is so for g0.")
    caption = signwise.plot(result, "gene", gene="g0").texts[-1].get_text()
    assert caption.replace("\n", " ") == OPPOSED
    assert not re.search("rotation|promise", page.inner_text("body"))
    page.click("#on-off td:nth-child(2) button")
    assert page.inner_text("#gene-name") == "g100"
