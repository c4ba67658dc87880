"""Sets a job up on this machine, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from signwise.errors import InputError
from signwise.io.screens.matrix import dense_extents
from signwise.io.screens.screen import ReadOptions, Screen
from signwise.parallel import cluster_map, local_map
from signwise.resources import allowed_memory, allowed_threads
from signwise.scoring.design.samples import Samples
from signwise.scoring.engine.job import Job
from signwise.scoring.engine.plan import Needs, make_plan
from signwise.scoring.engine.slabs import Handle, Slab, cut
from signwise.scoring.engine.tiles import LocalStore, SharedStore
from signwise.scoring.options import ScoreOptions

# glibc learns nothing from an array of 32 MiB or more.
_LARGEST_KEPT_BYTES = 30_000_000


@dataclass(frozen=True)
class Machine:
    """How the work is done. None of this changes a result."""

    threads: int
    memory: int
    scratch: Path | None
    scheduler: str | None

    @classmethod
    def of(
        cls,
        *,
        threads: int | None,
        memory: str | int | None,
        scratch: Path | None,
        scheduler: str | None,
    ) -> "Machine":
        """From the keywords of `zscore`, with the job's allowance for any that is None."""
        budget = allowed_memory(memory)
        return cls(allowed_threads(threads), budget, scratch, scheduler)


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
    plan = make_plan(
        samples.name, screens, extents, memory=machine.memory, threads=machine.threads, needs=needs
    )
    slabs = [
        Slab(handle, file, start, stop, screen.matrix.by_sample, int(lines[stop] - lines[start]))
        for file, (screen, lines) in enumerate(zip(screens, extents, strict=True))
        for handle in [Handle(screen.matrix, Path(screen.name), reading)]
        for start, stop in cut(lines, plan.slab_values, screen.matrix.grain)
    ]
    if not machine.scheduler:
        _keep_freed_memory(plan.task_bytes // 4)
        with closing(LocalStore(plan.room, machine.scratch)) as own, local_map(plan.threads) as run:
            yield Job(samples, options, plan, slabs, run, own)
        return
    paths = [_path_for_workers(screen) for screen in screens]
    with (
        closing(SharedStore(machine.scratch or Path.cwd())) as shared,
        cluster_map(machine.scheduler, [*paths, shared.folder]) as run,
    ):
        yield Job(samples, options, plan, slabs, run, shared)


def _keep_freed_memory(size: int) -> None:
    """Spare each task the cost of fresh pages, for arrays up to this size.

    glibc hands freed memory back to the system until it has once seen an array this large freed.
    """
    np.empty(min(size, _LARGEST_KEPT_BYTES), np.uint8)


def _path_for_workers(screen: Screen) -> Path:
    if not screen.seekable:
        raise InputError(
            f"{screen.name} ({screen.format}) cannot be read in parts by workers. Save it as "
            "h5ad, or drop --scheduler."
        )
    return Path(screen.name).absolute()
