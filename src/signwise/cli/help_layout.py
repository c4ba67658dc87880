"""Help as plain text, with the options in panels and an example at the end.

Typer draws panels only with rich, whose import would double the time that `--help` takes.
"""

from typing import Any

from typer.core import TyperCommand


class PanelledCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(own.metavar) for own in self.params if _is_argument(own))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                # Some releases of typer add an argument's Python type to its name.
                name = str(parameter.metavar) if _is_argument(parameter) else record[0]
                panels.setdefault(self.panel_of(parameter), []).append((name, record[1]))
        for title, records in panels.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def panel_of(self, parameter: Any) -> str:
        """The heading under which an argument or option is listed."""
        if _is_argument(parameter):
            return "Arguments"
        has_panels = any(getattr(own, "rich_help_panel", None) for own in self.params)
        unplaced = "Other options" if has_panels else "Options"
        return getattr(parameter, "rich_help_panel", None) or unplaced

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """The example keeps its lines, so that it can be copied."""
        with formatter.section("Example"):
            for line in (self.epilog or "").strip().splitlines():
                formatter.write(f"  {line}".rstrip() + "\n")


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")
