"""Matrices that pandas, Arrow and SciPy write give what pandas and scanpy read."""

import gzip
from decimal import Decimal

import anndata as ad
import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.parquet
import pytest
import scipy.io
from hypothesis import example, given
from hypothesis import strategies as st
from matrices import plain, read
from scipy import sparse
from screens import DESIGN, cells, cli, gct_text, saved

import signwise
from signwise import InputError
from signwise.io.text.label_tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore")

COUNTS = np.arange(20).reshape(4, 5) % 7
INDEXES = [
    pd.Index(["NA", "1.10", "1.1", "007"]),
    pd.Index(["a", "b", "c", "d"], name="well"),
    pd.CategoricalIndex(["d", "c", "b", "a"]),
    pd.Index([40, 7, 19, 3], name="id"),
    pd.RangeIndex(101, 109, 2, name="sample"),
    pd.RangeIndex(101, 105),
    pd.RangeIndex(4),
]
GENES = st.lists(
    st.sampled_from(["PAR1", "PKM", "BZh1", "a", "a.b", "NA", "x,y", "é"]), min_size=5, max_size=5
)


@given(
    index=st.sampled_from(INDEXES),
    types=st.lists(st.sampled_from(["u1", "i8", "f4", "Int32", "Float64"]), min_size=5, max_size=5),
    compression=st.sampled_from([None, "snappy", "gzip", "zstd"]),
    row_group_size=st.integers(1, 4),
)
def test_parquet_from_pandas(tmp_path, index, types, compression, row_group_size):
    frame = pd.DataFrame(COUNTS, index, list("vwxyz"))
    frame = frame.astype(dict(zip(frame, types, strict=True)))
    if types[0][0].isupper():
        frame.iloc[1, 0] = pd.NA
    frame.to_parquet(tmp_path / "in", compression=compression, row_group_size=row_group_size)
    ours, theirs = read(tmp_path / "in"), pd.read_parquet(tmp_path / "in")
    np.testing.assert_array_equal(ours.values, theirs.to_numpy(float, na_value=np.nan))
    assert (ours.samples, ours.genes) == (list(map(str, theirs.index)), list(theirs))


@given(genes=GENES, kind=st.sampled_from([int, float, Decimal]), packed=st.booleans())
@example(genes=["a", "b", "c", "a", "d"], kind=int, packed=False)
def test_parquet_from_arrow_whose_names_may_repeat(tmp_path, genes, kind, packed):
    path = tmp_path / "in"
    columns = [arrow.array(list("pqrs")).dictionary_encode(), arrow.array(list("PQRS"))]
    columns += [arrow.array([kind(int(n)) for n in own]) for own in COUNTS.T]
    pyarrow.parquet.write_table(arrow.table(columns, names=["drug", "drug", *genes]), path)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    ours = read(path)
    np.testing.assert_array_equal(ours.values, COUNTS)
    assert (ours.genes, ours.columns) == (genes, {"drug": list("pqrs"), "drug-1": list("PQRS")})
    assert read_table(path).header == ["drug", "drug", *genes]


def test_a_sheet_keeps_the_named_range_that_pandas_stores_as_a_note(tmp_path):
    sheet = pd.DataFrame({"drug": list("abcd")}, pd.RangeIndex(1, 5, name="well"))
    sheet.to_parquet(tmp_path / "in")
    for source in (sheet, tmp_path / "in"):
        assert list(read_table(source).texts("well")) == list("1234")


