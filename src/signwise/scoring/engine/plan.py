"""How large a slab and a strip of genes may be, and how many at once, within the memory budget."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from signwise.io.screens.screen import Screen
from signwise.resources import require_memory, running_threads, unused_address_space

# The worst case for a stored value in a slab: as read, converted, put in order, and as a record.
SLAB_BYTES = 52
# A record in a strip, and once more while it is read from scratch.
STRIP_BYTES = 24
# Compiling our loops on a first run, and writing the output.
_RESERVE = 130_000_000
_BYTES_PER_SAMPLE = 100
# Libraries and compiled code that only some methods load, after the plan is made.
LATE_CODE_BYTES = 40_000_000
# What `ulimit -v` counts though it is not resident: libraries yet to be loaded; the stack and heap
# of each of our threads; and a buffer of SciPy's BLAS for each thread that NumPy's has started.
_LIBRARY_ADDRESSES, _THREAD_ADDRESSES, _BLAS_ADDRESSES = 100_000_000, 140_000_000, 42_000_000
_LEAST_VALUES = 2**17
# Slabs of this size stay in the processor's cache.
_BEST_VALUES = 2**21
# Every strip visits every tile, so on huge inputs both must grow.
_MOST_TILES = 300


@dataclass
class Needs:
    """The memory that a scoring method takes, in bytes."""

    # Its results; the most that scoring one gene can take; what it holds throughout, beside those.
    results: int
    gene: int
    working: int


@dataclass
class Plan:
    threads: int
    slab_values: int
    task_bytes: int
    # What is left for keeping tiles in memory.
    room: int


def make_plan(
    name: str,
    screens: Sequence[Screen],
    extents: Sequence[np.ndarray],
    *,
    memory: int,
    threads: int,
    needs: Needs,
) -> Plan:
    """Refuses a budget that one task overruns.

    Args:
        name: The inputs' name in messages.
        screens: The inputs.
        extents: For each input, the number of values before each of its lines.
        memory: The budget in bytes.
        threads: The most that may be used.
        needs: Those of the scoring method.
    """
    samples = sum(screen.samples.length for screen in screens)
    longest = max(_LEAST_VALUES, *(int(np.diff(lines).max()) for lines in extents))
    overhead = max(s.matrix.chunk_bytes + 32 * s.genes.length for s in screens)
    if not all(screen.matrix.by_sample for screen in screens):
        overhead += 8 * samples
    least = max(longest * SLAB_BYTES + overhead, needs.gene)
    needed = _RESERVE + _BYTES_PER_SAMPLE * samples + needs.results + needs.working + least
    spare = least + require_memory(
        needed,
        memory,
        task=f"Scoring {name} ({needs.results / 1e6:,.0f}MB of results)",
        advice="score fewer genes or conditions at a time (--genes, --top-genes, --where)",
    )
    if (addresses := unused_address_space()) is not None:
        left = addresses - needed - _LIBRARY_ADDRESSES - _BLAS_ADDRESSES * running_threads()
        threads = max(1, min(threads, left // (_THREAD_ADDRESSES + least)))
        spare = min(spare, least + max(0, left - threads * _THREAD_ADDRESSES))
    threads = max(1, min(threads, spare // least))
    values = sum(int(lines[-1]) for lines in extents)
    layer = max(s.matrix.grain * int(e[1]) for s, e in zip(screens, extents, strict=True))
    wanted = max(_BEST_VALUES, values // _MOST_TILES, layer) * SLAB_BYTES + overhead
    task_bytes = min(max(wanted, least), spare // threads)
    slab_values = (task_bytes - overhead) // SLAB_BYTES
    return Plan(threads, slab_values, task_bytes, spare - threads * task_bytes)
