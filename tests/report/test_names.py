"""`--label`: names are shown, and ids stay what the tables join on."""

import anndata
import numpy as np
import pandas as pd
import pytest
from designs import evaluated, scored, wells
from screens import cli, saved

import signwise
from signwise.io.stored.unscored import Unscored, header_entry
from signwise.runtime.messages import InputError

NAMES = {"C1": "aspirin", "C10": "taxol", "C2": "taxol", "C3": "", "C4": "C3", "C|5": "<b>x"}
SHOWN = ["aspirin", "taxol (C10)", "taxol (C2)", "C3", "C3 (C4)", "<b>x"]
DOSES = (1, 10, 100, 1000)


def named_screen():
    conditions = [(compound, dose) for compound in NAMES for dose in DOSES]
    effects = np.outer(np.tile([0, 2, 5, 6], len(NAMES)), np.arange(40) < 20)
    screen = wells(conditions, ["drug", "dose"], effects)
    return screen, screen.obs["drug"].map(NAMES)


@pytest.fixture(scope="module")
def scores():
    screen, names = named_screen()
    screen.obs["name"], screen.obs["well"] = names, screen.obs_names
    return scored(screen, ["drug", "dose"])


def names_by_dose(table):
    return set(table["condition_label"]) == {f"{own}|{dose}" for own in SHOWN for dose in DOSES}


def test_names_reach_the_tables_and_figures_and_change_no_result(scores, tmp_path):
    paths = saved(scores, tmp_path / "s.h5ad"), tmp_path / "f.h5ad"
    cli("fit", paths[0], "-o", paths[1], "--model", "raw")
    for folder, more in (("ids", []), ("names", ["--label", "name"])):
        cli("evaluate", *paths, "-o", tmp_path / folder, "--by", "dose", *more)
    for name in ("discoveries", "subset_discoveries", "conditions"):
        ids, names = (
            pd.read_csv(tmp_path / own / f"{name}.tsv", sep="\t") for own in ("ids", "names")
        )
        pd.testing.assert_frame_equal(ids, names.drop(columns="condition_label"))
    assert names_by_dose(names)
    assert names.set_index("condition_id").loc["C10|10", "condition_label"] == "taxol (C10)|10"
    assert names_by_dose(anndata.read_h5ad(tmp_path / "names" / "results.h5ad").obs)

    for asked in ("C1|10", "Aspirin|10"):
        figure = signwise.plot(tmp_path / "names", "volcano", condition=asked)
        assert figure.axes[0].get_title() == "aspirin|10"
    figure = signwise.plot(tmp_path / "names", "gene", gene="g0", condition="taxol")
    assert {axes.get_title() for axes in figure.axes} == {"taxol (C10)", "taxol (C2)"}
    rows = signwise.plot(tmp_path / "names", "heatmap").axes[0].get_yticklabels()
    assert "aspirin|100" in [own.get_text() for own in rows]


def test_names_may_come_from_a_table(tmp_path, caplog):
    screen, names = named_screen()
    sheet = pd.DataFrame({"row": range(screen.n_obs), "id": screen.obs["drug"], "Name": names})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    for treatment in (["drug", "dose"], ["dose", "drug"]):
        scores = scored(screen, treatment)
        result = evaluated(scores, label="name", label_table=tmp_path / "sheet.csv")
        parts = result.condition_table["condition_label"].str.split("|")
        assert set(parts.str[treatment.index("drug")]) == set(SHOWN)
    assert "no name for 1 id ('C3')" in caplog.text


def test_contrasts_and_unscored_conditions_are_named(scores):
    result = evaluated(signwise.contrast(scores, trend="dose"), label="name")
    shown = set(result.doses.points_of_departure["condition_label"])
    assert shown == {f"{own} dose trend" for own in SHOWN}
    figure = signwise.plot(result, "gene", gene="g0", condition="aspirin")
    assert figure.axes[0].get_title().startswith("aspirin\n")

    scores = scores.copy()
    lost = [Unscored({"drug": "C9", "dose": "5", "name": "ricin"}, "It had no counts.")]
    scores.uns["signwise"]["unscored"] = header_entry(lost, ["drug", "dose"])
    last = evaluated(scores, label="name").condition_table.iloc[-1]
    assert list(last[["condition_id", "condition_label"]]) == ["C9|5", "ricin|5"]


def test_a_name_for_each_condition_replaces_the_whole_id():
    screen, _ = named_screen()
    screen.obs["title"] = screen.obs["drug"] + " at " + screen.obs["dose"].astype(str)
    table = evaluated(scored(screen, ["drug", "dose"]), label="title").condition_table
    assert table.set_index("condition_id").loc["C1|10", "condition_label"].startswith("C1 at 10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "nme"}, "no column 'nme'.*'name'.*label_table"),
        ({"label": "well"}, "varies inside a condition.*label_table"),
        ({"label_table": "names.csv"}, "needs .?label"),
        ({"label": "b", "label_table": pd.DataFrame({"a": ["x"], "b": ["y"]})}, "name to none"),
    ],
)
def test_a_label_that_cannot_be_used_is_refused(scores, options, message):
    with pytest.raises(InputError, match=message):
        evaluated(scores, **options)
