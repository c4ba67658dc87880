import gzip
import subprocess
import sys
import warnings
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from matrices import whole
from scipy import sparse
from screens import DESIGN, FLAGS, assert_same_scores, cells, cli, gct_text, saved
from typer.testing import CliRunner

import signwise
from signwise import InputError
from signwise.cli import app
from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions


def write_zarr(screen, path):
    screen.write_zarr(path)


def write_nullable(screen, path):
    plain = screen.copy()
    screen.obs = screen.obs.astype("string").set_axis(screen.obs_names.astype("string"))
    with (
        ad.settings.override(allow_write_nullable_strings=True),
        h5py.File(saved(plain, path), "r+") as file,
    ):
        ad.io.write_elem(file, "obs", screen.obs)


def with_extras(screen, path):
    with h5py.File(saved(screen, path), "r+") as file:
        file["layers"].create_dataset("huge", (10**6, 10**6), "f8", chunks=(10, 10))
        file["uns"].create_group("odd").attrs["encoding-type"] = "unheard-of"
        del file["obs/plate"]


def write_10x_h5(screen, path):
    guide = np.full((screen.n_obs, 1), 99)
    counts = sparse.csr_matrix(np.hstack([guide, screen.X]).astype(np.int32))
    names = np.array(["guide", *screen.var_names], "S")
    with h5py.File(path, "w") as file:
        for key in ("data", "indices", "indptr"):
            file[f"matrix/{key}"] = getattr(counts, key)
        file["matrix/shape"], file["matrix/barcodes"] = (
            counts.shape[::-1],
            screen.obs_names.to_numpy("S"),
        )
        for key in ("name", "id", "genome"):
            file[f"matrix/features/{key}"] = names
        file["matrix/features/feature_type"] = np.array(
            ["CRISPR Guide Capture"] + ["Gene Expression"] * screen.n_vars, "S"
        )


def write_10x_folder(screen, path):
    path.mkdir()
    with gzip.open(path / "GSM1_matrix.mtx.gz", "wb") as stream:
        scipy.io.mmwrite(stream, sparse.coo_matrix(screen.X.T.astype(int)))
    features = "".join(f"id{gene}\t{gene}\tGene Expression\n" for gene in screen.var_names)
    (path / "GSM1_features.tsv.gz").write_bytes(gzip.compress(features.encode()))
    (path / "GSM1_barcodes.tsv.gz").write_bytes(gzip.compress("\n".join(screen.obs_names).encode()))


def write_gctx(screen, path):
    with h5py.File(path, "w") as file:
        file["0/DATA/0/matrix"] = screen.X
        file["0/META/COL/id"], file["0/META/ROW/id"] = (
            screen.obs_names.to_numpy("S"),
            screen.var_names.to_numpy("S"),
        )


def wide(screen):
    return screen.obs.join(screen.to_df())


def write_workbook(screen, path):
    with path.open("wb") as stream:
        wide(screen).to_excel(stream, engine="openpyxl", startrow=2)


ANNOTATED = {
    "zarr": write_zarr,
    "nullable strings": write_nullable,
    "unused and unreadable parts": with_extras,
    "gct": lambda screen, path: path.write_text(gct_text(screen)),
    "gzip gct": lambda screen, path: path.write_bytes(gzip.compress(gct_text(screen).encode())),
    "csv": lambda screen, path: wide(screen).to_csv(path),
    "european csv": lambda screen, path: wide(screen).to_csv(
        path, sep=";", decimal=",", encoding="utf-16"
    ),
    "xlsx": write_workbook,
    "parquet": lambda screen, path: wide(screen).to_parquet(path),
}
BARE = {
    "10x h5": write_10x_h5,
    "10x folder": write_10x_folder,
    "gctx": write_gctx,
    "samples in rows": lambda screen, path: screen.to_df().to_csv(path, sep="\t"),
    "genes in rows": lambda screen, path: screen.to_df().T.to_csv(path),
    "from R": lambda screen, path: screen.to_df().T.to_csv(path, sep="\t", index_label=False),
    "parquet, genes in rows": lambda screen, path: screen.to_df().T.to_parquet(path),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*ANNOTATED, *BARE])
@pytest.mark.slow
def test_every_format_gives_the_same_scores_whatever_its_name(tmp_path, kind):
    screen, path, table = cells(), tmp_path / "screen.h5ad", tmp_path / "samples.csv"
    screen.obs[::-1].to_csv(table)
    (ANNOTATED | BARE)[kind](screen, path)
    scores = signwise.zscore(path, **DESIGN, metadata=table if kind in BARE else None)
    assert_same_scores(scores, signwise.zscore(cells(), **DESIGN))


def test_10x_h5_agrees_with_scanpy(tmp_path):
    import scanpy

    write_10x_h5(cells(), tmp_path / "m.h5")
    theirs = scanpy.read_10x_h5(tmp_path / "m.h5")
    with open_screen(tmp_path / "m.h5", ReadOptions()) as screen:
        np.testing.assert_array_equal(whole(screen), theirs.X.toarray())
        assert screen.genes.ids() == list(theirs.var_names)


