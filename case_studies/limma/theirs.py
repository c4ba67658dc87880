"""Hand each experiment to limma and DESeq2, through theirs.R, and count their calls."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import real_noise
from anndata import AnnData
from experiments import Experiment, measure, polished, strata

# The most conditions in one model. With counts, each gene has a fit of its own.
PART_OF_COUNTS, PART_OF_VALUES = 16, 48


def sheet(wells: AnnData, stratum: pd.Series) -> tuple[pd.DataFrame, pd.Index]:
    """The wells as theirs.R numbers them, with 0 for a control, and the conditions' names."""
    obs = wells.obs.assign(stratum=stratum)
    # Without a control, a stratum's own level cannot be told from the effects in it.
    obs = obs[stratum.isin(stratum[obs["condition"].isna()])]
    ordered = obs.sort_values([*real_noise.present(wells, "batch", "context"), "condition"])
    names = pd.Index(ordered["condition"].dropna().unique())
    most = PART_OF_COUNTS if real_noise.has_counts(wells) else PART_OF_VALUES
    number = names.get_indexer(obs["condition"])
    part = number * -(-len(names) // most) // len(names)
    return obs[["stratum"]].assign(
        condition=number + 1, part=np.where(number < 0, 0, part + 1)
    ), names


def their_calls(experiments: list[Experiment]) -> Iterator[dict[str, pd.DataFrame]]:
    """For each experiment, the calls of each peer. R is started once, since DESeq2 loads slowly."""
    with TemporaryDirectory() as top:
        folders = [Path(top, str(number)) for number in range(len(experiments))]
        names = [_write(*pair) for pair in zip(experiments, folders, strict=True)]
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *folders], check=True)
        for experiment, folder, conditions in zip(experiments, folders, names, strict=True):
            calls = pd.read_csv(folder / "calls.csv", dtype={"condition": int, "gene": int})
            calls["condition"] = conditions[calls["condition"] - 1]
            calls["gene"] = experiment.wells.var_names[calls["gene"] - 1]
            methods = (folder / "methods").read_text().split()
            yield {method: calls[calls["method"] == method] for method in methods}


def _write(experiment: Experiment, folder: Path) -> pd.Index:
    wells = experiment.wells
    if "guide" in wells.obs:
        # Each control guide stays a sample, so that the peers too see how such guides differ.
        wells = real_noise.pseudobulk(wells, "treatment", "guide")
        wells.obs["condition"] = wells.obs["treatment"].astype(object).replace("control", None)
    if experiment.peers_correct_position:
        wells = polished(wells)
    table, names = sheet(wells, strata(wells, experiment.labels["screen"]))
    if experiment.is_panel:
        table["total"] = wells.obs["total"]
    folder.mkdir()
    table.to_csv(folder / "wells.csv")
    kind = "counts" if real_noise.has_counts(wells) else "values"
    values = wells.to_df().loc[table.index].astype(float)
    # Where a gene is missing in all the controls, limma would test its level and not its change.
    controls = values.where(table["condition"] == 0, axis=0).groupby(table["stratum"])
    values.where(controls.transform("count") > 0).to_numpy().tofile(folder / kind)
    return names


if __name__ == "__main__":
    measure(their_calls, __doc__)