@given(
    genes=GENES,
    index=st.sampled_from(INDEXES[:5]),
    separator=st.sampled_from(",;\t"),
    suffix=st.sampled_from(["", ".gz", ".bz2", ".xz", ".zip", "zstd"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    gaps=st.sampled_from(["", "NA", "NaN"]),
)
def test_text_from_pandas(tmp_path, genes, index, separator, suffix, encoding, gaps):
    frame = pd.DataFrame(np.where(COUNTS == 6, np.nan, COUNTS / 4), index, genes)
    frame["drug"] = ["a, b", 'say "c"', "NA", "d"]
    path, decimal = tmp_path / f"in{suffix}", "," if separator == ";" else "."
    encoding = encoding if suffix in ("", "zstd") else "utf-8"
    frame.to_csv(path, sep=separator, decimal=decimal, encoding=encoding, na_rep=gaps)
    if suffix == "zstd":
        path.write_bytes(arrow.compress(path.read_bytes(), "zstd", asbytes=True))
    ours = read(path)
    np.testing.assert_array_equal(ours.values, frame.iloc[:, :-1])
    assert (ours.samples, ours.genes) == (list(map(str, index)), genes)
    assert ours.columns["drug"] == plain(frame["drug"])


@pytest.mark.parametrize("first", ["PAR1", "PKM", "BZh1"])
def test_text_may_start_with_the_letters_of_a_magic_number(tmp_path, first):
    screen = cells()
    screen.var_names = [first, *screen.var_names[1:]]
    (tmp_path / "genes").write_text(f"{first}\ng1\n")
    screen.obs.rename_axis(first).to_csv(tmp_path / "sheet")
    scores = signwise.zscore(
        screen, **DESIGN, genes=tmp_path / "genes", metadata=tmp_path / "sheet"
    )
    assert list(scores.var_names) == [first, "g1"]


def write_10x(folder, prefix, legacy, packed, field="integer"):
    """`packed` says for the matrix, the features and the barcodes whether each is gzipped."""
    folder.mkdir()
    scipy.io.mmwrite(folder / "m.mtx", sparse.coo_matrix(COUNTS.T), "a\nnote", field)
    kind = "" if legacy else "\tGene Expression"
    contents = {
        "matrix.mtx": (folder / "m.mtx").read_text(),
        "genes.tsv" if legacy else "features.tsv": "".join(
            f"E{i}\t{name}{kind}\n" for i, name in enumerate(["a", "b c", "a", "d|e", "f;g"])
        ),
        "barcodes.tsv": "AA-1\nAC-1\nl|AG-2\nAT-1\n",
    }
    for (name, text), is_packed in zip(contents.items(), packed, strict=True):
        content = gzip.compress(text.encode()) if is_packed else text.encode()
        (folder / f"{prefix}{name}{'.gz' * is_packed}").write_bytes(content)
    return folder


@given(
    prefix=st.sampled_from(["", "GSM1_a_", "run[1]."]),
    legacy=st.booleans(),
    packed=st.tuples(*[st.booleans()] * 3),
    field=st.sampled_from(["integer", "real"]),
)
@example(prefix="", legacy=False, packed=(False,) * 3, field="integer")
def test_10x_folders_however_they_are_packed(tmp_path_factory, prefix, legacy, packed, field):
    import scanpy

    home = tmp_path_factory.mktemp("10x")
    usual = write_10x(home / "usual", prefix, legacy, [not legacy] * 3, field)
    theirs = scanpy.read_10x_mtx(usual, prefix=prefix, make_unique=False)
    ours = read(write_10x(home / "any", prefix, legacy, packed, field))
    np.testing.assert_array_equal(ours.values, theirs.X.toarray())
    assert (ours.samples, ours.genes) == (list(theirs.obs_names), list(theirs.var_names))


def test_a_10x_folder_names_the_file_that_is_missing_or_does_not_fit(tmp_path):
    folder = write_10x(tmp_path / "in", "", False, [False] * 3)
    (folder / "barcodes.tsv").write_text("x\nAA\nAC\nAG\nAT\n")
    with pytest.raises(InputError, match=r"4 cells .* barcodes\.tsv has 5"):
        read(folder)
    (folder / "barcodes.tsv").unlink()
    with pytest.raises(InputError, match=r"no barcodes\.tsv"):
        read(folder)


@pytest.mark.parametrize("title", ["", ".", "a/b", "_index", "a\0b"])
def test_an_annotation_with_any_title_is_scored_and_stored(tmp_path, title):
    screen = cells()
    text = gct_text(screen).replace("\tsymbol\t", f"\t{title}\t".replace("\0", ""))
    (tmp_path / "in.gct").write_text(text)
    design = ["--treatment", "drug", "--control", "ctrl", "--replicate", "rep"]
    cli("zscore", tmp_path / "in.gct", "-o", tmp_path / "gct.h5ad", *design)
    screen.var[title], screen.obs[title] = "nul\0", "same"
    stored = ad.read_h5ad(saved(signwise.zscore(screen, **DESIGN), tmp_path / "other.h5ad"))
    np.testing.assert_array_equal(ad.read_h5ad(tmp_path / "gct.h5ad").X, stored.X)
