"""Which samples are the negative controls, and which label says so."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import SampleColumn
from signwise.io.labels import match_key, natural_order
from signwise.io.text.units import DOSE_WORDS, TIME_WORDS, split_quantity

# From this rank on, a label means "control" and hardly anything else.
SURE = 2


@dataclass
class Marker:
    """The labels of one column that mark the samples `rows` as controls."""

    column: SampleColumn
    labels: list[str]
    rank: int
    rows: np.ndarray


def find_markers(columns: list[SampleColumn]) -> list[Marker]:
    """Every way in which the file could mark its controls, the likeliest first."""
    markers = []
    for column in columns:
        for labels, rank in _control_labels(column):
            rows = column.having(labels)
            if rows.any() and not rows.all():
                markers.append(Marker(column, sorted(labels, key=natural_order), rank, rows))
    agreeing = Counter(marker.rows.tobytes() for marker in markers)

    def likelihood(marker: Marker) -> tuple[int, ...]:
        return (
            marker.rank >= SURE,
            marker.rows.mean() < 0.7,
            marker.column.named(words.TREATMENT | words.CONTROL) and not marker.column.is_flag,
            marker.rank,
            not marker.column.named(words.TRAIT),
            agreeing[marker.rows.tobytes()],
            len(marker.column.labels),
        )

    return sorted(markers, key=likelihood, reverse=True)


def _control_labels(column: SampleColumn) -> Iterator[tuple[list[str], int]]:
    if column.is_flag and column.named(words.CONTROL | words.SOLVENT | {"negcon", "nt", "ntc"}):
        if not column.named(words.POSITIVE):
            yield [t for t in column.labels if t.lower() in ("true", "yes", "1")], SURE
    elif column.named(words.SOLVENT | words.OUTCOME):
        return
    elif rank := max(column.control_ranks):
        pairs = zip(column.labels, column.control_ranks, strict=True)
        yield [label for label, own in pairs if own == rank], rank
    elif column.named(DOSE_WORDS):
        yield _zeros(column), 1
    elif not column.named(words.REPLICATE | words.BATCH | words.POSITION):
        # D0, D1 and D2 may as well be donors.
        is_count = set(column.labels) == {f"D{i}" for i in range(max(3, len(column.labels)))}
        if not is_count or column.named(words.TREATMENT | TIME_WORDS):
            yield words.baselines(column.labels), 1


def _zeros(column: SampleColumn) -> list[str]:
    return [t for t in column.labels if match_key(split_quantity(t)[0]) == "0"]


def zero_label(column: SampleColumn) -> Marker | None:
    """Of treatments that are amounts or codes, 0 is the one in which nothing was applied."""
    labels = _zeros(column)
    return Marker(column, labels, 1, column.having(labels)) if labels else None


def commonest_label(column: SampleColumn) -> Marker | None:
    """A screen repeats its controls far more often than any treatment."""
    sizes = column.sizes(np.ones(len(column.codes), bool))
    ordered = np.sort(sizes)
    if len(sizes) < 4 or ordered[-1] < 2.5 * ordered[-2]:
        return None
    labels = [column.labels[sizes.argmax()]]
    return Marker(column, labels, 0, column.having(labels))


def plainest_marker(markers: list[Marker], rows: np.ndarray, treatment: SampleColumn) -> Marker:
    """The shortest way to name the controls `rows`, in the treatment's own column if it can."""
    own = treatment.labels_of(rows)
    if len(own) == 1 and (treatment.having(own) == rows).all():
        rank = max(marker.rank for marker in markers if (marker.rows == rows).all())
        return Marker(treatment, own, rank, rows)
    return min(
        (marker for marker in markers if (marker.rows == rows).all()),
        key=lambda m: (len(m.labels), -m.rank, not m.column.named(words.CONTROL)),
    )
