"""The block of `--smiles`: the chemical descriptors of each condition's compound."""

import numpy as np
import pandas as pd

from signwise.embedding.blocks import EmbeddingBlock, standardised
from signwise.embedding.columns import ConditionColumn
from signwise.embedding.lookup import Problems
from signwise.embedding.molecules import LIBRARIES, clean, descriptors, warn_about_costly
from signwise.embedding.structures import parent_structure, warn_about_lost_fragments
from signwise.runtime.messages import InputError
from signwise.runtime.parallel import cluster_map, local_map


def parent_structures(column: ConditionColumn, problems: Problems) -> list[str | None]:
    """Return each condition's parent structure, or None where its SMILES cannot be used."""
    structures = column.resolve(parent_structure, problems)
    rows = zip(column.labels, column.entries, structures, strict=True)
    usable = [(label, entries, structure) for label, entries, structure in rows if structure]
    given = ((label, text) for label, entries, _ in usable for text, _ in entries)
    warn_about_lost_fragments(column.source, given)
    warn_about_costly(column.source, ((label, structure) for label, _, structure in usable))
    return structures


def structure_block(
    name: str, structures: list[str | None], threads: int, scheduler: str | None
) -> EmbeddingBlock:
    """Compute the descriptors of each distinct structure once, and standardise them.

    Args:
        name: The name of the block.
        structures: Each condition's structure, from `parent_structures`.
        threads: The most processes to start on this machine.
        scheduler: The address of a Dask scheduler to use in their place.
    """
    distinct = sorted({structure for structure in structures if structure is not None})
    if not distinct:
        raise InputError(f"No condition has a usable {name!r}. Leave that block out.")
    workers = min(threads, len(distinct))
    pool = (
        cluster_map(scheduler, (), LIBRARIES) if scheduler else local_map(workers, processes=True)
    )
    with pool as mapper:
        values, titles = descriptors(distinct, mapper)
    values, kept = clean(values)
    # A condition without a structure gets the position -1, and so this last row of NaN.
    values = np.vstack([values, np.full(values.shape[1], np.nan)])
    rows = pd.Index(distinct).get_indexer(structures)
    return standardised(name, "mordred", np.array(titles)[kept].tolist(), values[rows])
