"""The command line: each module parses one command, calls the library and prints."""

import gc
import io
import sys
from typing import Annotated

import typer

from signwise import __version__
from signwise.cli import contrast, embed, evaluate, fit, info, merge, plot, run, simulate, zscore
from signwise.cli.parsing import NoticingCommand
from signwise.cli.shared import Debug, Quiet, guarded
from signwise.runtime.resources import fit_blas_under_ulimits

# Plain help, since rich would double the start-up time.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"signwise {__version__}")
        raise typer.Exit


@app.callback()
def signwise(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version, and exit."
        ),
    ] = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Call genes up or down in a perturbation screen, with a bound on the share of wrong signs.

    Start with `signwise info FILE --config screen.toml`, then `signwise run screen.toml -o out`.
    That runs zscore, embed, fit and evaluate, which you can also run one by one. `contrast` asks
    how responses differ, and `plot` draws figures of the result.
    """


for _module in (info, run, zscore, contrast, embed, fit, evaluate, plot, merge, simulate):
    _command = getattr(_module, _module.__name__.rpartition(".")[2])
    app.command(cls=NoticingCommand, epilog=_module.EXAMPLE)(guarded(_command))


def main() -> None:
    # Importing the numerical libraries makes many objects that never die. Collecting among them,
    # while starting and again on exit, would take a tenth of a short run.
    gc.set_threshold(200_000)
    fit_blas_under_ulimits()
    # A pipe on Windows, or the C locale of a batch job, cannot encode every label.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="signwise")
    finally:
        gc.freeze()
