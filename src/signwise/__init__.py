"""Up and down calls from perturbation screens, with a bound on the share of wrong signs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from signwise.runtime.messages import InputError, called_from

if TYPE_CHECKING:
    from signwise.advice.api import info
    from signwise.cli.workflow.api import run
    from signwise.contrasts.api import contrast
    from signwise.embedding.api import embed
    from signwise.models.api import fit
    from signwise.report.api import evaluate
    from signwise.report.plot_api import plot
    from signwise.report.result import Evaluation
    from signwise.scoring.api import zscore
    from signwise.scoring.merging import merge
    from signwise.simulation.counts import simulate

__version__ = "0.1.0"
__all__ = [
    "Evaluation",
    "InputError",
    "contrast",
    "embed",
    "evaluate",
    "fit",
    "info",
    "merge",
    "plot",
    "run",
    "simulate",
    "zscore",
]

# Imported on first use, so that a command pays only for its own stage.
_HOMES = {
    "contrast": "contrasts.api",
    "embed": "embedding.api",
    "evaluate": "report.api",
    "fit": "models.api",
    "info": "advice.api",
    "merge": "scoring.merging",
    "plot": "report.plot_api",
    "run": "cli.workflow.api",
    "simulate": "simulation.counts",
    "zscore": "scoring.api",
}


def __getattr__(name: str) -> Any:
    if name == "Evaluation":
        return import_module("signwise.report.result").Evaluation
    if name not in _HOMES:
        raise AttributeError(f"module 'signwise' has no attribute {name!r}")
    function = called_from("python")(getattr(import_module(f"signwise.{_HOMES[name]}"), name))
    # Pickle finds a function by these two, when a caller hands it to a pool of processes.
    function.__module__ = __name__
    return globals().setdefault(name, function)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
