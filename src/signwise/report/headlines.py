"""What `signwise evaluate` prints, and the sentence that opens the report."""

from signwise.calling.record import Record
from signwise.calling.summary.entries import Summary
from signwise.calling.summary.statements import percent
from signwise.report.tables.derived import Tables
from signwise.report.tables.on_target import on_target_sentence
from signwise.runtime.messages import counted


def headlines(tables: Tables) -> list[str]:
    """The answer, what it promises or why it is empty, and every estimator's calls."""
    summary = tables.summary
    lines = [summary["answer"], *filter(None, [summary.get("contrast")])]
    if tables.activity is not None:
        lines.append(_activity(summary))
    lines += [summary["why_empty"] or summary["promise"], *_calls_by_rule(summary)]
    shams, *others = summary["findings"]
    lines.append(shams["text"])
    lines += [f"{own['check']}: {own['text']}" for own in others if own["status"] == "warning"]
    if tables.on_target is not None:
        lines.append(on_target_sentence(tables.on_target))
    if "gene_sets" in summary:
        lines.append(gene_sets_sentence(summary))
    return [*lines, *filter(None, [by_gene_sentence(tables), arms_sentence(tables)])]


def by_gene_sentence(record: Record) -> str:
    """Sum up the genes of a pooled screen, whose features are guides; or else ""."""
    if record.by_gene is None:
        return ""
    own, directions = record.summary["by_gene"], record.by_gene["direction"]
    return (
        f"The features are guides or other parts of {counted(own['sets'], 'gene')}, and "
        f"by_gene.tsv judges each gene from its own. It has {counted(own['calls'], 'call')}: "
        f"{(directions == 'down').sum():,} down and {(directions == 'up').sum():,} up."
    )


def arms_sentence(record: Record) -> str:
    """Sum up the dose curves of trends, or how far the conditions of pools agree; or else ""."""
    calls = record.discoveries
    counts = ("n_pooled_agreeing", "n_pooled")
    if len(calls) and all(own in calls and own not in record.scores.conditions for own in counts):
        agreeing, pooled = (calls[own].sum() for own in counts)
        return (
            f"In an average call, {agreeing / len(calls):.1f} of {pooled / len(calls):.1f} pooled "
            "conditions show at least half of the pooled effect."
        )
    if not record.doses:
        return ""
    if record.doses.points_of_departure.empty:
        return "There are no benchmark doses, since no series has two amounts above zero."
    own, series = record.summary["doses"], len(record.doses.points_of_departure)
    if not own["curves"]:
        return "There are no benchmark doses, since no gene was found to change with the dose."
    return (
        f"There are dose curves for {counted(own['curves'], 'response')}. Among them "
        f"{own['turning']:,} rise and then fall, or the reverse, and "
        f"{own['turning_without_trend']:,} of those have no called trend. A point of departure was "
        f"found for {own['points_of_departure']:,} of {series:,} series."
    )


def gene_sets_sentence(summary: Summary) -> str:
    """Sum up what `--gene-sets` found."""
    own = summary["gene_sets"]
    shams = f" Untreated controls would get {own['sham_calls']:,}." * bool(summary["shams"])
    return (
        f"Among {counted(own['sets'], 'gene set')}, there {'is' if own['calls'] == 1 else 'are'} "
        f"{counted(own['calls'], 'call')} of a set going up or down in a condition, at a "
        f"{percent(summary['target'])} error target.{shams}"
    )


def rows_counted(summary: Summary) -> str:
    """'92 conditions', or '5 contrasts'."""
    return counted(summary["conditions"], "contrast" if "contrast" in summary else "condition")


def overview(summary: Summary, responding: int) -> str:
    """The answer for a reader who compares no estimators. `responding` conditions have calls."""
    calls, conditions = summary["calls"], rows_counted(summary)
    found = counted(calls, "call") if calls else "no calls"
    target = f"at a {percent(summary['target'])} error target"
    if "active_conditions" not in summary:
        if not calls:
            return f"No calls were made in {conditions}, {target}."
        return (
            f"{responding:,} of {conditions} {'has' if responding == 1 else 'have'} calls of a "
            f"gene going up or down: {calls:,} in all, {target}."
        )
    if not (active := summary["active_conditions"]):
        return f"No calls were made in {conditions}, and none was found active, {target}."
    return (
        f"{active:,} of {conditions} {'is' if active == 1 else 'are'} active, with {found} of a "
        f"gene going up or down, {target}."
    )


def _activity(summary: Summary) -> str:
    """How many conditions a cross-fit found active."""
    active = summary["active_conditions"]
    return (
        f"{active:,} of {rows_counted(summary)} "
        f"{'is' if active == 1 else 'are'} active, at a false discovery rate of "
        f"{percent(summary['target'])}."
    )


def _calls_by_rule(summary: Summary) -> list[str]:
    """A table with a line for each estimator, and a column for each rule."""
    rules = list(summary["estimators"][summary["estimator"]]["rules"])
    width = max(map(len, [*summary["estimators"], "calls"]))
    return [f"  {'calls':{width}}" + "".join(f" {rule:>11}" for rule in rules)] + [
        f"  {name:{width}}" + "".join(f" {own['rules'][rule]['calls']:11,}" for rule in rules)
        for name, own in summary["estimators"].items()
    ]
