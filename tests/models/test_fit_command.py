import anndata
from models.planted import as_embedding, as_scores, low_rank_screen
from typer.testing import CliRunner

from signwise.cli import app


def test_the_command_writes_a_fit_and_names_its_findings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tensor, _, loadings = low_rank_screen()
    as_scores(tensor).write_h5ad("z.h5ad")
    as_embedding(structure=loadings).write_h5ad("e.h5ad")
    command = ["fit", "z.h5ad", "-o", "f.h5ad", "--embedding", "e.h5ad", "--holdout"]

    assert CliRunner().invoke(app, [*command, "r7"]).exit_code == 2
    assert not (tmp_path / "f.h5ad").exists()

    done = CliRunner().invoke(app, [*command, "r2", "--inference", "approximate"])
    assert done.exit_code == 0, done.output
    for phrase in ("robust", "Converged", "structure: ", "The embedding helps", "Approximate"):
        assert phrase in done.stdout
    assert anndata.read_h5ad("f.h5ad").obsm["well_weight"].shape == (40, 2)