def test_a_modality_takes_its_design_from_the_shared_table():
    """The file holds simulated cells, after nine others that only the modality 'prot' has."""
    path = Path(__file__).parent / "frozen/by_mudata_0.3.h5mu"
    screen = cells(n=96, genes=4)
    with h5py.File(path) as file:
        screen.X = file["mod/rna/X"][:]
    assert_same_scores(signwise.zscore(path, **DESIGN), signwise.zscore(screen, **DESIGN))
    with pytest.raises(InputError, match="nearest: 'prot'"):
        signwise.zscore(path, **DESIGN, modality="protein")


def test_layers_and_raw(tmp_path):
    screen = cells()
    screen.layers["counts"], screen.raw = screen.X.copy(), screen.copy()
    screen = screen[:, :5].copy()
    screen.X = -screen.X
    screen.write_h5ad(tmp_path / "s.h5ad")
    for source in (screen, tmp_path / "s.h5ad"):
        assert_same_scores(
            signwise.zscore(source, **DESIGN, layer="raw"), signwise.zscore(cells(), **DESIGN)
        )
        assert_same_scores(
            signwise.zscore(source, **DESIGN, layer="counts"),
            signwise.zscore(cells()[:, :5], **DESIGN),
        )


def test_old_and_foreign_h5ad_agree_with_anndata(data_dir):
    paths = sorted((data_dir / "formats/h5ad").glob("*.h5ad"))
    assert len(paths) == 10
    for path in paths:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = ad.read_h5ad(path)
        with open_screen(path, ReadOptions()) as screen:
            np.testing.assert_array_equal(whole(screen), sparse.csr_matrix(theirs.X).toarray())
            assert screen.samples.ids() == list(theirs.obs_names)
            assert screen.genes.ids() == list(theirs.var_names)
            for name, column in theirs.obs.items():
                ours = screen.samples.read(name)
                assert list(ours.isna()) == list(column.isna()), (path, name)
                assert list(ours.dropna()) == list(column.dropna()), (path, name)


def test_every_sample_file_is_described_or_its_defect_named(data_dir, tmp_path):
    paths = [path for path in (data_dir / "formats").rglob("*") if path.is_file()]
    assert len(paths) > 10
    for path in paths:
        if path.name == "modzs_n25x50.gct":
            assert "15 rows of sample annotations" in cli("info", path, status=2).stderr
        elif path.suffix in (".gct", ".gctx", ".h5ad"):
            assert " samples x " in cli("info", path).stdout
        elif "info" in path.name:
            assert "a table of text" in cli("info", path).stdout
        else:
            answer = CliRunner().invoke(app, ["info", str(path)])
            assert answer.exit_code in (0, 2)
            assert path.name in answer.output
        for command in (
            ["zscore", *FLAGS],
            ["embed", "--one-hot", "a"],
            ["fit"],
            ["merge"],
            ["evaluate", path],
        ):
            assert (
                path.name
                in cli(command[0], path, *command[1:], "-o", tmp_path / "out", status=2).stderr
            )
    assert not list(tmp_path.iterdir())


def test_level_4_gctx(data_dir, tmp_path):
    path = data_dir / "formats/l1000_core_gctx/CORE_A_level4_ZSPCINF_n40x12328.gctx"
    design = "--method precomputed --treatment pert_id --context pert_time --replicate det_plate"
    cli("zscore", path, "-o", tmp_path / "g.h5ad", *design.split())
    scores = ad.read_h5ad(tmp_path / "g.h5ad")
    assert scores.shape == (40, 12328)
    with h5py.File(path) as file:
        labels = [
            file[f"0/META/COL/{name}"].asstr()[:] for name in ("det_plate", "pert_id", "pert_time")
        ]
        rows = ["{}:{}|{}".format(*map(str.strip, own)) for own in zip(*labels, strict=True)]
        np.testing.assert_array_equal(scores[rows].X, file["0/DATA/0/matrix"][:])
        assert list(scores.var_names) == [name.strip() for name in file["0/META/ROW/id"].asstr()[:]]


def test_gctx_with_a_separate_table(data_dir):
    folder = data_dir / "formats/l1000_slinky_geo_layout"
    table = pd.read_csv(folder / "demo_inst_info.txt", sep="\t", index_col="inst_id")
    with h5py.File(folder / "demo.gctx") as file:
        table = table.loc[[name.strip() for name in file["0/META/COL/id"].asstr()[:]]]
        means = (
            pd.DataFrame(file["0/DATA/0/matrix"][:], table.index)
            .groupby(table["rna_plate"] + ":" + table["pert_iname"])
            .mean()
        )
    options = {
        "metadata": folder / "demo_inst_info.txt",
        "treatment": "pert_iname",
        "method": "precomputed",
    }
    scores = signwise.zscore(folder / "demo.gctx", **options, replicate="rna_plate")
    assert sorted(scores.obs_names) == sorted(means.index)
    np.testing.assert_allclose(scores.X, means.loc[scores.obs_names], rtol=1e-6)


