"""Summary rows and features of other types change neither the genes nor the library size."""

import pickle

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, LAYOUTS, annotated, assert_same_scores, cells, saved
from test_matrix_formats import ANNOTATED, BARE, whole, write_10x_h5

import signwise
from signwise import InputError
from signwise.io.screens.formats import open_screen
from signwise.io.screens.matrix import DenseMatrix, in_memory, keep_genes
from signwise.io.screens.screen import ReadOptions
from signwise.io.screens.sheets.metadata import Metadata
from signwise.scoring.reading.slabs import Handle, Slab

GENES = cells(n=96)
WELLS = DESIGN | {"method": "robust", "log_cpm": True}


def with_rows(names, types=None, column="feature_types"):
    """The genes, with features before, among and after them that would swamp the library size."""
    extra = np.random.default_rng(1).integers(0, 500, (GENES.n_obs, 3))
    values = np.insert(GENES.X, [0, 5, 12], extra, axis=1)
    genes = np.insert(GENES.var_names.to_numpy(object), [0, 5, 12], names)
    screen = annotated(values, list(genes), **GENES.obs)
    if types:
        screen.var[column] = np.insert(np.full(12, types[0], object), [0, 5, 12], types[1:])
    return screen


def with_guides():
    kinds = ["Gene Expression", "CRISPR Guide Capture", "Antibody Capture", "Antibody Capture"]
    return with_rows(["sg1", "CD4", "CD8"], kinds)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*ANNOTATED, *BARE])
@pytest.mark.slow
def test_summary_rows_stay_out_in_every_format(tmp_path, caplog, kind):
    path = tmp_path / "screen"
    (ANNOTATED | BARE)[kind](with_rows(["N_unmapped", "__no_feature", "X__ambiguous"]), path)
    scores = signwise.zscore(path, **WELLS, metadata=GENES.obs if kind in BARE else None)
    assert_same_scores(scores, signwise.zscore(GENES, **WELLS))
    assert caplog.text.count("3 summary rows") == 1


@pytest.mark.parametrize("design", [DESIGN, WELLS], ids=["cells", "wells"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_guides_and_antibodies_stay_out(tmp_path, caplog, layout, design):
    screen = with_guides()
    screen.X = LAYOUTS[layout](screen.X)
    for source in (screen, saved(screen, tmp_path / "s.h5ad")):
        assert_same_scores(signwise.zscore(source, **design), signwise.zscore(GENES, **design))
    assert "3 features other than gene expression" in caplog.text
    assert screen.n_vars == 15


@pytest.mark.parametrize(
    ("column", "types", "genes"),
    [
        ("feature_type", ["GEX", "ADT", "ATAC", "Custom"], 12),
        ("feature_biotype", ["gene", "spike-in", "spike-in", "spike-in"], 12),
        ("feature_type", ["protein_coding", "lncRNA", "miRNA", "rRNA"], 15),
        ("feature_types", ["Gene Expression", None, None, "Peaks"], 14),
        ("type", ["RNA", "protein", "gRNA", "lncRNA"], 13),
        ("type", ["sgRNA", "control", "control", "control"], 15),
        ("feature_types", ["Antibody Capture"] * 4, 15),
    ],
)
def test_which_types_are_genes(column, types, genes):
    assert signwise.zscore(with_rows(["a", "b", "c"], types, column), **DESIGN).n_vars == genes


def test_another_type_can_be_chosen(tmp_path):
    screen = with_guides()
    antibodies = signwise.zscore(screen[:, ["CD4", "CD8"]].copy(), **DESIGN)
    assert_same_scores(signwise.zscore(screen, **DESIGN, modality="antibody capture"), antibodies)
    assert_same_scores(signwise.zscore(screen, **DESIGN, genes=["CD4", "CD8"]), antibodies)
    assert signwise.zscore(screen, **DESIGN, modality="all").n_vars == 15
    with pytest.raises(InputError, match="nearest: 'Antibody Capture'"):
        signwise.zscore(screen, **DESIGN, modality="antibody")
    write_10x_h5(GENES, tmp_path / "m.h5")
    with open_screen(tmp_path / "m.h5", ReadOptions(modality="CRISPR Guide Capture")) as guides:
        np.testing.assert_array_equal(whole(guides), np.full((96, 1), 99))


@pytest.mark.parametrize("kind", ["h5ad", "parquet"])
def test_a_worker_that_reopens_the_file_reads_the_same_genes(tmp_path, kind):
    path, options = tmp_path / "screen", ReadOptions(metadata=Metadata(GENES.obs, None, ()))
    if kind == "h5ad":
        saved(with_guides(), path)
    else:
        # Only the sheet shows that the genes are rows, and that their numbers are no sample.
        table = with_guides().to_df().T.assign(feature_types=with_guides().var["feature_types"])
        table.insert(0, "GeneID", range(15))
        table.to_parquet(path, index=False)
    with open_screen(path, options) as screen:
        slab = Slab(Handle(screen.matrix, path, options), 0, 0, 96, True, 0)
        sent = pickle.loads(pickle.dumps(slab))
    block = sent.read()
    np.testing.assert_array_equal(block.indices, np.nonzero(GENES.X)[1])
    np.testing.assert_array_equal(block.data, GENES.X[GENES.X > 0])


@given(
    kept=st.lists(st.booleans(), min_size=12, max_size=12).filter(any),
    layout=st.sampled_from([*LAYOUTS, "genes in rows"]),
    data=st.data(),
)
def test_any_slab_of_kept_genes_equals_plain_indexing(kept, layout, data):
    values = GENES.X[:9]
    if layout in LAYOUTS:
        matrix = in_memory("m", LAYOUTS[layout](values))
    else:
        matrix = DenseMatrix("m", values.T, samples_in_rows=False)
    keep_genes(matrix, np.array(kept))
    lines = values[:, kept] if matrix.by_sample else values[:, kept].T
    start = data.draw(st.integers(0, len(lines) - 1))
    stop = data.draw(st.integers(start + 1, len(lines)))
    block = Slab(Handle(matrix, None, None), 0, start, stop, matrix.by_sample, 0).read()
    expected = LAYOUTS["csr"](lines[start:stop])
    for ours, theirs in zip(block, (expected.indptr, expected.indices, expected.data), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert len(matrix.extents()) == len(lines) + 1
    assert matrix.extents()[stop] - matrix.extents()[start] >= expected.nnz


def test_raw_takes_gene_columns_from_var(tmp_path, caplog):
    screen = GENES[:, ::-1][:, :10].copy()
    screen.raw = ad.AnnData(GENES.X, var=pd.DataFrame(index=GENES.var_names))
    screen.var["symbol"] = screen.var_names.str.upper()
    screen.write_h5ad(tmp_path / "s.h5ad")
    for source in (screen, tmp_path / "s.h5ad"):
        scores = signwise.zscore(source, **DESIGN, layer="raw", gene_column="symbol")
        assert list(scores.var_names) == ["g0", "g1", *(f"G{i}" for i in range(2, 12))]
        np.testing.assert_array_equal(scores.X, signwise.zscore(GENES, **DESIGN).X)
    assert "no 'symbol' for 2 genes" in caplog.text
