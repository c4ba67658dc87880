"""What every command has: common options, one message for a failure, a clean stop on a signal."""

import functools
import inspect
import shlex
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from signwise.cli.parsing import warn_about_dropped
from signwise.cli.terminal import showing_messages
from signwise.runtime.messages import InputError, called_from, counted, listing, printable
from signwise.runtime.resources import format_size, ulimits
from signwise.runtime.stopping import stopping_on_signals as _stopping_cleanly

# Under `run`: the command line that is being carried out, and what it has printed.
_step: ContextVar[tuple[str, list[str]] | None] = ContextVar("step", default=None)


def output_option(metavar: str, help: str, *, panel: str | None = None) -> Any:
    """`--output`, or `-o`. The help lists it under the heading `panel`."""
    return typer.Option("--output", "-o", metavar=metavar, help=help, rich_help_panel=panel)


Output = Annotated[Path, output_option("FILE", "Write the result to this h5ad file.")]
ScoresFile = Annotated[
    Path, typer.Argument(metavar="SCORES", help="This is the file that `signwise zscore` wrote.")
]
Threads = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Use this many cores. The default is all that the job is allowed."
    ),
]
Seed = Annotated[
    int, typer.Option(metavar="N", min=0, help="Seed every random choice with this number.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run on the workers of the Dask scheduler at this address."
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        help="Keep the peak memory under this size, such as 8G. The default is what the job is "
        "allowed.",
    ),
]
Scratch = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Keep what does not fit in memory in this folder. The default is TMPDIR or, with "
        "--scheduler, the current folder.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress and no warnings.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show Python's traceback with an error.")]


def option(metavar: str, help: str, *, panel: str | None = None) -> Any:
    """An option that takes a value. The help lists it under the heading `panel`."""
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel)


def flag(name: str, help: str, *, panel: str | None = None) -> Any:
    return typer.Option(name, help=help, rich_help_panel=panel)


def under(panel: str, shared: Any) -> Any:
    """The option of one of the types above, which the help then lists under this heading."""
    own = copy(get_args(shared)[1])
    own.rich_help_panel = panel
    return own


@contextmanager
def standing_for(line: str) -> Iterator[list[str]]:
    """Inside the `with`, outputs record this command line, and the summary goes to a list."""
    printed: list[str] = []
    token = _step.set((line, printed))
    try:
        yield printed
    finally:
        _step.reset(token)


def say(*lines: str) -> None:
    """Write the short summary, on standard output."""
    if step := _step.get():
        step[1].extend(lines)
    else:
        typer.echo(printable("\n".join(lines)))


def command_line() -> str:
    line = step[0] if (step := _step.get()) else shlex.join(["signwise", *sys.argv[1:]])
    return line.encode(errors="replace").decode()


def save(data: Any, path: Path, *, compress: bool = False) -> None:
    """Write one of our files, with the command that made it."""
    from signwise.io.stored.h5ad_writer import write_h5ad

    data.uns["signwise"]["command"] = command_line()
    write_h5ad(data, path, compress=compress)


def describe_size(is_sham: Any, genes: int, noun: str) -> str:
    """Such as "92 conditions and 9 shams x 299 genes", from a mark for each of those rows."""
    shams = int(sum(is_sham))
    rows = counted(len(is_sham) - shams, noun) + f" and {counted(shams, 'sham')}" * bool(shams)
    return f"{rows} x {counted(genes, 'gene')}"


def describe_scores(scores: Any, output: Path, noun: str = "condition") -> str:
    replicates = list(scores.obs["replicate_id"].unique())
    rows = scores.obs.drop_duplicates("condition_id")
    size = describe_size(rows.get("is_sham", [False] * len(rows)), len(scores.var), noun)
    return (
        f"Wrote {output}: {size}, in {counted(len(replicates), 'replicate')} "
        f"({listing(replicates)})."
    )


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --quiet and --debug, and turn its failures into a message and a status."""

    @functools.wraps(command)
    def run(*, invocation: typer.Context, quiet: bool, debug: bool, **options: Any) -> None:
        before_command = invocation.find_root().params
        quiet, debug = quiet or before_command["quiet"], debug or before_command["debug"]
        try:
            with (
                _stopping_cleanly(),
                called_from("shell"),
                showing_messages(quiet=quiet, debug=debug),
            ):
                warn_about_dropped(invocation)
                command(**options)
        except BrokenPipeError:
            raise
        except Exception as error:
            if debug:
                traceback.print_exc()
            typer.echo(f"error: {printable(_explain(error))}", err=True)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    added = [("invocation", typer.Context, None), ("quiet", Quiet, False), ("debug", Debug, False)]
    parameters = [*inspect.signature(command).parameters.values()] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for name, kind, default in added
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "Out of memory. Give the job more, or use fewer conditions or genes. With a lower "
            "--memory, more of the work is kept on disk."
        )
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. No output was changed."
    failure = f"{type(error).__name__}: {error}."
    # A library that cannot be loaded, or a thread that cannot start, raises no MemoryError.
    if isinstance(error, ImportError | OSError | RuntimeError | SystemError) and ulimits():
        limit, size = min(ulimits().items(), key=lambda item: item[1])
        return f"{failure} The likely cause is {limit}, which allows {format_size(size)}. Raise it."
    return f"{failure} This is a bug: please report it, with --debug."
