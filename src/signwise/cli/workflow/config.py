"""The config of `run`: a table for each command, whose keys are that command's options."""

import glob
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

from signwise.io.failures import reading
from signwise.runtime.messages import InputError, listing, nearest

COMMANDS = ("zscore", "embed", "fit", "evaluate", "contrast")
# `run` says where each step writes, and hands those files on.
_SET_BY_RUN = ("output", "scores", "fits")

# A switch is True or False. Any other option has the texts that would follow it in a shell.
Options = dict[str, bool | list[str]]


@cache
def parser(command: str) -> Any:
    """The shell's own parser of a command, so that a config can mean nothing else."""
    app = typer.Typer(add_completion=False)
    app.command()(getattr(import_module(f"signwise.cli.{command}"), command))
    return typer.main.get_command(app)


@cache
def parameters(command: str) -> dict[str, Any]:
    """The arguments and options of a command, by their keys in a config."""
    return {own.name.replace("_", "-"): own for own in parser(command).params}


def _names_files(parameter: Any) -> bool:
    return str(parameter.metavar).startswith(("FILE", "TABLE", "INPUT", "DIR"))


@dataclass(frozen=True)
class Config:
    """The `tables` as they were written, and the `folder` that their paths start from."""

    name: str
    folder: Path
    tables: Mapping[str, Any]

    @classmethod
    def read(cls, source: str | os.PathLike[str] | Mapping[str, Any]) -> "Config":
        """Read a TOML file, or take its tables from a mapping."""
        if isinstance(source, Mapping):
            return cls("The config", Path(), source)
        path = Path(source)
        if not path.is_file():
            raise InputError(
                f"{path} is not a file. To write a config, run `signwise info SCREEN --config "
                f"{path}`."
            )
        with reading(path, "it"), path.open("rb") as file:
            try:
                # A label such as 0.10 keeps its last digit. A screen, if given here, is not loaded.
                tables = tomllib.loads(file.read(10_000_000).decode("utf-8-sig"), parse_float=str)
            except ValueError as error:
                fix = (
                    "Save it as UTF-8, with each key once in a table. Write text in quotes (single "
                    'ones if it has a backslash), a list as ["a", "b"], a switch as true or false.'
                )
                if path.suffix != ".toml":
                    fix = f"If it is the screen, run `signwise info {path} --config screen.toml`."
                raise InputError(f"{path} is not a valid TOML config: {error}. {fix}") from None
        return cls(str(path), path.parent, tables)

    def error(self, table: str, message: str) -> InputError:
        return InputError(f"{self.name}{f', [{table}]' * bool(table)}: {message}")

    def options(self, table: str, command: str, given: Any) -> Options:
        """Check the keys and the values of one table.

        Args:
            table: Its full name, for messages.
            command: The command whose options it holds.
            given: Its keys and values. A key may have underscores in place of hyphens.
        """
        if not isinstance(given, Mapping | None):  # YAML reads an empty table as None.
            raise self.error("", f"{table} must be a table. Write [{table}] above its options.")
        known, options = parameters(command), Options()
        for written, value in (given or {}).items():
            key = str(written).lstrip("-").replace("_", "-")
            if key in _SET_BY_RUN:
                raise self.error(
                    table, f"remove {written!r}, since `run` names those files itself."
                )
            if key not in known:
                hint = advice_on(key, [own for own in known if own not in _SET_BY_RUN])
                raise self.error(table, f"{command} has no option {written!r}. {hint}")
            if key in options:
                raise self.error(table, f"{key!r} is given twice. Remove one.")
            options[key] = self._value(table, key, known[key], value)
        return options

    def files(self, parameter: Any, value: bool | list[str]) -> dict[str, Path]:
        """The files among the values of an option, by names that hold from any current folder."""
        if isinstance(value, bool) or not _names_files(parameter):
            return {}
        paths = [Path(text) for text in value if os.path.exists(text)]  # noqa: PTH110
        return {os.path.relpath(path, self.folder): path for path in paths}

    def _value(self, table: str, key: str, parameter: Any, value: Any) -> bool | list[str]:
        if value is None or value == []:
            return []
        if getattr(parameter, "is_flag", False):
            if not isinstance(value, bool):
                raise self.error(table, f"{key} is a switch. Write true or false, without quotes.")
            return value
        values = list(value) if isinstance(value, list | tuple) else [value]
        if any(isinstance(own, bool | Mapping | list) for own in values):
            raise self.error(
                table, f"{key} takes a number or a text in quotes, as --{key} {parameter.metavar}."
            )
        texts = [str(own) for own in values]
        if _names_files(parameter):
            texts = [path for text in texts for path in self._paths(table, key, parameter, text)]
        if len(texts) > 1 and not (parameter.multiple or parameter.nargs < 0):
            raise self.error(table, f"{key} takes one value, and has {listing(texts)}.")
        return texts

    def _paths(self, table: str, key: str, parameter: Any, text: str) -> list[str]:
        """The files that a text names. As in a shell, it may have ~ and wildcards."""
        # Unlike those of pathlib, these functions take any text, such as a long pattern.
        path = self.folder / (name := os.path.expanduser(text))  # noqa: PTH111
        if parameter.metavar == "DIR" or (text and os.path.exists(path)):  # noqa: PTH110
            return [str(path)]
        if "|" in parameter.metavar:  # It also takes a column or a pattern.
            if not (os.path.exists(text) or text.endswith((".gmt", ".txt"))):  # noqa: PTH110
                return [text]
        elif found := sorted(glob.glob(name, root_dir=self.folder)):  # noqa: PTH207
            return [str(self.folder / own) for own in found]
        raise self.error(
            table,
            f"{key} names {text!r}, and there is no such file. Paths start from "
            f"{self.folder.resolve()}.",
        )


def advice_on(key: str, known: list[str]) -> str:
    """Where a key belongs, if it is an option of another table, or else what was meant."""
    if homes := [f"[{own}]" for own in COMMANDS if key.replace("_", "-") in parameters(own)]:
        return f"It belongs under {' or '.join(homes).replace('contrast', 'contrast.NAME')}."
    return nearest(key, known)
