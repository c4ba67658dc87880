"""`run.json`: what each finished step was made from, to tell which steps are out of date."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path
from typing import Any

import signwise
from signwise.cli.workflow.steps import Step
from signwise.io.failures import reading
from signwise.io.stored.output import replacing
from signwise.runtime.messages import InputError, listing

_NAME = "run.json"
# A smaller input is read every time. A larger one is read again only if its size or times change.
_ALWAYS_READ_BYTES = 20_000_000


class RunRecord:
    """The record in one output folder. It is saved after each step, so a killed run resumes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.steps: dict[str, dict[str, Any]] = {}
        self._checksums: dict[str, str] = {}
        self._earlier_checksums: dict[str, str] = {}
        if (path := folder / _NAME).exists():
            try:
                stored = json.loads(path.read_bytes())
                self.steps, self._earlier_checksums = stored["steps"], stored["checksums"]
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path} is damaged, or was not written by signwise. Remove it to run every "
                    "step again, or choose another output."
                ) from None

    def origin(self, step: Step) -> dict[str, Any]:
        """All that the result of a step depends on, as it is now."""
        return {
            "version": _version(),
            "options": json.loads(json.dumps(step.options)),
            "inputs": {name: self._checksum(path) for name, path in step.inputs.items()},
            "handed": {key: self._checksum(path) for key, path in step.handed.items()},
        }

    def why_outdated(self, step: Step, origin: dict[str, Any]) -> str | None:
        """The reason to carry out a step with this `origin`, or None if its outputs stand."""
        if not (done := self.steps.get(step.name)):
            return "it has not been run yet"
        if done["version"] != origin["version"]:
            return "signwise has changed"
        if keys := _differing(done["options"], origin["options"]):
            return f"the option{'s' * (len(keys) > 1)} {listing(keys)} changed"
        if names := _differing(done["inputs"], origin["inputs"]):
            return f"{listing(names, 3)} changed"
        if None in origin["inputs"].values():
            return "it reads a pipe, which may have changed"
        if keys := _differing(done["handed"], origin["handed"]):
            return f"its {' and '.join(keys).replace('fits', 'fit')} changed"
        for name, checksum in done["outputs"].items():
            if self._checksum(self.folder / name) != checksum:
                return f"{self.folder / name} is missing, or has been changed"
        return None

    def add(self, step: Step, origin: dict[str, Any], summary: str) -> None:
        """Note that a step is finished, with the `origin` from before it began."""
        files = [step.output]
        if step.is_report:
            names = json.loads((step.output / "summary.json").read_bytes())["files"]
            files = [step.output / name for name in dict.fromkeys([*names, "report.html"])]
        outputs = {str(own.relative_to(self.folder)): self._checksum(own) for own in files}
        self.steps[step.name] = origin | {
            "command": step.line,
            "summary": summary,
            "outputs": outputs,
        }
        self._save(self._earlier_checksums)

    def finish(self, steps: list[Step]) -> list[Path]:
        """Save the record, and return the files of earlier steps that are not among `steps`."""
        left = []
        for name in sorted(set(self.steps) - {step.name for step in steps}):
            if (last := self.folder / list(self.steps[name]["outputs"])[-1]).exists():
                left.append(last)
            else:
                del self.steps[name]
        self._save({})
        return left

    def _save(self, earlier_checksums: dict[str, str]) -> None:
        stored = {"steps": self.steps, "checksums": earlier_checksums | self._checksums}
        with replacing(self.folder / _NAME) as temporary:
            temporary.write_text(json.dumps(stored, indent=1) + "\n")

    def _checksum(self, path: Path) -> str | None:
        """Of a file, or of all those in a folder. None for a pipe, or if it is missing."""
        if not (path.is_dir() or path.is_file()):
            return None
        inside = (
            Path(at, own) for at, _, names in os.walk(path, followlinks=True) for own in names
        )
        files = sorted(filter(Path.is_file, [path, *inside]))
        found = [(str(own.resolve()), own.stat()) for own in files]
        if sum(stat.st_size for _, stat in found) < _ALWAYS_READ_BYTES:
            return _sha256(path, files)
        times = [(name, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for name, own in found]
        stamp = hashlib.sha256(ascii(times).encode()).hexdigest()
        known = self._checksums.get(stamp) or self._earlier_checksums.get(stamp)
        return self._checksums.setdefault(stamp, known or _sha256(path, files))


def _differing(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return [key for key in now | earlier if earlier.get(key) != now.get(key)]


def _sha256(path: Path, files: list[Path]) -> str:
    """For one file, that which `sha256sum` prints."""
    digests = {}
    for own in files:
        with reading(own, "it"), own.open("rb") as file:
            digests[str(own.relative_to(path))] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests.get(".") or hashlib.sha256(ascii(digests).encode()).hexdigest()


@cache
def _version() -> str:
    """The code counts too, since two installations from git can have one version number."""
    package = Path(signwise.__file__).parent
    files = [own for own in package.rglob("*") if own.suffix in (".py", ".js", ".html", ".css")]
    return f"{signwise.__version__}+{_sha256(package, sorted(files))[:12]}"
