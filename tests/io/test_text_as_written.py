"""Text is never read as other text: labels that look like numbers, grouped counts, dates, gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matrices import read
from screens import DESIGN, annotated, assert_same_scores, cells, gct_text, scores_of, signal

import signwise
from signwise import InputError
from signwise.io.labels import as_labels
from signwise.io.text.label_tables import read_table

SERIES = ["1.1", "1.10", "1.2"]
WELLS = DESIGN | {"method": "robust", "log_cpm": True}


def wells():
    """Counts on both sides of 1,000, in two replicates of three controls and three drugs."""
    counts = np.random.default_rng(0).poisson([2900, 1100, 60, 3], (12, 4)).astype(float)
    counts[0, 0] = 2920
    drugs = (["ctrl"] * 3 + ["a", "b", "c"]) * 2
    return annotated(counts, drug=drugs, rep=np.repeat(["r1", "r2"], 6))


@pytest.mark.parametrize("control", ["ctrl", "0"])
@pytest.mark.parametrize("kind", ["wide", "sheet", "gct"])
def test_compounds_that_are_equal_as_numbers_stay_apart(tmp_path, caplog, kind, control):
    screen, path = cells(drugs=SERIES), tmp_path / "in.txt"
    screen.obs["drug"] = screen.obs["drug"].replace("ctrl", control)
    design = DESIGN | {"control": control}
    if kind == "gct":
        path.write_text(gct_text(screen))
    else:
        screen.obs.join(screen.to_df() if kind == "wide" else []).to_csv(path)
    inputs = {"inputs": screen, "metadata": path} if kind == "sheet" else {"inputs": path}
    assert_same_scores(signwise.zscore(**inputs, **design), signwise.zscore(screen, **design))
    assert "kept apart as names: '1.1', '1.10'" in caplog.text


@given(
    spellings=st.lists(
        st.sampled_from(
            [*SERIES, "1.100", "1", "1.0", "+1", "1e+0", "0.5", ".5", "1,5", "1.5", "TRUE", "true"]
        ),
        min_size=2,
        unique=True,
    ),
    title=st.sampled_from(["compound", "treatment", "dose"]),
)
def test_two_spellings_never_merge_in_silence(caplog, spellings, title):
    caplog.clear()
    labels = as_labels(read_table(pd.DataFrame({title: spellings})).values(title))
    assert ("taken for one" in caplog.text) == (len(set(labels)) < len(spellings))
    if title != "dose" and {"1.1", "1.10"} <= set(spellings):
        assert labels[spellings.index("1.1")] != labels[spellings.index("1.10")]


@pytest.mark.parametrize(
    ("title", "written", "meant"),
    [
        ("dose", ["2.5", "2.50", "10.0"], ["2.5", "2.5", "10"]),
        ("treatment", ["2.50", "1.25", "10.00"], ["2.5", "1.25", "10"]),
        ("level", ["1.9", "1.10"], ["1.9", "1.10"]),
        ("compound", ["1.10", "1.11"], ["1.10", "1.11"]),
    ],
)
def test_a_last_zero_is_kept_in_names_and_not_in_amounts(title, written, meant):
    assert list(as_labels(read_table(pd.DataFrame({title: written})).values(title))) == meant


def test_options_and_joins_tell_those_names_apart():
    screen = cells(drugs=SERIES)
    scores = signwise.zscore(screen, **DESIGN | {"control": "1.1"}, where="drug!=1.2")
    assert set(scores.obs["condition_id"]) == {"1.10", "ctrl"}

    scores = scores_of(signal(3, 3), names=SERIES, genes=SERIES)
    table = pd.DataFrame({"drug": SERIES, "family": ["x", "y", "z"]})
    np.testing.assert_array_equal(
        signwise.embed(scores, compounds=table, one_hot="family").X, np.eye(3)
    )
    with pytest.raises(InputError, match=r"'1\.10' is absent"):
        signwise.embed(scores, compounds=table.drop(1).set_index("drug"), one_hot="family")
    estimates = table.assign(gene=SERIES, estimate=[1, 2, 3])
    evaluation = signwise.evaluate(scores, estimates, holdout="r2", genes=["1.10"])
    np.testing.assert_array_equal(np.nan_to_num(evaluation.fits[0].estimate), np.diag([1, 2, 3]))
    assert list(evaluation.genes) == [False, True, False]


@pytest.mark.parametrize("written", ["{}.{}", "{}.{}.0"])
def test_sample_ids_that_are_equal_as_numbers_get_their_own_rows(written):
    screen = wells()
    screen.obs_names = [written.format(1, well) for well in range(1, 13)]
    bare = annotated(screen.X, ids=list(screen.obs_names))
    scores = signwise.zscore(bare, **WELLS, metadata=screen.obs[::-1])
    assert_same_scores(scores, signwise.zscore(screen, **WELLS))


def test_an_amount_still_matches_however_it_is_padded():
    screen = wells()
    screen.obs["level"] = np.arange(12) + 1.5
    sheet = pd.DataFrame(
        {"key": screen.obs["level"].map("{:.2f}".format), "arm": screen.obs["drug"]}
    )
    scores = signwise.zscore(
        screen, **WELLS | {"treatment": "arm"}, metadata=sheet, sample_column="level"
    )
    assert_same_scores(scores, signwise.zscore(screen, **WELLS))


def grouped(screen, path, separator, mark="."):
    text = screen.to_df().T.map(lambda count: f"{count:,.0f}".replace(",", mark))
    text.to_csv(path, sep=separator)
    return path


@pytest.mark.parametrize(("separator", "mark"), [(";", "."), ("\t", "."), (";", ",")])
def test_counts_with_grouped_thousands(tmp_path, caplog, separator, mark):
    screen = wells()
    path = grouped(screen, tmp_path / "in.csv", separator, mark)
    scores = signwise.zscore(path, **WELLS, metadata=screen.obs)
    assert_same_scores(scores, signwise.zscore(screen, **WELLS))
    assert "It is read as thousands" in caplog.text


def test_grouping_that_cannot_be_settled_is_refused_or_warned_of(tmp_path, caplog):
    path = tmp_path / "in.csv"
    path.write_text("id;a;b\nx;2.275;929\ny;41;1.755\n")
    with pytest.raises(InputError, match=r"point in '1\.755' could mark decimals or thousands"):
        read(path)
    path.write_text("id\ta\tb\n" + "x\t3\t929\n" * 600 + "y\t41\t1.755\n")
    with pytest.raises(InputError, match=r"point in '1\.755' could mark"):
        read(path, counts=True)
    path.write_text("id;drug;reads\nx;a;2.275\ny;b;929\n")
    read_table(path).values("reads")
    assert "in 'reads', the point in '2.275' could mark" in caplog.text


@pytest.mark.parametrize("other", ["0.125", "2.27", "1200"])
def test_three_decimals_are_decimals_where_another_number_shows_it(tmp_path, caplog, other):
    (tmp_path / "in.csv").write_text(f"id;a;b\nx;2.270;929\ny;41;{other}\n")
    assert read(tmp_path / "in.csv").values.tolist() == [[2.27, 929], [41, float(other)]]
    assert not caplog.text


@pytest.mark.parametrize("genes_in_rows", [True, False])
def test_a_blank_count_is_named_where_it_shrinks_a_library(tmp_path, caplog, genes_in_rows):
    screen = wells()
    screen.X[7, 1] = np.nan
    (screen.to_df().T if genes_in_rows else screen.to_df()).to_csv(tmp_path / "in.csv")
    signwise.zscore(tmp_path / "in.csv", **DESIGN, method="robust", metadata=screen.obs)
    assert "missing counts" not in caplog.text
    signwise.zscore(tmp_path / "in.csv", **WELLS, metadata=screen.obs)
    assert "missing counts" not in caplog.text
    signwise.zscore(tmp_path / "in.csv", **WELLS, metadata=screen.obs, library_size="sum")
    assert caplog.text.count("the first for the well 'c7' and the gene 'g1'") == 1


@pytest.mark.parametrize(
    "spoilt", [pd.Timestamp("2024-03-01"), "1-Mar", "Sep-02", "01.03.2024", 45352, "2.31E+19"]
)
def test_genes_and_targets_that_a_spreadsheet_made_dates(tmp_path, caplog, spoilt):
    screen, shown = wells(), str(spoilt).removesuffix(" 00:00:00")
    screen.to_df().set_axis(["Oct-4", spoilt, "MARCH1", "set-14"], axis=1).T.to_excel(
        tmp_path / "in.xlsx"
    )
    sheet = screen.obs.replace({"drug": {"a": shown}})
    signwise.zscore(tmp_path / "in.xlsx", **WELLS, metadata=sheet)
    assert f"has the genes {shown!r}. These look like dates" in caplog.text
    assert f"'drug' has {shown!r}. These look like dates" in caplog.text


@pytest.mark.parametrize("labels", [["0.5", "2.5", "40000"], ["1-Mar", "2-Mar", "3-Mar"]])
def test_doses_and_a_column_of_dates_are_meant_as_they_stand(caplog, labels):
    assert signwise.zscore(cells(drugs=labels), **DESIGN).n_obs == 6
    assert "look like dates" not in caplog.text


def test_a_table_without_names_gets_a_message(tmp_path, caplog):
    screen, path = wells(), tmp_path / "in.csv"
    counts = screen.to_df().astype(int)
    for table, options, message in [
        (counts.T, {"index": False}, "names its genes by row numbers"),
        (counts.T.reset_index(), {}, "Name them with `gene_column` ('index')"),
        (counts.rename(columns={"g1": ""}), {}, "without a title, read as 'column 3'"),
    ]:
        caplog.clear()
        table.to_csv(path, **options)
        signwise.zscore(path, **WELLS, metadata=screen.obs)
        assert message in caplog.text
    counts.to_csv(path, header=False)
    with pytest.raises(InputError, match="has no header"):
        signwise.zscore(path, **WELLS, metadata=screen.obs)
