"""Runs a list of tasks on local threads or processes, or on a Dask cluster, in order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from signwise import __version__
from signwise.errors import InputError, listing

logger = logging.getLogger(__name__)

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_SECONDS_TO_CONNECT = 5
# Workers started by dask-jobqueue first wait in the batch queue.
_SECONDS_WITHOUT_WORKERS = 900


@contextmanager
def local_map(workers: int, *, processes: bool = False) -> Iterator[Map]:
    if workers == 1:
        yield map
        return
    pool: Executor = _process_pool(workers) if processes else ThreadPoolExecutor(workers)
    try:
        yield lambda run, tasks: _in_order(
            lambda task: pool.submit(run, task), lambda job: job.result(), tasks, lambda: workers
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _process_pool(workers: int) -> Executor:
    import multiprocessing

    # The other start methods re-run a user's script that lacks a __main__ guard.
    method = "fork" if "fork" in multiprocessing.get_all_start_methods() else None
    return ProcessPoolExecutor(workers, multiprocessing.get_context(method))


@contextmanager
def cluster_map(address: str, shared_paths: Sequence[Path] = ()) -> Iterator[Map]:
    """Tasks hold no state on a worker, so the scheduler can rerun those of a lost one."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install signwise with its extra: signwise[cluster]."
        ) from error
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address (tcp://HOST:PORT) and "
            "that `dask scheduler` is running."
        ) from error

    def threads() -> int:
        return sum(client.nthreads().values())

    def wait_for_workers() -> None:
        if not threads():
            logger.info(f"Waiting for workers to join {address}.")
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        while not threads():
            if time.monotonic() > deadline:
                raise InputError(f"No worker has joined {address}. Start `dask worker {address}`.")
            time.sleep(0.5)

    def result(job: Any) -> Any:
        while True:
            try:
                return job.result(timeout=_SECONDS_TO_CONNECT)
            except TimeoutError:
                wait_for_workers()

    with client:
        wait_for_workers()
        _check_workers(client, [str(path) for path in shared_paths])
        yield lambda run, tasks: _in_order(
            lambda task: client.submit(_Call(run, task), pure=False), result, tasks, threads
        )


class _Call:
    """Keeps Dask from searching a task's arguments for graphs of its own."""

    def __init__(self, run: Callable[[Any], Any], task: Any) -> None:
        self.run, self.task = run, task

    def __call__(self) -> Any:
        return self.run(self.task)


def _check_workers(client: Any, paths: list[str]) -> None:
    # Nested, so that it travels by value and runs where signwise is not installed.
    def inspect() -> tuple[str, list[str]]:
        import os

        try:
            from signwise import __version__ as version
        except ImportError:
            version = "none"
        return version, [path for path in paths if not os.access(path, os.R_OK)]

    for worker, answer in client.run(inspect, on_error="ignore").items():
        version, unseen = answer
        if version != __version__:
            raise InputError(
                f"The worker {worker} has signwise version {version}, not {__version__}. "
                "Start the workers from this environment."
            )
        if unseen:
            raise InputError(
                f"The worker {worker} cannot see {listing(unseen)}. Put the inputs and "
                "--scratch on a disk that every worker has at the same path."
            )


def _in_order(
    submit: Callable[[Any], Any],
    result: Callable[[Any], Any],
    tasks: Iterable[Any],
    workers: Callable[[], int],
) -> Iterator[Any]:
    """At most two tasks a worker are under way, so that unread results stay bounded."""
    waiting: deque[Any] = deque()
    for task in tasks:
        waiting.append(submit(task))
        while len(waiting) >= 2 * max(1, workers()):
            yield result(waiting.popleft())
    while waiting:
        yield result(waiting.popleft())
