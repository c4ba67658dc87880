"""Whether a Dask cluster has what the client has: the same code, and the same files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from signwise.runtime.messages import InputError, flag, listing

# The version of each module, and a fingerprint of each path. None stands for one that is absent.
Inventory = tuple[dict[str, str | None], dict[str, str | None]]
_OURS = {"signwise": "signwise"}


class ClusterCheck:
    """Compares the scheduler, and each worker once, with the client."""

    def __init__(self, client: Any, paths: Sequence[Path], libraries: Mapping[str, str]) -> None:
        self._client = client
        self._wanted = {**_OURS, **libraries}, [str(path) for path in paths]
        self._own = _inspector()(*self._wanted)
        self._checked: set[str] = set()

    def scheduler(self, address: str) -> None:
        """It unpacks every task, so it needs the code, though not the files."""
        found = self._client.run_on_scheduler(_inspector(), _OURS, [])
        self._compare(f"The scheduler {address}", found)

    def workers(self, addresses: Iterable[str]) -> None:
        """A worker that does not answer is asked again next time, unless it has left by then."""
        if not (new := sorted(set(addresses) - self._checked)):
            return
        answers = self._client.run(_inspector(), *self._wanted, workers=new, on_error="return")
        for worker, answer in answers.items():
            if isinstance(answer, OSError):
                continue
            if isinstance(answer, BaseException):
                raise InputError(
                    f"The worker {worker} cannot run signwise ({answer!r}). Start it from this "
                    "environment."
                )
            self._compare(f"The worker {worker}", answer)
            self._checked.add(worker)

    def _compare(self, who: str, found: Inventory) -> None:
        (versions, files), (own_versions, own_files) = found, self._own
        for module, version in versions.items():
            if version != own_versions[module]:
                has = f"{module} version {version}" if version else f"no {module}"
                raise InputError(
                    f"{who} has {has}, and this run has version {own_versions[module]}. Start the "
                    "scheduler and the workers from this environment."
                )
        fix = (
            f"Put the inputs and {flag('scratch')} on a disk that every worker has at the same "
            "path."
        )
        if unseen := [path for path, mark in files.items() if mark is None]:
            raise InputError(f"{who} cannot see {listing(unseen)}. {fix}")
        if other := [path for path, mark in files.items() if mark != own_files[path]]:
            raise InputError(f"{who} sees other contents in {listing(other)}. {fix}")


def _inspector() -> Callable[[dict[str, str], list[str]], Inventory]:
    # Nested and self-contained, so that it travels by value and runs without signwise.
    def inspect(libraries: dict[str, str], paths: list[str]) -> Any:
        import hashlib
        import importlib.metadata
        import os
        import pathlib

        def version(module: str) -> str | None:
            try:
                own = getattr(importlib.import_module(module), "__version__", None)
                return own or importlib.metadata.version(libraries[module])
            except ImportError:
                return None

        def fingerprint(path: pathlib.Path) -> str | None:
            """A node's own disk can hold another file of this name. A folder is only looked for."""
            try:
                if path.is_dir():
                    return "folder" if os.access(path, os.R_OK) else None
                size = path.stat().st_size
                state = hashlib.sha256(str(size).encode())
                with path.open("rb") as stream:
                    for part in range(16):
                        stream.seek(size * part // 16)
                        state.update(stream.read(2**14))
            except OSError:
                return None
            return state.hexdigest()

        versions = {module: version(module) for module in libraries}
        return versions, {path: fingerprint(pathlib.Path(path)) for path in paths}

    return inspect
