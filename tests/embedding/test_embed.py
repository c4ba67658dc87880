import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, cells, scores_of, signal

import signwise
from signwise import InputError
from signwise.embedding import blocks, molecules

NAMES = ["2,4-D", "NA", "(±)-café", "plain"]
DOSES = [0.5, 10.0, 1250.25, 3.0]
PROMAZINE = "CN(C)CCCN1c2ccccc2Sc2ccccc21"


@pytest.fixture(scope="module")
def scores():
    return scores_of(signal(4), NAMES)


def with_smiles(*smiles):
    return scores_of(signal(len(smiles)), smiles=smiles)


def test_salts_enantiomers_and_spellings_are_computed_once(monkeypatch):
    computed, describe = [], molecules._describe
    monkeypatch.setattr(molecules, "_describe", lambda s: computed.append(s) or describe(s))
    same = [PROMAZINE, PROMAZINE + ".Cl", "[Cl-].C[NH+](C)CCCN1c2ccccc2Sc2ccccc21"]
    mirrored = ["C[C@H](N)C(=O)O", "C[C@@H](N)C(=O)O |&1:1|"]
    embedding = signwise.embed(
        with_smiles(*same, *mirrored, "c1ccncc1"), smiles="smiles", threads=1
    )
    assert len(computed) == 3
    assert [
        len(np.unique(embedding.X[rows], axis=0)) for rows in (slice(3), slice(3, 5), slice(6))
    ] == [1, 1, 3]
    np.testing.assert_allclose(embedding.X.mean(axis=0), 0, atol=1e-5)
    np.testing.assert_allclose(embedding.X.std(axis=0), 1, atol=1e-5)
    assert "DetourIndex" not in embedding.var_names
    assert np.sign(embedding[:, "MW"].X.ravel()).tolist() == [1, 1, 1, -1, -1, -1]


def test_every_bad_smiles_is_listed_at_once(caplog):
    bad = ["", "-666", "restricted", "CC O", "CC\u200bO", "C" * 6000, "C" * 600]
    scores = with_smiles("CCO", "CCN", *bad)
    with pytest.raises(InputError, match="7 problems") as refusal:
        signwise.embed(scores, smiles="smiles")
    assert all(f"'t{i}'" in str(refusal.value) for i in range(2, 9))
    embedding = signwise.embed(scores, smiles="smiles", allow_missing=True)
    assert np.isnan(embedding.X).all(axis=1).tolist() == [False] * 2 + [True] * 7
    assert "similar to nothing" in caplog.text


def test_failed_descriptors_are_dropped_or_imputed():
    values = np.tile(np.arange(20.0)[:, None], 3)
    values[0, 1], values[:5, 2] = 1e30, np.nan
    cleaned, kept = molecules.clean(values)
    assert kept.tolist() == [True, True, False]
    assert cleaned[0].tolist() == [0, 10]


def test_the_real_compound_table_without_a_header(data_dir):
    path = data_dir / "smiles_sciplex3/trapnell_drugs_smiles.csv"
    names = list(pd.read_csv(path, header=None)[0].str.strip().unique())
    embedding = signwise.embed(scores_of(signal(len(names)), names), compounds=path, smiles="2")
    assert embedding.n_obs == 188
    assert embedding.n_vars > 1000
    assert np.isfinite(embedding.X).all()


def test_absent_and_conflicting_compounds_are_listed_together(scores, tmp_path):
    path = tmp_path / "c.csv"
    path.write_text(
        'name,smiles\n"2,4-D",CCO\n"2,4-D",OCC.Cl\nNA,CC\nNA,CCC\nplane,CN\nunused,bad\n'
    )
    with pytest.raises(InputError, match="3 problems") as refusal:
        signwise.embed(scores, compounds=path)
    assert "'plain' is absent (nearest: 'plane')" in str(refusal.value)
    assert "'NA' has more than one value in column 2, on lines 4, 5" in str(refusal.value)


