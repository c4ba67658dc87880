"""`simulate`: a single-cell drug screen of counts, with the true effects beside it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from signwise.io.labels import as_text, condition_id
from signwise.io.stored.headers import Header, stamp
from signwise.runtime.messages import flag, require_at_least
from signwise.runtime.resources import require_memory
from signwise.simulation.drugs import drug_table

if TYPE_CHECKING:
    from anndata import AnnData

CONTROL = "DMSO"
_PROGRAMS = 5
_GAMMA_SHAPE = 4.0
_WELL_NOISE = 0.04


class _SimulationHeader(Header):
    options: dict[str, float]
    inputs: dict[str, str]
    note: str


def simulate(
    *,
    drugs: int = 40,
    doses: int = 2,
    genes: int = 300,
    replicates: int = 3,
    cells: int = 25,
    controls: int = 600,
    effect: float = 0.15,
    seed: int = 0,
) -> AnnData:
    """Simulate a single-cell drug screen of counts, whose true effects are known.

    Drugs of one family move a few shared gene programs alike, and more so at a higher dose. The
    structures are those of real drugs, and every effect is made up.

    Args:
        drugs: The number of drugs. Past 40, their structures repeat.
        doses: The number of doses of each drug, which are tenfold apart.
        genes: The number of genes.
        replicates: The number of replicates, which are named "rep1", "rep2" and so on.
        cells: The number of cells for each drug, dose and replicate.
        controls: The number of control cells in each replicate. Their drug is "DMSO".
        effect: The typical log fold change at the top dose. With 0, the screen is pure noise.
        seed: The seed of every random choice.

    Returns:
        Cells x genes, with the columns "drug", "dose" and "replicate". `varm["true_effect"]` holds
        each condition's true log fold change in a gene's share of the library, and
        `uns["compounds"]` is a table of the drugs with their structures.

    Raises:
        InputError: If a number is too small, or the screen would not fit in memory.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=4, doses=1, genes=50, replicates=2, controls=100)
        >>> screen.shape
        (400, 50)
    """
    options = {
        "drugs": drugs,
        "doses": doses,
        "genes": genes,
        "replicates": replicates,
        "cells": cells,
        "controls": controls,
        "effect": effect,
        "seed": seed,
    }
    import anndata
    from scipy import sparse

    for name, value in options.items():
        require_at_least(flag(name), value, 0 if name in ("effect", "seed") else 1)
    n_cells = replicates * (drugs * doses * cells + controls)
    require_memory(
        16 * n_cells * genes + 24 * max(cells, controls) * genes + 500 * n_cells,
        None,
        task=f"Simulating {n_cells:,} cells of {genes:,} genes",
        advice="ask for fewer cells or genes",
    )
    random = np.random.default_rng(seed)
    compounds = drug_table(drugs)
    levels = 10.0 ** np.arange(2 - doses, 2)
    baseline = random.lognormal(0, 1, genes)
    baseline /= baseline.sum()
    response = _responses(random, compounds["family"], genes) * effect
    shares = np.concatenate([np.exp(response * (i + 1) / doses) * baseline for i in range(doses)])
    shares /= shares.sum(axis=1, keepdims=True)
    conditions = [(drug, dose) for dose in levels for drug in compounds["drug"]]

    counts, labels = [], []
    for replicate in range(1, replicates + 1):
        batch = random.lognormal(0, 0.1, genes)
        for (drug, dose), share in zip(
            [(CONTROL, 0.0), *conditions], [baseline, *shares], strict=True
        ):
            size = controls if drug == CONTROL else cells
            well = 1 if drug == CONTROL else random.lognormal(0, _WELL_NOISE, genes)
            depth = random.lognormal(np.log(3 * genes), 0.3, (size, 1))
            noise = random.gamma(_GAMMA_SHAPE, 1 / _GAMMA_SHAPE, (size, genes))
            drawn = random.poisson(depth * share * batch * well * noise)
            counts.append(sparse.csr_matrix(drawn.astype(np.int32)))
            labels += [(drug, dose, f"rep{replicate}")] * size
    obs = pd.DataFrame(labels, columns=["drug", "dose", "replicate"])
    obs = obs.astype({"drug": "category", "replicate": "category"})
    obs.index = pd.Index([f"cell{i + 1}" for i in range(len(obs))], dtype=object)
    var = pd.DataFrame(index=pd.Index([f"gene{i + 1}" for i in range(genes)], dtype=object))
    screen = anndata.AnnData(sparse.vstack(counts, format="csr"), obs=obs, var=var)
    ids = [condition_id([drug, as_text(dose)]) for drug, dose in conditions]
    truth = np.log(shares / baseline).T.astype(np.float32)
    screen.varm["true_effect"] = pd.DataFrame(truth, screen.var_names, ids)
    screen.uns["compounds"] = compounds.set_axis(compounds.index.astype(str))
    note = "Simulated data: the structures are those of real drugs, and every effect is made up."
    stamp(screen, "simulation", _SimulationHeader(options=options, inputs={}, note=note))
    return screen


def _responses(random: np.random.Generator, families: pd.Series, genes: int) -> np.ndarray:
    """Drugs x genes, with variance near 1."""
    family = pd.factorize(families)[0]
    activity = 0.9 * random.normal(size=(family.max() + 1, _PROGRAMS))[family]
    activity += 0.4 * random.normal(size=activity.shape)
    return activity @ random.laplace(0, np.sqrt(0.5 / _PROGRAMS), (_PROGRAMS, genes))
