"""Markdown tables."""

from collections.abc import Mapping, Sequence


def table(rows: Sequence[Mapping[str, object]], *, labels: int = 1) -> str:
    """The keys are the header. The first `labels` columns are text, the others numbers."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [header, ["---" if i < labels else "--:" for i in range(len(header))]]
    lines += [[str(row.get(key, "")) for key in header] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def spread(values: Sequence[float], form: str = ",.0f") -> str:
    """The mean, then the range."""
    low, mean, high = (
        format(v, form) for v in (min(values), sum(values) / len(values), max(values))
    )
    return mean if low == high else f"{mean} ({low} to {high})"
