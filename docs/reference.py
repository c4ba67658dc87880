"""Prints docs/commands.md from the command line's own help. `make docs` runs this."""

from typing import Any

from typer.main import get_command

from signwise.cli import app

INTRODUCTION = """# Command reference

Generated from `signwise COMMAND --help` by `make docs`.

Results go to files, a short summary to standard output, and progress and warnings to standard
error. A value is never split on commas: repeat the option instead. If an option that takes one
value is repeated, the last counts, with a warning. Every command also takes
`--quiet` (no progress or warnings) and `--debug` (a traceback with an error).

| Exit status | Meaning |
|---|---|
| 0 | Done. An empty discovery set counts. |
| 1 | The machine failed the run (disk, memory), or a bug. |
| 2 | Bad input. The message names the file, the cause and the fix. |
| 128 + N | Stopped by signal N, after cleaning up: 130 for Ctrl-C, and 143 for SIGTERM. |
"""


def row(parameter: Any) -> str:
    is_option = parameter.param_type_name == "option"
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    words = [names] * is_option + [parameter.metavar or ""]
    meaning = parameter.help
    if parameter.required and is_option:
        meaning += " Required."
    elif is_option and not isinstance(parameter.default, bool | None):
        meaning += f" Default: {parameter.default}."
    cells = f"`{' '.join(words).strip()}`", meaning
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def section(name: str, command: Any) -> list[str]:
    panels: dict[str, list[str]] = {}
    for parameter in command.params:
        if parameter.name not in ("quiet", "debug"):
            panels.setdefault(command.panel_of(parameter), []).append(row(parameter))
    lines = [f"## {name}", "", command.help, "", "```sh", command.epilog.strip(), "```", ""]
    for title, rows in panels.items():
        lines += [f"| {title} | Meaning |", "|---|---|", *rows, ""]
    return lines


def page() -> str:
    commands = get_command(app).commands.items()
    return "\n".join([INTRODUCTION, *(line for own in commands for line in section(*own))])


if __name__ == "__main__":
    print(page(), end="")
