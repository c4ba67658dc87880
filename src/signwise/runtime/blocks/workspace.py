"""The workers and the room of a step that works on `Lazy` matrices."""

import os
import pickle
import secrets
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from signwise.runtime.blocks import lazy
from signwise.runtime.blocks.lazy import Block
from signwise.runtime.blocks.machine import Machine, keep_freed_memory
from signwise.runtime.blocks.matrix_file import MatrixFile
from signwise.runtime.blocks.plan import make_plan
from signwise.runtime.blocks.tiles import SharedStore
from signwise.runtime.parallel import Map, cluster_map, local_map

# The code that is yet to be loaded, and the buffers of BLAS.
_RESERVE = 50_000_000


class Workspace:
    """Shares out the memory, or refuses a budget that is too small. Sizes are in bytes.

    Args:
        machine: The cores, the budget, and any cluster.
        held: What the step needs throughout.
        each_task: What the work on one block needs.
        matrices: What its large matrices take. If that does not fit too, they all go to scratch.
        task: What a refusal calls the step.
        advice: How the user can make it smaller.

    Attributes:
        threads: How many blocks are worked on at once, on this machine.
        in_memory: Whether the large matrices are.
        room: What is left of the budget.
    """

    def __init__(
        self, machine: Machine, *, held: int, each_task: int, matrices: int, task: str, advice: str
    ) -> None:
        sizes = {"held": held, "least": each_task, "best": each_task, "reserve": _RESERVE}
        plan = make_plan(
            memory=machine.memory, threads=machine.threads, task=task, advice=advice, **sizes
        )
        self.machine, self.threads = machine, plan.threads
        self.in_memory = matrices <= plan.room and not machine.scheduler
        self.room = plan.room - matrices * self.in_memory
        self._each_task, self._shared = each_task, None
        self._map: Map = map
        self._on_cluster, self._libraries = False, ThreadpoolController()
        if machine.scheduler:
            self._shared = SharedStore(machine.scratch or Path.cwd())
            weakref.finalize(self, self._shared.close)

    @contextmanager
    def working(self, inputs: Sequence[Path] | None = None) -> Iterator[None]:
        """Inside the `with`, the functions of `lazy` use this workspace.

        Args:
            inputs: The files that the workers of any cluster must see. With None, the work stays on
                this machine.
        """
        if lazy.workers.get() is self:
            yield
            return
        keep_freed_memory(self._each_task // 4)
        with ExitStack() as stack:
            stack.callback(lazy.workers.reset, lazy.workers.set(self))
            self._on_cluster = bool(self._shared and inputs is not None)
            if self._shared and inputs is not None:
                address = str(self.machine.scheduler)
                self._map = stack.enter_context(
                    cluster_map(address, [*inputs, self._shared.folder])
                )
            else:
                self._map = stack.enter_context(local_map(self.threads))
            yield

    def map(self, run: Callable[[Block], Any], blocks: Sequence[Block]) -> Iterable[Any]:
        if not (self._shared and self._on_cluster):
            # The blocks share the cores among them.
            with self._libraries.limit(limits=1):
                yield from self._map(partial(_by_itself, run), blocks)
            return
        import cloudpickle

        # What all the blocks share is written once, and so outlives any worker.
        path = self._shared.folder / secrets.token_hex(8)
        with path.open("wb") as stream:
            cloudpickle.dump(run, stream)
            stream.flush()
            os.fsync(stream.fileno())
        yield from self._map(partial(_from_file, path), blocks)
        path.unlink()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Any:
        if self.in_memory:
            return np.empty(shape, dtype)
        folder = self._shared.folder if self._shared else self.machine.scratch
        matrix: Any = MatrixFile.on_scratch(folder, shape, dtype, shared=bool(self._shared))
        matrix.workspace = self  # Its folder must last as long as it does.
        return matrix


def _by_itself(run: Callable[[Block], Any], block: Block) -> Any:
    token = lazy.workers.set(None)
    try:
        return run(block)
    finally:
        lazy.workers.reset(token)


def _from_file(path: Path, block: Block) -> Any:
    return _by_itself(_loaded(path), block)


@lru_cache(maxsize=2)
def _loaded(path: Path) -> Any:
    return pickle.loads(path.read_bytes())
