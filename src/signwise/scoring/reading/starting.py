"""Starts a job: plans its memory, and cuts its inputs into slabs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from signwise.io.screens.matrix import dense_extents
from signwise.io.screens.screen import ReadOptions, Screen
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.blocks.plan import Plan, cut, make_plan
from signwise.runtime.compiled import COMPILER_BYTES
from signwise.runtime.messages import InputError, flag
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.job import Job, Needs
from signwise.scoring.reading.slabs import Handle, Slab

# The worst case for a stored value in a slab: as read, converted, put in order, and as a record.
_SLAB_BYTES = 52
_BYTES_PER_SAMPLE = 100
_LEAST_VALUES = 2**17
# Slabs of this size stay in the processor's cache.
_BEST_VALUES = 2**21
# Every strip visits every tile, so on huge inputs both must grow.
_MOST_TILES = 300


@contextmanager
def open_job(
    samples: Samples, reading: ReadOptions, options: ScoreOptions, machine: Machine, needs: Needs
) -> Iterator[Job]:
    """Plan the work, and hold its workers and its scratch space until the `with` ends.

    Args:
        samples: The opened inputs.
        reading: The options under which a worker can open them again.
        options: What is to be scored.
        machine: Where, and within what limits.
        needs: The memory that the scoring method takes.
    """
    screens = samples.screens
    # Reading the extents also refuses a damaged indptr, so wells need it too.
    extents = [screen.matrix.extents() for screen in screens]
    if not options.cells:  # Wells are scored as dense strips, zeros included.
        extents = [dense_extents(screen.matrix) for screen in screens]
    plan, slab_values = _plan(samples, extents, machine, needs)
    slabs = [
        Slab(handle, file, start, stop, screen.matrix.by_sample, int(lines[stop] - lines[start]))
        for file, (screen, lines) in enumerate(zip(screens, extents, strict=True))
        for handle in [Handle(screen.matrix, Path(screen.name), reading)]
        for start, stop in cut(lines, slab_values, screen.matrix.grain)
    ]
    paths = [_path_for_workers(screen) for screen in screens if machine.scheduler]
    with machine.working(plan, paths) as (run, store):
        yield Job(samples, options, plan, slabs, run, store)


def _plan(
    samples: Samples, extents: list[np.ndarray], machine: Machine, needs: Needs
) -> tuple[Plan, int]:
    """The plan, and the most values in a slab. `extents` is what `cut` takes, for each input."""
    screens = samples.screens
    longest = max(_LEAST_VALUES, *(int(np.diff(lines).max()) for lines in extents))
    overhead = max(s.matrix.chunk_bytes + 32 * s.genes.length for s in screens)
    if not all(screen.matrix.by_sample for screen in screens):
        overhead += 8 * len(samples)
    values = sum(int(lines[-1]) for lines in extents)
    layer = max(s.matrix.grain * int(e[1]) for s, e in zip(screens, extents, strict=True))
    plan = make_plan(
        memory=machine.memory,
        threads=machine.threads,
        held=COMPILER_BYTES + _BYTES_PER_SAMPLE * len(samples) + needs.results + needs.working,
        least=max(longest * _SLAB_BYTES + overhead, needs.gene),
        best=max(_BEST_VALUES, values // _MOST_TILES, layer) * _SLAB_BYTES + overhead,
        task=f"Scoring {samples.name} ({needs.results / 1e6:,.0f}MB of results)",
        advice=(
            f"score fewer genes or conditions at a time ({flag('genes')}, {flag('top_genes')}, "
            f"{flag('where')})"
        ),
    )
    return plan, (plan.task_bytes - overhead) // _SLAB_BYTES


def _path_for_workers(screen: Screen) -> Path:
    if not screen.seekable:
        raise InputError(
            f"{screen.name} ({screen.format}) cannot be read in parts by workers. Save it as h5ad, "
            f"or drop {flag('scheduler')}."
        )
    return Path(screen.name).absolute()
