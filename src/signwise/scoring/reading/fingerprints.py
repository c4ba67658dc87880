"""An order of the samples that no label affects, for `--unpaired`."""

from pathlib import Path

import numpy as np
import pandas as pd

from signwise.io.screens.matrix import dense_extents
from signwise.io.screens.screen import ReadOptions
from signwise.runtime.blocks.plan import cut
from signwise.scoring.design.samples import Samples
from signwise.scoring.reading.slabs import Handle, Slab

_VALUES_AT_ONCE = 2**17


def fingerprints(samples: Samples) -> np.ndarray:
    """For each sample, text that its values alone decide, and whose order says nothing of them."""
    found = np.zeros(len(samples), np.uint64)
    for file, screen in enumerate(samples.screens):
        matrix, own = screen.matrix, found[samples.span(file)]
        salt = pd.util.hash_array(np.array(screen.genes.ids(slice(None)), object))
        handle = Handle(matrix, Path(screen.name), ReadOptions())
        for start, stop in cut(dense_extents(matrix), _VALUES_AT_ONCE, matrix.grain):
            slab = Slab(handle, file, start, stop, matrix.by_sample, 0)
            content = slab.read()
            sample, gene = slab.locate(content, at := np.flatnonzero(np.abs(content.data) > 0))
            bits = content.data[at].astype(np.float32).view(np.uint32)
            np.add.at(own[slab.samples], sample, pd.util.hash_array(bits ^ salt[slab.genes][gene]))
    return np.char.zfill((found >> np.uint64(16)).astype(str), 15)