def test_gct_values_agree_with_pandas(data_dir):
    for name in ("all_aml_train.gct", "test_l1000.gctx", "test_p100.gct", "gctv13_01.gct"):
        path = data_dir / "formats/gct" / name
        genes, samples = map(int, path.read_text().splitlines()[1].split()[:2])
        theirs = pd.read_csv(path, sep="\t", skiprows=2, dtype=str).iloc[-genes:]
        with open_screen(path, ReadOptions()) as screen:
            np.testing.assert_array_equal(
                whole(screen), theirs.iloc[:, -samples:].to_numpy(float).T
            )
            assert screen.genes.ids() == list(theirs.iloc[:, 0])


def test_the_placeholder_is_missing_in_gct(tmp_path):
    path = tmp_path / "p.gct"
    path.write_text("#1.3\n1\t2\t0\t1\nid\t007\tb\ndose\t-666\t10.0\n0123\t-666\t2\n")
    with open_screen(path, ReadOptions()) as screen:
        assert (screen.samples.ids(), screen.genes.ids()) == (["007", "b"], ["0123"])
        np.testing.assert_array_equal(whole(screen), [[np.nan], [2]])
        np.testing.assert_array_equal(screen.samples.read("dose"), [np.nan, 10])


def truncate(path):
    path.write_bytes(path.read_bytes()[:5000])


def edit(key, at, value):
    def damage(path):
        with h5py.File(path, "r+") as file:
            file[key][at] = value

    return damage


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (truncate, "is truncated"),
        (edit("X/indptr", 5, 0), "indptr decreases"),
        (edit("X/indices", 5, 99), "outside its shape"),
        (lambda path: path.write_bytes(gzip.compress(path.read_bytes())), "unpack it"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.unlink(), "does not exist"),
    ],
)
def test_a_damaged_file_gets_one_line_and_no_output(tmp_path, damage, cause):
    screen = cells()
    screen.X = sparse.csr_matrix(screen.X)
    damage(saved(screen, tmp_path / "in.h5ad"))
    message = cli(
        "zscore", tmp_path / "in.h5ad", "-o", tmp_path / "out.h5ad", *FLAGS, status=2
    ).stderr
    assert message.count("\n") == 1
    assert "in.h5ad" in message
    assert cause in message
    assert not (tmp_path / "out.h5ad").exists()


def test_a_locked_file_is_named_as_such(tmp_path):
    path = saved(cells(), tmp_path / "in.h5ad")
    script = (
        "import h5py, sys; held = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="is locked"):
            signwise.zscore(path, **DESIGN)


def test_bad_cells_of_a_table_are_listed_together(tmp_path):
    table = wide(cells()).astype(object)
    table.loc[["c3", "c400"], "g2"] = ["oops", "1_0"]
    table.to_csv(tmp_path / "m.csv")
    with pytest.raises(InputError, match="line 5 has 'oops' under 'g2'; line 402 has '1_0'"):
        signwise.zscore(tmp_path / "m.csv", **DESIGN)


def test_a_numeric_annotation_is_not_silently_a_gene(tmp_path, caplog):
    wide(cells()).assign(dose=1.0).to_csv(tmp_path / "m.csv")
    assert signwise.zscore(tmp_path / "m.csv", **DESIGN, annotation="dose").n_vars == 12
    assert not caplog.text
    signwise.zscore(tmp_path / "m.csv", **DESIGN)
    assert "'dose' read among its 13 genes" in caplog.text


def test_poor_metadata_shows_both_sides(caplog):
    screen = cells()
    table = screen.obs.rename(index=lambda name: name + "-1" * (int(name[1:]) >= 10))
    with pytest.raises(InputError, match=r"Only 10 of the 480 .*'c0'.*Not there: 'c10'"):
        signwise.zscore(screen, **DESIGN, metadata=table)
    repeated = pd.concat([screen.obs, screen.obs[:2].assign(drug=["ctrl", "z"])])
    with pytest.raises(InputError, match="disagree for 1 sample: 'c1'"):
        signwise.zscore(screen, **DESIGN, metadata=repeated)


def test_gene_names_need_not_come_first_and_totals_are_noticed(tmp_path, caplog):
    screen = cells()
    table = screen.to_df().T
    table.assign(gene=table.index).to_csv(tmp_path / "m.csv", index=False)
    scores = signwise.zscore(tmp_path / "m.csv", **DESIGN, metadata=screen.obs)
    assert_same_scores(scores, signwise.zscore(screen, **DESIGN))
    table.rename(index={"g3": "Total"}).to_csv(tmp_path / "m.csv")
    signwise.zscore(tmp_path / "m.csv", **DESIGN, metadata=screen.obs)
    assert "'Total' read as genes" in caplog.text


def test_spellings_of_one_label_are_joined_or_noticed(tmp_path, caplog):
    screen = cells(drugs=["10", "10.0", "Ctrl"])
    screen.obs.to_csv(tmp_path / "m.csv")
    scores = signwise.zscore(screen, **DESIGN, metadata=tmp_path / "m.csv")
    assert list(scores.obs["condition_id"].unique()) == ["10", "Ctrl"]
    assert "kept apart: 'ctrl', 'Ctrl'" in caplog.text