@given(
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.title]),
    container=st.sampled_from(["text", "gzip", "xlsx"]),
    habits=st.sets(
        st.sampled_from(["title", "gaps", "spaces", "repeat", "comma", "quotes", "reverse"])
    ),
)
def test_any_way_of_saving_a_table_gives_the_same_embedding(
    scores, tmp_path, separator, encoding, newline, case, container, habits
):
    clean = pd.DataFrame({"name": NAMES, "dose": DOSES, "family": list("xyxy")})
    rows = [
        [
            name + " " * ("spaces" in habits),
            str(dose).replace(".", ",") if "comma" in habits else dose,
            family,
        ]
        for name, dose, family in clean.to_numpy()
    ][:: -1 if "reverse" in habits else 1]
    rows = [[case(title) for title in clean], *rows, *rows[: "repeat" in habits]]
    rows = (
        [["Compounds, March"], []] * ("title" in habits)
        + rows[:3]
        + [["", "", ""], []] * ("gaps" in habits)
        + rows[3:]
    )
    text = io.StringIO()
    csv.writer(
        text, delimiter=separator, lineterminator=newline, quoting=int("quotes" in habits)
    ).writerows(rows)
    data = text.getvalue().encode(encoding)
    with (tmp_path / "table").open("wb") as stream:
        if container == "xlsx":
            pd.DataFrame(rows).to_excel(stream, header=False, index=False, engine="openpyxl")
        else:
            stream.write(gzip.compress(data) if container == "gzip" else data)
    ours, expected = (
        signwise.embed(scores, compounds=t, log="dose", one_hot="family")
        for t in (tmp_path / "table", clean)
    )
    np.testing.assert_array_equal(ours.X, expected.X)
    assert list(ours.var_names) == ["family=x", "family=y", "dose"]


def test_an_ambiguous_comma_is_refused(scores, tmp_path):
    pd.DataFrame({"name": NAMES, "dose": ["1,250", "5", "2", "3"]}).to_csv(tmp_path / "c.csv")
    with pytest.raises(
        InputError,
        match=r"'1,250' in dose, which could have a decimal or a thousands comma \(line 2\)",
    ):
        signwise.embed(scores, compounds=tmp_path / "c.csv", numeric="dose")


def test_numbers_match_however_they_are_written(tmp_path):
    (tmp_path / "c.csv").write_text("id,kind\n10.0,x\n007,y\n7,z\n")
    embedding = signwise.embed(
        scores_of(signal(3), ["10", "007", "7"]), compounds=tmp_path / "c.csv", one_hot="kind"
    )
    np.testing.assert_array_equal(embedding[["10", "007", "7"]].X, np.eye(3))


@pytest.mark.parametrize("header", [True, False])
def test_blocks_combine(tmp_path, header):
    scores = scores_of(signal(3), dose=[1, 10, 100], target=["A", "B", "A"])
    pd.DataFrame({"u": [1.0, 4, 9], "v": [2.0, 0, 9]}, ["B", "A", "C"]).to_csv(
        tmp_path / "genes.csv", header=header
    )
    embedding = signwise.embed(scores, one_hot="target", log="dose", vectors=tmp_path / "genes.csv")
    assert list(embedding.var["block"]) == ["target", "target", "dose", "genes", "genes"]
    root = np.sqrt(0.5)
    expected = [
        [1, 0, -np.sqrt(1.5), root, -root],
        [0, 1, 0, -2 * root, 2 * root],
        [1, 0, np.sqrt(1.5), root, -root],
    ]
    np.testing.assert_allclose(embedding.X, expected, atol=1e-6)


def test_shams_are_similar_to_nothing():
    embedding = signwise.embed(signwise.zscore(cells(), **DESIGN, sham=1), one_hot="drug")
    assert np.isnan(embedding.X).all(axis=1).tolist() == embedding.obs["is_sham"].tolist()
    assert embedding.shape == (4, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "at least one"),
        ({"log": "dose"}, "no logarithm"),
        ({"numeric": "drug"}, "not a number"),
        ({"one_hot": "doze"}, "nearest: 'dose'"),
        ({"one_hot": "drug"}, "between 1 and 2"),
    ],
)
def test_refusals(monkeypatch, options, message):
    monkeypatch.setattr(blocks, "MOST_CATEGORIES", 2)
    with pytest.raises(InputError, match=message):
        signwise.embed(scores_of(signal(3), dose=[0, 1, 2]), **options)


@pytest.mark.parametrize("text", ["u,v,name\n1,5,7\n2,3,8\n", "u,name,v\n1,a,5\n2,b,3\n"])
def test_the_names_of_vectors_may_be_numbers_or_come_later(tmp_path, text):
    (tmp_path / "v.csv").write_text(text)
    names = ["a", "b"] if ",a," in text else ["1", "2"]
    embedding = signwise.embed(scores_of(signal(2), names), vectors=tmp_path / "v.csv")
    assert embedding.X.tolist() == ([[-1, 1], [1, -1]] if ",a," in text else [[1, -1], [-1, 1]])
