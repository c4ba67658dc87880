"""Runs a list of tasks on local threads or processes, or on a Dask cluster, in order."""

import errno
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from signwise.runtime.cluster_checks import ClusterCheck
from signwise.runtime.messages import InputError, flag, inform
from signwise.runtime.stopping import die_on_signals

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_SECONDS_TO_CONNECT = 5
# Workers started by dask-jobqueue first wait in the batch queue.
_SECONDS_WITHOUT_WORKERS = 900
_MOST_PROCESSES_ON_WINDOWS = 61
_SPAWNING = threading.Lock()


@contextmanager
def local_map(workers: int, *, processes: bool = False) -> Iterator[Map]:
    """Yield a `map` over this many threads or, with `processes`, over processes."""
    make = _process_pool if processes else ThreadPoolExecutor
    if workers == 1 or (pool := make(workers)) is None:
        yield map
        return

    def submit(run: Callable[[Any], Any], task: Any) -> Any:
        if not processes or _can_fork():
            return pool.submit(run, task)
        with _hiding_main_module():
            return pool.submit(run, task)

    try:
        yield lambda run, tasks: _in_order(
            lambda task: submit(run, task), lambda job: job.result(), tasks, lambda: workers
        )
    except BrokenExecutor as error:
        raise ChildProcessError(
            errno.ECHILD, "A worker process was killed. Allow more memory, or lower --threads"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _process_pool(workers: int) -> Executor | None:
    """None where processes cannot share a lock, as in a container without /dev/shm."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    if sys.platform == "win32":
        workers = min(workers, _MOST_PROCESSES_ON_WINDOWS)
    context = multiprocessing.get_context("fork" if _can_fork() else "spawn")
    try:
        return ProcessPoolExecutor(workers, context, initializer=_end_with_parent)
    except (NotImplementedError, OSError):
        return None


def _can_fork() -> bool:
    """Forking starts at once, but macOS's system libraries do not survive it."""
    return hasattr(os, "fork") and sys.platform != "darwin"


@contextmanager
def _hiding_main_module() -> Iterator[None]:
    """A spawned process would run the user's script again, unless that has a __main__ guard."""
    with _SPAWNING:
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for tasks for ever."""
    import multiprocessing

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    die_on_signals()
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster_map(
    address: str, shared_paths: Sequence[Path] = (), libraries: Mapping[str, str] | None = None
) -> Iterator[Map]:
    """Yield a `map` over a Dask cluster.

    Tasks hold no state on a worker, so the scheduler can rerun those of a lost one.

    Args:
        address: The scheduler's address.
        shared_paths: Files and folders that every worker must see.
        libraries: The modules that every worker must have in the client's version, each with the
            name of its distribution.
    """
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise InputError(
            f"{flag('scheduler')} needs Dask. Install signwise with its extra: signwise[cluster]."
        ) from error
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address (tcp://HOST:PORT) and "
            "that `dask scheduler` is running."
        ) from error
    lost = ConnectionError(
        errno.ECONNRESET, f"The Dask scheduler at {address} has stopped or dropped this run"
    )

    def threads() -> int:
        """Also checks any worker that has joined since the last call."""
        try:
            workers = client.nthreads()
            check.workers(workers)
        except Exception as error:
            if isinstance(error, OSError) or client.status != "running":
                raise lost from error
            raise
        return sum(workers.values())

    def wait_for_workers() -> None:
        if not threads():
            inform(f"Waiting for workers to join {address}.")
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        while not threads():
            if time.monotonic() > deadline:
                raise InputError(f"No worker has joined {address}. Start `dask worker {address}`.")
            time.sleep(0.5)

    def submit(run: Callable[[Any], Any], task: Any) -> Any:
        if client.status != "running":
            raise lost
        return client.submit(_Call(run, task), pure=False)

    def result(job: Any) -> Any:
        try:
            while True:
                try:
                    return job.result(timeout=_SECONDS_TO_CONNECT)
                except TimeoutError:
                    if job.status == "error":  # A task can time out too, on a network disk.
                        return job.result()
                    wait_for_workers()
        except KilledWorker as error:
            raise ChildProcessError(
                errno.ECHILD,
                "Several Dask workers died on the same task. Give each more memory, or set "
                "--memory and --threads to those of one worker",
            ) from error
        except CancelledError as error:
            raise lost from error
        finally:
            threads()  # A worker that joined late may have made this result, or this error.

    try:
        check = ClusterCheck(client, shared_paths, libraries or {})
        check.scheduler(address)
        wait_for_workers()
        yield lambda run, tasks: _in_order(lambda task: submit(run, task), result, tasks, threads)
    finally:
        # Closing can fail once the scheduler is gone, which must not hide the error that says so.
        with suppress(RuntimeError, OSError):
            client.close()


class _Call:
    """Keeps Dask from searching a task's arguments for graphs of its own."""

    def __init__(self, run: Callable[[Any], Any], task: Any) -> None:
        self.run, self.task = run, task

    def __call__(self) -> Any:
        return self.run(self.task)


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
