"""`signwise simulate`."""

from pathlib import Path
from typing import Annotated

import signwise
from signwise.cli.shared import Output, Seed, option, save, say
from signwise.errors import InputError, counted

EXAMPLE = """
signwise simulate -o screen.h5ad --compounds compounds.csv --drugs 24
"""


def simulate(
    output: Output,
    compounds: Annotated[
        Path | None, option("FILE", "Also write the drugs and their SMILES, as CSV.")
    ] = None,
    drugs: Annotated[int, option("N", "Drugs. Past 40, the structures repeat.")] = 40,
    doses: Annotated[int, option("N", "Doses of each, tenfold apart.")] = 2,
    genes: Annotated[int, option("N", "Genes.")] = 300,
    replicates: Annotated[int, option("N", "Replicates.")] = 3,
    cells: Annotated[int, option("N", "Cells for each drug, dose and replicate.")] = 25,
    controls: Annotated[int, option("N", "Control cells in each replicate.")] = 600,
    effect: Annotated[float, option("X", "The typical log fold change; 0 for pure noise.")] = 0.15,
    seed: Seed = 0,
) -> None:
    """Simulate a single-cell drug screen whose true effects are known."""
    options = {key: value for key, value in locals().items() if key not in ("output", "compounds")}
    from signwise.io.stored.output import check_output, replacing

    for path in filter(None, (output, compounds)):
        check_output(path, [])
    if compounds and compounds.resolve() == output.resolve():
        raise InputError(f"{output} is named for both outputs. Choose two names.")
    screen = signwise.simulate(**options)
    save(screen, output, compress=True)
    if compounds:
        with replacing(compounds) as temporary:
            screen.uns["compounds"].to_csv(temporary, index=False)
    say(
        f"Wrote {output}: {counted(screen.n_obs, 'simulated cell')} x {counted(genes, 'gene')}.",
        "Score it with --treatment drug --treatment dose --control DMSO --replicate replicate.",
    )
