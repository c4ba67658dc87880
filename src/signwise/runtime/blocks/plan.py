"""How large a block may be, and how many are worked on at once, within the memory budget."""

from dataclasses import dataclass

import numpy as np

from signwise.runtime.resources import require_memory, running_threads, unused_address_space

# Compiling our loops on a first run, and writing the output.
_RESERVE = 130_000_000
# What `ulimit -v` counts though it is not resident: libraries yet to be loaded; the stack and heap
# of each of our threads; and a buffer of SciPy's BLAS for each thread that NumPy's has started.
_LIBRARY_ADDRESSES, _THREAD_ADDRESSES, _BLAS_ADDRESSES = 100_000_000, 140_000_000, 42_000_000


@dataclass
class Plan:
    """How many tasks run at once, the bytes that each may take, and the room left for tiles."""

    threads: int
    task_bytes: int
    room: int


def make_plan(
    *,
    memory: int,
    threads: int,
    held: int,
    least: int,
    best: int,
    task: str,
    advice: str,
    reserve: int = _RESERVE,
) -> Plan:
    """Share out the memory, or refuse a budget that a single task overruns.

    Args:
        memory: The budget, in bytes like all the sizes.
        threads: The most that may be used.
        held: What the step holds throughout, such as its results.
        least: What a task needs for the smallest possible block.
        best: What it takes for the block that is fastest.
        task: What a refusal calls the step.
        advice: How the user can make it smaller.
        reserve: What it takes besides, such as the code that it has yet to load.
    """
    needed = reserve + held + least
    spare = least + require_memory(needed, memory, task=task, advice=advice)
    if (addresses := unused_address_space()) is not None:
        left = addresses - needed - _LIBRARY_ADDRESSES - _BLAS_ADDRESSES * running_threads()
        threads = max(1, min(threads, left // (_THREAD_ADDRESSES + least)))
        spare = min(spare, least + max(0, left - threads * _THREAD_ADDRESSES))
    threads = max(1, min(threads, spare // least))
    task_bytes = min(max(best, least), spare // threads)
    return Plan(threads, task_bytes, spare - threads * task_bytes)


def cut(extents: np.ndarray, most: int, grain: int = 1) -> list[tuple[int, int]]:
    """Cut lines into runs of one line, or of at most `most` values.

    Args:
        extents: The number of values before each line, and then that of them all.
        most: The most values in a run.
        grain: Runs end on a multiple of this if they can, such as the edge of a file's chunk.
    """
    runs, start = [], 0
    while start < len(extents) - 1:
        stop = max(start + 1, int(np.searchsorted(extents, extents[start] + most, "right")) - 1)
        if stop < len(extents) - 1 and stop - stop % grain > start:
            stop -= stop % grain
        runs.append((start, stop))
        start = stop
    return runs
