"""List the pairs that are known to go down, with the call that each evaluation made on them."""

import argparse
import json
from pathlib import Path

import anndata
import pandas as pd

# Interferon gamma acts through its receptor, JAK2 and STAT1, and induces these genes.
PATHWAY = ("IFNGR1", "IFNGR2", "JAK2", "STAT1")
INDUCED = ("PSMB9", "UBE2L6", "STAT1")


def expected_down(scores: anndata.AnnData, held_out: str) -> pd.DataFrame:
    """Only guides scored on both sides of the split, since no other can be called."""
    obs = scores.obs.astype(object)
    is_held_out = obs["replicate_id"] == held_out
    guides = obs[is_held_out & obs["guide"].isin(obs["guide"][~is_held_out])]
    rows = []
    for guide, target in zip(guides["guide"], guides["target"], strict=True):
        if target in PATHWAY:
            rows += [("pathway", guide, target, gene) for gene in INDUCED]
        if target in scores.var_names:
            rows.append(("own target", guide, target, target))
    return pd.DataFrame(rows, columns=["check", "guide", "target", "gene"])


def check(scores: anndata.AnnData, folder: Path) -> pd.DataFrame:
    summary = json.loads((folder / "summary.json").read_text())
    (held_out,) = summary["holdout_replicates"]
    expected, tables = expected_down(scores, held_out), []
    for name, file in ((summary["estimator"], "discoveries.tsv"), ("raw", "discoveries_raw.tsv")):
        calls = pd.read_csv(folder / file, sep="\t", usecols=["guide", "gene", "direction"])
        table = expected.merge(calls, how="left").fillna({"direction": "no call"})
        tables.append(table.assign(estimator=name, held_out=held_out))
    return pd.concat(tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scores", type=Path)
    parser.add_argument("evaluations", type=Path, nargs="+")
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    opened = anndata.read_h5ad(args.scores)
    checked = pd.concat([check(opened, folder) for folder in args.evaluations])
    checked.to_csv(args.output, sep="\t", index=False)
