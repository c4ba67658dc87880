"""The progress of a fit, as the share of it that is done."""

from signwise.runtime.progress import Advance


class StepProgress:
    """Call it with the share of a step that is done, and it advances a progress display."""

    def __init__(self, advance: Advance | None = None) -> None:
        self._advance = advance
        self._done = 0.0

    def __call__(self, share: float) -> None:
        if self._advance and share > self._done:
            self._advance(share - self._done)
            self._done = share

    def part(self, size: float) -> "StepProgress":
        """The progress of the next part of the step, which is the share `size` of the whole."""
        return StepProgress(lambda amount: self(self._done + amount * size))


SILENT = StepProgress()
