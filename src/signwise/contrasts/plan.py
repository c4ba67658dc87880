"""What a question asks for: named weights on conditions, each of which is less its controls."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

# How a contrast's weights follow from the arms that a replicate measured. `weighting` has each.
Weighting = Literal["means", "slope", "slope from controls", "resistant"]


class Side(NamedTuple):
    """Some conditions, by position, whose mean has this weight. For a slope, this place."""

    weight: float
    arms: Sequence[int]


class Contrast(NamedTuple):
    """One weighted sum of conditions, which are its arms.

    Attributes:
        name: Its `condition_id`.
        labels: Its label in each of its plan's treatment and context columns.
        sides: The weights.
        lacks: What it needs and the screen does not have. It is then left out.
    """

    name: str
    labels: tuple[str, ...]
    sides: Sequence[Side]
    lacks: str = ""

    @property
    def arms(self) -> list[int]:
        return [arm for side in self.sides for arm in side.arms]


@dataclass
class ContrastPlan:
    """The contrasts of one question.

    Attributes:
        contrasts: They may include some that lack an arm.
        treatment: Their treatment columns.
        context: Their context columns.
        meaning: Sentences that say what they are, and what "up" means.
        effect: The title of an effect size, with {} for that of the input.
        weighting: How the weights are completed.
        keeps_columns: Whether a contrast has all the columns of its first arm. Otherwise it has
            those on which its arms agree.
        amounts: For a trend, each condition's dose or time and its unit, by position.
    """

    contrasts: list[Contrast]
    treatment: list[str]
    context: list[str]
    meaning: str
    effect: str
    weighting: Weighting = "means"
    keeps_columns: bool = False
    amounts: dict[int, tuple[float, str]] = field(default_factory=dict)
