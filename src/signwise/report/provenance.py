"""The options, commands and versions behind a result, for methods.txt and the report."""

import platform
from collections.abc import Mapping
from importlib import metadata

from signwise.calling.catalogue import RULES
from signwise.calling.record import Record
from signwise.io.stored.fit_header import FitHeader
from signwise.io.stored.scores_header import ScoresHeader
from signwise.runtime.messages import shorten

# Scores that were merged from many jobs list only this many of their commands.
_MOST_COMMANDS = 30
_LONGEST_COMMAND = 2000


def options(record: Record) -> list[str]:
    """Every option in force, defaults included, one line for each step."""
    summary = record.summary
    has_limits = RULES[summary["rule"]].holds_out
    own = {
        "rule": summary["rule"],
        "target": summary["target"],
        "confidence": summary["confidence"] if has_limits else None,
        "min_support": summary["min_support"],
        "min_effect": summary["min_effect"] or None,
        "gene_sets": summary["gene_sets"]["source"] if "gene_sets" in summary else None,
        "modules": summary["modules"]["column"] if has_limits else None,
        "shams": None if has_limits else summary["sham_action"],
        "by": record.subsets and record.subsets.column,
        "target_genes": record.targets and record.targets.column,
    }
    steps: dict[str, Mapping[str, object] | None] = {
        "zscore": record.scores.header["options"],
        "contrast": record.scores.contrast["options"] if record.scores.contrast else None,
        "fit": record.fits[0].details.get("options"),
        "evaluate": own,
    }
    return [
        f"{step}: " + ", ".join(f"{k}={v!r}" for k, v in given.items() if v not in (None, []))
        for step, given in steps.items()
        if given
    ]


def commands(record: Record, command: str | None) -> list[str]:
    """The command lines that made the scores and the fits, and then `command`, each once."""
    headers: list[ScoresHeader | FitHeader] = [
        record.scores.header,
        *(fit.details for fit in record.fits),
    ]
    lines = [
        line
        for own in headers
        for line in (
            *own.get("inputs", {}).get("commands", [])[:_MOST_COMMANDS],
            own.get("command"),
        )
    ]
    return [shorten(line, _LONGEST_COMMAND) for line in dict.fromkeys([*lines, command]) if line]


def versions(record: Record) -> str:
    """The versions of signwise, Python and the numerical libraries, in one line."""
    current = record.summary["version"]
    found = [f"signwise {current}"]
    for step, own in (("zscore", record.scores.header), ("fit", record.fits[0].details)):
        if own.get("version", current) != current:
            found.append(f"signwise {own['version']} for {step}")
    found.append(f"Python {platform.python_version()}")
    found += [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "anndata")]
    return ", ".join(found)
