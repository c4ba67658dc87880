import hashlib
import re
import threading
import tomllib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from anndata import read_h5ad
from making import STUDIES, make

SOURCES = tomllib.loads((STUDIES / "sources.toml").read_text())
NAME = "driad_dge2/DGE2-meta.csv"


@pytest.fixture
def mirror(tmp_path, request):
    """A server on loopback: its address, and where it looks for one source."""
    source = SOURCES[getattr(request, "param", NAME)]
    served = tmp_path / "served" / source["repository"] / source["commit"] / source["path"]
    served.parent.mkdir(parents=True)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", served
        server.shutdown()


def download(tmp_path, address):
    target = tmp_path / "case_studies/driad/downloads" / NAME
    return target, make("driad", target, build=tmp_path, mirror=address, check=False)


def test_a_file_is_fetched_from_its_commit_once(mirror, tmp_path, data_dir):
    address, served = mirror
    served.write_bytes((data_dir / NAME).read_bytes())
    target, done = download(tmp_path, address)
    assert done.returncode == 0, done.stderr
    assert target.read_bytes() == served.read_bytes()
    served.unlink()
    assert download(tmp_path, address)[1].returncode == 0


@pytest.mark.parametrize(("content", "cause"), [(b"Well,Drug\n", "SHA256"), (None, "404")])
def test_a_changed_or_absent_file_stops_make_and_leaves_nothing(mirror, tmp_path, content, cause):
    address, served = mirror
    if content:
        served.write_bytes(content)
    target, done = download(tmp_path, address)
    assert done.returncode != 0
    assert cause in done.stderr and "SIGNWISE_DATA" in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(target.parent.iterdir())


def publish_ntp_liver(wells, folder):
    for chemical, rows in wells.obs.groupby("batch", observed=True).indices.items():
        counts = wells.to_df().iloc[rows].T.rename(columns=lambda name: name.split("_Liver_")[1])
        doses = pd.DataFrame([wells.obs["dose"].to_numpy()[rows]], [""], counts.columns)
        table = pd.concat([doses, np.log2(1 + 1e6 * (counts / counts.sum()))])
        table.to_csv(folder / f"{chemical}_Liver.txt", sep="\t", index_label="ID")


def publish_tb_suscept(wells, folder):
    obs = wells.obs.astype(str)
    group = obs["context"].map({"suscep": "-tb-", "resist": "-contact-"})
    treatment = obs["treatment"].map({"control": "none", "MTB": "infected"})
    counts = wells.to_df().set_axis(list(obs["replicate"].str[1:] + group + treatment))
    counts.assign(unexpressed=0).T.to_csv(folder / "counts.txt", sep="\t")


@pytest.mark.parametrize(
    ("mirror", "name", "publish"),
    [
        ("ntp_liver", "wells/ntp_liver.h5ad", publish_ntp_liver),
        ("tb_suscept", "designs/tb_suscept.h5ad", publish_tb_suscept),
    ],
    indirect=["mirror"],
)
def test_tables_in_the_published_layout_give_the_prepared_file(
    mirror, name, publish, tmp_path, data_dir
):
    address, served = mirror
    prepared, study = read_h5ad(data_dir / name), (data_dir / name).stem
    served.mkdir()
    publish(prepared, served)
    target = tmp_path / "case_studies" / study / "downloads" / name
    make(study, target, build=tmp_path, mirror=address)
    made = read_h5ad(target)
    assert np.array_equal(made.X, prepared.X) and list(made.var_names) == list(prepared.var_names)
    assert made.obs.to_numpy().tolist() == prepared.obs[made.obs.columns].to_numpy().tolist()


def test_nothing_is_downloaded_into_the_users_data_folder(tmp_path):
    done = make("nelisa", build=tmp_path / "build", data=tmp_path, check=False)
    assert done.returncode != 0 and "nelisa_profiles.parquet" in done.stderr
    assert not list(tmp_path.iterdir())


def test_studies_without_a_download_are_left_out_or_ask_for_their_data(tmp_path):
    plan = make(".", "--dry-run", "studies", build=tmp_path).stdout
    assert "Left out limma olfaction" in plan and "matthews.h5ad" not in plan
    done = make("matthews", build=tmp_path, check=False)
    assert done.returncode != 0 and "Set SIGNWISE_DATA to" in done.stderr


def test_every_file_that_make_would_fetch_is_pinned_and_has_one_writer(tmp_path):
    plan = make(".", "--dry-run", "studies", "simulations", build=tmp_path).stdout
    fetched = re.findall(r"fetch\.py (\S+) (\S+)", plan)
    assert fetched and all({name, name.split("/")[0]} & set(SOURCES) for name, _ in fetched)
    assert len(set(fetched)) == len(fetched)


@pytest.mark.parametrize("name", [name for name in SOURCES if "sha256" in SOURCES[name]])
def test_checksums_are_those_of_the_real_files(name, data_dir):
    assert hashlib.sha256((data_dir / name).read_bytes()).hexdigest() == SOURCES[name]["sha256"]
