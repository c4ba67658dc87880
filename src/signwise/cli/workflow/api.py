"""`run`: every step from a screen to its reports, from one config."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from signwise.cli.shared import standing_for
from signwise.cli.workflow.config import Config, Options
from signwise.cli.workflow.record import RunRecord
from signwise.cli.workflow.steps import MACHINE, Planner, Step
from signwise.io.stored.output import check_output
from signwise.runtime.messages import InputError, inform, listing, warn


class StepOutcome(NamedTuple):
    """A row of the table that `run` returns."""

    step: str
    outdated: bool
    reason: str
    output: Path
    command: str
    summary: str


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    dry_run: bool = False,
    threads: int | None = None,
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run `zscore`, `embed`, `fit`, `evaluate` and any contrasts, and keep their files in a folder.

    A step is repeated only if its inputs, its options or signwise have changed, or if its output
    is missing or was altered.

    Args:
        config: A TOML file, such as `info` writes, with a table of options for each command. Its
            paths start from its own folder. It may also be a mapping of those tables, whose paths
            then start from the current folder.
        output: The folder to write into.
        dry_run: Only check the config, and find the steps that are out of date.
        threads: The number of cores. By default, all that the job is allowed.
        memory: The most memory to use, such as "8G". By default, what the job is allowed.
        scratch: The folder for what does not fit in memory.
        scheduler: The address of a Dask scheduler, whose workers then do the work.

    Returns:
        A table with a row for each step, indexed by its name. It says whether the step was
        `outdated`, and so was run, and the `reason`. It also has the step's `output`, its shell
        `command`, and the `summary` that this command prints.

    Raises:
        InputError: If the config or an input cannot be used. Finished steps are kept.

    Example:
        >>> import signwise
        >>> signwise.simulate(drugs=4, genes=50).write_h5ad("screen.h5ad")
        >>> text = signwise.info("screen.h5ad", config="screen.toml")
        >>> list(signwise.run("screen.toml", "out").index)
        ['zscore', 'embed', 'fit', 'evaluate']
        >>> bool(signwise.run("screen.toml", "out")["outdated"].any())
        False
    """
    machine = threads, memory, scratch, scheduler
    return pd.DataFrame(outcomes(config, Path(output), machine, dry_run=dry_run)).set_index("step")


def outcomes(
    source: str | os.PathLike[str] | Mapping[str, Any],
    output: Path,
    machine: tuple[object, ...],
    *,
    dry_run: bool,
) -> Iterator[StepOutcome]:
    """Carry out one step after another. `machine` has a value or None for each of `MACHINE`."""
    config = Config.read(source)
    given = zip(MACHINE, machine, strict=True)
    options: Options = {key: [str(value)] for key, value in given if value is not None}
    steps = Planner(config, output, options).steps()
    check_output(output, [path for step in steps for path in step.inputs.values()], folder=True)
    if dry_run:
        yield from _foreseen(steps, RunRecord(output))
        return
    with _alone_in(output):
        record = RunRecord(output)
        for step in steps:
            origin = record.origin(step)
            if reason := record.why_outdated(step, origin):
                inform(
                    f"Running {step.name}" + f", as {reason}" * (step.name in record.steps) + "."
                )
                record.add(step, origin, _carry_out(step, config))
            summary = record.steps[step.name]["summary"]
            yield StepOutcome(
                step.name, bool(reason), reason or "", step.output, step.line, summary
            )
        if left := record.finish(steps):
            warn(f"No step of this config writes {listing(left)}: those are from an earlier run.")


def _foreseen(steps: list[Step], record: RunRecord) -> Iterator[StepOutcome]:
    rewritten: set[Path] = set()
    for step in steps:
        reason = record.why_outdated(step, record.origin(step))
        if rewritten.intersection(step.handed.values()):
            reason = "an earlier step will be run"
        rewritten |= {step.output} if reason else set()
        yield StepOutcome(step.name, bool(reason), reason or "", step.output, step.line, "")


def _carry_out(step: Step, config: Config) -> str:
    """Returns what the command would print."""
    gc.collect()  # What the last step left would count against this one's memory.
    try:
        with standing_for(step.line) as printed:
            step.parsed.command.invoke(step.parsed)
    except BaseException as error:
        folder = step.output if step.is_report else step.output.parent
        if (report := folder / "report.html").exists():
            warn(f"{step.name} did not finish, so {report} is still that of an earlier run.")
        if isinstance(error, InputError):
            raise config.error(step.name, error.message + _inheritance(step, error)) from error
        raise
    return "\n".join(printed)


def _inheritance(step: Step, error: InputError) -> str:
    """A contrast may lack the column that an option of the main analysis names."""
    command, words = step.parsed.info_name, step.line.split()
    options = re.findall(r"(?:--|`)([\w-]+)", str(error).replace("_", "-"))
    named = [own for own in options if f"--{own}" in words]
    if step.name == command or command not in ("fit", "evaluate") or not named:
        return ""
    return f" If it has that option from [{command}], write {named[0]} = [] under [{step.name}]."


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Two runs would take each other's files for their own. The lock ends with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        # Some systems and disks have no locks.
        with suppress(OSError, ImportError):
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another run is writing into {folder}. Wait for it, or choose another output."
                ) from None
        yield
