"""What every model returns, and how it reports progress."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Controls(NamedTuple):
    """For R x P wells: a number that is equal for those with the same controls, and the share of
    each one's noise variance that its controls cause (NaN if unknown)."""

    sets: Array
    share: Array


class Report:
    """Turns "this share of the step is done" into increments for a progress display."""

    def __init__(self, advance: Callable[[float], None] | None = None) -> None:
        self._advance = advance
        self._done = 0.0

    def __call__(self, share: float) -> None:
        if self._advance and share > self._done:
            self._advance(share - self._done)
            self._done = share

    def part(self, size: float) -> "Report":
        """A report for the next part of the step, which is this share of the whole."""
        return Report(lambda amount: self(self._done + amount * size))


SILENT = Report()


@dataclass
class Estimate:
    """A model's answer.

    Attributes:
        effect: P x G, in z units.
        priority: P x G, what calls are ranked by. None means the magnitude of `effect`.
        sd: P x G posterior standard deviation, where the model has one.
        converged: False if an optimiser ran out of iterations.
        alpha: the kernel's coefficient on each squared distance.
        details: further hyperparameters and traces, by name.
        per_condition: arrays with P rows, by name.
        per_gene: arrays with G rows, by name.
    """

    effect: Array
    priority: Array | None = None
    sd: Array | None = None
    converged: bool = True
    alpha: Array = field(default_factory=lambda: np.zeros(0))
    details: dict[str, Any] = field(default_factory=dict)
    per_condition: dict[str, Array] = field(default_factory=dict)
    per_gene: dict[str, Array] = field(default_factory=dict)
