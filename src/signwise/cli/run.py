"""`signwise run`."""

from pathlib import Path
from typing import Annotated

import typer

from signwise.cli.shared import Memory, Scheduler, Scratch, Threads, flag, output_option, say

EXAMPLE = """
signwise info screen.h5ad --config screen.toml
signwise run screen.toml -o out
"""


def run(
    config: Annotated[
        Path,
        typer.Argument(
            metavar="CONFIG",
            help="This is a TOML file with a table of options for each command, as `signwise info "
            "--config` writes it. Its paths start from its own folder.",
        ),
    ],
    output: Annotated[
        Path, output_option("DIR", "Write report.html and the files of every step to this folder.")
    ],
    dry_run: Annotated[
        bool,
        flag(
            "--dry-run",
            "Only check the config, and print the commands that are out of date, as a script.",
        ),
    ] = False,
    threads: Threads = None,
    memory: Memory = None,
    scratch: Scratch = None,
    scheduler: Scheduler = None,
) -> None:
    """Go from a screen to its report: run zscore, embed, fit, evaluate and any contrasts.

    A second run repeats only the steps whose inputs or options have changed, or all of them after
    an upgrade. A run that was stopped carries on from its last finished step.
    """
    from signwise.cli.workflow.api import outcomes

    machine = threads, memory, scratch, scheduler
    for done in outcomes(config, output, machine, dry_run=dry_run):
        if not done.outdated:
            say(f"{'# ' * dry_run}{done.step} is up to date.")
            # The calls are worth repeating. The last line would say that they were just written.
            if done.summary and done.output.is_dir():
                say(*done.summary.splitlines()[:-1], f"See {done.output / 'report.html'}.")
        elif dry_run:
            say(f"# {done.step} is to be run, as {done.reason}.", done.command)
        else:
            say(done.summary)
