"""What the pipeline asks of a scoring method."""

from abc import ABC, abstractmethod

from signwise.scoring.design.grouping import Grouping
from signwise.scoring.genes import GeneChoice
from signwise.scoring.reading.job import Job, Needs, Scored

# A row's labels and annotations.
ROW_BYTES = 1000


class Scorer(ABC):
    """A method for bulk wells need only subclass `wells.scorer.WellScorer`."""

    @abstractmethod
    def needs(self, grouping: Grouping, genes: int) -> Needs:
        """The memory that scoring this many genes will take."""

    @abstractmethod
    def score(self, job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Scored, Grouping]:
        """The scores, and the grouping that they follow: reading can show a cell to be empty."""
