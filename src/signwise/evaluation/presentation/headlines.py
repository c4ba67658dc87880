"""What `signwise evaluate` prints."""

from signwise.evaluation.presentation.statements import activity
from signwise.evaluation.presentation.tables.derived import Tables
from signwise.evaluation.presentation.tables.on_target import on_target_sentence
from signwise.evaluation.summary import Summary


def headlines(tables: Tables) -> list[str]:
    """The answer, what it promises or why it is empty, and every estimator's calls."""
    summary = tables.summary
    lines = [summary["answer"]]
    if tables.activity is not None:
        lines.append(activity(summary))
    lines += [summary["why_empty"] or summary["promise"], *_calls_by_rule(summary)]
    if summary["shams"] and summary["calls"]:
        lines.append(summary["findings"][0]["text"])
    if tables.on_target is not None:
        lines.append(on_target_sentence(tables.on_target))
    return lines


def _calls_by_rule(summary: Summary) -> list[str]:
    """A table with a line for each estimator, and a column for each rule."""
    rules = list(summary["estimators"][summary["estimator"]]["rules"])
    width = max(map(len, [*summary["estimators"], "calls"]))
    return [f"  {'calls':{width}}" + "".join(f" {rule:>11}" for rule in rules)] + [
        f"  {name:{width}}" + "".join(f" {own['rules'][rule]['calls']:11,}" for rule in rules)
        for name, own in summary["estimators"].items()
    ]
