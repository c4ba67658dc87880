"""An embedding file, as blocks whose rows follow the conditions of the scores."""

from typing import Any

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.io.files import Source, digest, header, load, source_name
from signwise.io.labels import as_list
from signwise.models.kernel import Block


def read_blocks(embedding: Source, conditions: pd.Index) -> tuple[list[Block], dict[str, Any]]:
    """Return the blocks, joined on `conditions` by label, and their fingerprint and command."""
    name = source_name(embedding, "The embedding")
    data = load(embedding, "embedding")
    rows = data.obs_names.get_indexer(conditions)
    if (rows < 0).any():
        missing = conditions[rows < 0]
        raise InputError(
            f"{name} lacks {counted(len(missing), 'condition')} of the scores: "
            f"{listing(missing)}. Run `signwise embed` on these scores."
        )
    if "block" not in data.var:
        raise InputError(f"{name} has lost var['block']. Run `signwise embed` again.")
    values = data.X[rows]
    values = np.asarray(values.toarray() if hasattr(values, "toarray") else values, np.float32)
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values. Set them to NaN, which means unknown.")
    labels = data.var["block"].astype(str).to_numpy(object)
    one_hot = np.asarray(data.var.get("kind", labels) == "one-hot")
    blocks = []
    for label in dict.fromkeys(labels):
        own = labels == label
        columns = list(data.var_names[own])
        blocks.append(Block(label, values[:, own], columns, categorical=bool(one_hot[own].all())))
    return blocks, {
        "embedding": digest(values, labels),
        "commands": as_list(header(data).get("command")),
    }
