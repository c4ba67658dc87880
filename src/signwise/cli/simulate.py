"""`signwise simulate`."""

from pathlib import Path
from typing import Annotated

import signwise
from signwise.cli.shared import Output, Seed, option, save, say
from signwise.runtime.messages import InputError, counted

EXAMPLE = """
signwise simulate -o screen.h5ad --compounds compounds.csv --drugs 24
"""


def simulate(
    output: Output,
    compounds: Annotated[
        Path | None, option("FILE", "Also write the drugs and their SMILES to this CSV file.")
    ] = None,
    drugs: Annotated[
        int, option("N", "Simulate this many drugs. Past 40, their structures repeat.")
    ] = 40,
    doses: Annotated[int, option("N", "Give each drug this many doses, tenfold apart.")] = 2,
    genes: Annotated[int, option("N", "Measure this many genes in each cell.")] = 300,
    replicates: Annotated[int, option("N", "Repeat the screen this many times.")] = 3,
    cells: Annotated[
        int, option("N", "Draw this many cells for each drug, dose and replicate.")
    ] = 25,
    controls: Annotated[int, option("N", "Draw this many control cells in each replicate.")] = 600,
    effect: Annotated[
        float, option("X", "Make this the typical log fold change; 0 gives pure noise.")
    ] = 0.15,
    seed: Seed = 0,
) -> None:
    """Simulate a single-cell drug screen whose true effects are known."""
    from signwise.io.stored.output import check_output, replacing

    for path in filter(None, (output, compounds)):
        check_output(path, [])
    if compounds and compounds.resolve() == output.resolve():
        raise InputError(f"{output} is named for both outputs. Choose two names.")
    screen = signwise.simulate(
        drugs=drugs,
        doses=doses,
        genes=genes,
        replicates=replicates,
        cells=cells,
        controls=controls,
        effect=effect,
        seed=seed,
    )
    save(screen, output, compress=True)
    if compounds:
        with replacing(compounds) as temporary:
            screen.uns["compounds"].to_csv(temporary, index=False)
    say(
        f"Wrote {output}: {counted(screen.n_obs, 'simulated cell')} x {counted(genes, 'gene')}.",
        "Score it with --treatment drug --treatment dose --control DMSO --replicate replicate.",
    )
