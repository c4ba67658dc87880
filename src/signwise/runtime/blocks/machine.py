"""The workers and the scratch space of a step, on this machine or on a Dask cluster."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from signwise.runtime.blocks.plan import Plan
from signwise.runtime.blocks.tiles import LocalStore, SharedStore, Store
from signwise.runtime.parallel import Map, cluster_map, local_map
from signwise.runtime.resources import allowed_memory, allowed_threads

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
        scratch: str | os.PathLike[str] | None,
        scheduler: str | None,
    ) -> "Machine":
        """From the keywords of a command, with the job's allowance for any that is None."""
        budget = allowed_memory(memory)
        return cls(allowed_threads(threads), budget, Path(scratch) if scratch else None, scheduler)

    @contextmanager
    def working(self, plan: Plan, inputs: Sequence[Path]) -> Iterator[tuple[Map, Store]]:
        """Yield a `map` and a store for tiles. A cluster's workers must see the `inputs`."""
        if self.scheduler:
            with (
                closing(SharedStore(self.scratch or Path.cwd())) as shared,
                cluster_map(self.scheduler, [*inputs, shared.folder]) as run,
            ):
                yield run, shared
            return
        keep_freed_memory(plan.task_bytes // 4)
        with closing(LocalStore(plan.room, self.scratch)) as own, local_map(plan.threads) as run:
            yield run, own


def keep_freed_memory(size: int) -> None:
    """Spare each task the cost of fresh pages, for arrays up to this size.

    glibc hands freed memory back to the system until it has once seen an array this large freed.
    """
    np.empty(min(size, _LARGEST_KEPT_BYTES), np.uint8)
