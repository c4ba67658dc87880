"""What `info` proposes for real screens, with their own column names and with meaningless ones."""

import anndata as ad
import pandas as pd
import pytest
from mordred import Calculator, Weight
from proposals import commands, options, run_scoring
from screens import cli

import signwise
from signwise.embedding import molecules

BULK = "--control control --replicate replicate"
STUDIES = {
    "papalexi2021/papalexi2021.h5ad": (
        "--treatment guide --control non-targeting --control-column target --replicate bio_rep "
        "--library-size total_umis --sham-column guide",
        "--one-hot target",
    ),
    "kang2018_2donors/kang2018_2donors.h5ad": (
        "--treatment group_id --control ctrl --replicate donor --context cluster_id",
        "--one-hot cluster_id",
    ),
    "driad_dge2/DGE2-counts.csv.gz": (
        "--treatment Drug --treatment Concentration --control DMSO --method difference --log-cpm "
        "--min-depth 10000 --top-genes 2600 --well Well --metadata data/driad_dge2/DGE2-meta.csv",
        "--one-hot Drug --log Concentration",
    ),
    "nelisa_jump_a549/nelisa_profiles.parquet": (
        "--treatment Metadata_broad_sample --control negcon --control-column Metadata_control_type "
        "--replicate Metadata_Plate --method difference --well Metadata_nelisa_well_loc",
        "--smiles Metadata_smiles",
    ),
    "wells/matthews.h5ad": (
        f"--treatment treatment {BULK} --context context --method difference --log-cpm",
        "--one-hot treatment --one-hot context",
    ),
    "wells/ntp_liver.h5ad": (
        f"--treatment treatment --treatment dose {BULK} --batch batch --method difference "
        "--log-cpm",
        "--one-hot treatment --log dose",
    ),
}
QUICK_TO_FIT = (
    "papalexi2021/papalexi2021.h5ad",
    "kang2018_2donors/kang2018_2donors.h5ad",
    "wells/matthews.h5ad",
)
DESIGNS = {
    "designs/mea.h5ad": "--treatment treatment --treatment dose --control vehicle --batch plate "
    "--method difference --well well",
    "designs/tggates_human.h5ad": f"--treatment treatment --treatment dose {BULK} "
    "--context context --batch plate --method difference",
    "designs/worm.h5ad": f"--treatment treatment {BULK} --batch batch --method difference "
    "--log-cpm",
    "designs/zhao_cells.h5ad": "--treatment treatment --control ctrl --replicate replicate",
    "wells/yeast.h5ad": f"--treatment treatment {BULK} --method difference --log-cpm",
    "wells/ljp.h5ad": f"--treatment treatment --treatment dose {BULK} --context context "
    "--method difference",
    "panel/papalexi.h5ad": "--treatment treatment --replicate replicate --method precomputed",
    **{name: zscore for name, (zscore, _) in STUDIES.items() if name.endswith(".h5ad")},
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_printed_commands_are_the_analysis_and_run(name, data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(data_dir)
    # All the descriptors of 304 compounds take a minute, and are tested with the embeddings.
    calculator = Calculator(Weight)
    monkeypatch.setattr(molecules, "_calculator", lambda skipped: calculator)
    monkeypatch.setattr("signwise.embedding.api.allowed_threads", lambda _: 1)
    sheet = ["--metadata", "data/driad_dge2/DGE2-meta.csv"] * name.startswith("driad")
    text = cli("info", f"data/{name}", *sheet).stdout
    assert (options(text), options(text, "embed")) == STUDIES[name]
    run_scoring(text)
    scored = set(ad.read_h5ad("scores.h5ad").obs["condition_id"])
    assert scored == set(ad.read_h5ad("embedding.h5ad").obs_names)
    assert [" ".join(commands(text)[command]) for command in ("fit", "evaluate")] == [
        "fit scores.h5ad -o fit.h5ad --embedding embedding.h5ad",
        "evaluate scores.h5ad fit.h5ad -o out",
    ]
    if name in QUICK_TO_FIT:
        cli(*commands(text)["fit"])
        cli(*commands(text)["evaluate"])
        assert set(ad.read_h5ad("fit.h5ad").obs_names) == scored
        listed = pd.read_csv("out/conditions.tsv", sep="\t")
        assert set(listed.query("verdict != 'not scored'")["condition_id"]) == scored
        assert (tmp_path / "out/report.html").stat().st_size


@pytest.mark.parametrize("name", DESIGNS)
def test_the_design_is_found_without_the_names_of_the_columns(name, data_dir):
    screen = ad.read_h5ad(data_dir / name)
    assert options(signwise.info(screen)) == DESIGNS[name]
    old_names = {f"v{i}": column for i, column in enumerate(screen.obs.columns[::-1])}
    screen.obs = screen.obs[list(old_names.values())].set_axis(list(old_names), axis=1)
    words = options(signwise.info(screen)).split()
    assert " ".join(old_names.get(word, word) for word in words) == DESIGNS[name]
