"""Notices what the parser would drop without a word: a repeated option, or an empty value."""

from collections import Counter
from typing import Any

from typer.core import TyperOption

from signwise.cli.help_layout import PanelledCommand
from signwise.runtime.messages import warn

_DROPPED = "signwise.dropped"


class NoticingCommand(PanelledCommand):
    """Keeps its warnings until `warn_about_dropped`, since --quiet is not yet in force."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(args=list(args))
        warnings = ctx.meta[_DROPPED] = []
        for option, times in Counter(order).items():
            if not isinstance(option, TyperOption) or option.multiple:
                continue
            name, value = (
                "/".join([option.opts[0], *option.secondary_opts]),
                values.get(option.name or ""),
            )
            if times > 1 and not (option.is_flag and not option.secondary_opts):
                last = "" if option.is_flag else f": {str(value)!r}"
                warnings.append(f"{name} is given {times} times, and only the last counts{last}.")
            if value == "":
                warnings.append(f"{name} has an empty value. Is a shell variable unset?")
        return super().parse_args(ctx, args)


def warn_about_dropped(context: Any) -> None:
    """Log what `NoticingCommand` found while it parsed the command of this `context`."""
    for warning in context.meta.get(_DROPPED, ()):
        warn(warning)
