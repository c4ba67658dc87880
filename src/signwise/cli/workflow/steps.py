"""The commands that a config stands for, in order, and all checked before any is carried out."""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from signwise.cli.workflow.config import (
    COMMANDS,
    Config,
    Options,
    advice_on,
    parameters,
    parser,
)

# These change no result, so no step is repeated for them.
MACHINE = ("threads", "memory", "scratch", "scheduler")


@dataclass(frozen=True)
class Step:
    """One command.

    Attributes:
        name: That of its table, such as `fit` or `contrast.dose.fit`.
        line: The command, as it would be typed.
        parsed: What the shell's parser made of that line.
        options: All that decides the result, but for the inputs.
        inputs: The user's files that it reads, by their paths from the config.
        handed: The outputs of earlier steps that it reads, by the options that take them.
        output: The file or folder that it writes.
    """

    name: str
    line: str
    parsed: Any
    options: dict[str, Any]
    inputs: dict[str, Path]
    handed: dict[str, Path]
    output: Path

    @property
    def is_report(self) -> bool:
        return bool(self.parsed.info_name == "evaluate")


@dataclass(frozen=True)
class Planner:
    """Plans the steps of `config` into the folder `output`, with the options of `machine`."""

    config: Config
    output: Path
    machine: Options

    def steps(self) -> list[Step]:
        tables = self.config.tables
        later = self._later_options("", tables)
        options = self.config.options("zscore", "zscore", tables.get("zscore", {}))
        scores = self._step("zscore", "zscore", options, {}, self.output / "scores.h5ad")
        steps = [scores, *self._analysis("", scores.output, later, tables.get("contrast", {}))]
        self._protect_inputs(steps)
        return steps

    def _later_options(self, prefix: str, tables: Mapping[str, Any]) -> dict[str, Options]:
        """Those of `embed`, `fit` and `evaluate`."""
        for name in tables:
            if name not in COMMANDS:
                raise self.config.error(
                    "", f"{name!r} is not one of its tables. {advice_on(str(name), [*COMMANDS])}"
                )
        return {
            command: self.config.options(prefix + command, command, tables.get(command, {}))
            for command in ("embed", "fit", "evaluate")
        }

    def _analysis(
        self, prefix: str, scores: Path, options: dict[str, Options], contrasts: Any
    ) -> Iterator[Step]:
        """From one file of scores to its report, and then to those of its contrasts."""
        folder, read = scores.parent, {"scores": scores}

        def later(command: str, handed: dict[str, Path], output: Path) -> Step:
            return self._step(prefix + command, command, options[command], handed, output)

        embedding, fit = folder / "embedding.h5ad", folder / "fit.h5ad"
        if options["embed"]:
            if options["fit"].get("embedding"):
                raise self.config.error(
                    prefix + "fit", f"remove either embedding, or the table [{prefix}embed]."
                )
            yield later("embed", read, embedding)
        yield later("fit", read | {"embedding": embedding} if options["embed"] else read, fit)
        yield later("evaluate", read | {"fits": fit}, folder)

        for name, given in self._named(prefix + "contrast", contrasts).items():
            table = f"{prefix}contrast.{name}"
            inner = {key: own for key, own in given.items() if key in COMMANDS[1:]}
            question = {key: own for key, own in given.items() if key not in inner}
            output = folder / "contrasts" / name / "scores.h5ad"
            asked = self.config.options(table, "contrast", question)
            yield self._step(table, "contrast", asked, read, output)
            own = self._later_options(f"{table}.", inner)
            # A contrast has other rows than the scores, so it inherits no embedding.
            own["fit"] = options["fit"] | {"embedding": []} | own["fit"]
            own["evaluate"] = options["evaluate"] | own["evaluate"]
            yield from self._analysis(f"{table}.", output, own, inner.get("contrast", {}))

    def _named(self, table: str, contrasts: Any) -> Mapping[str, Mapping[str, Any]]:
        if not isinstance(contrasts, Mapping) or not all(
            isinstance(own, Mapping) and re.fullmatch(r"\w[\w+-]*", str(name))
            for name, own in contrasts.items()
        ):
            raise self.config.error(
                table,
                f"give each contrast a table of its own, such as [{table}.by_dose]. The name, of "
                "letters, digits, _ and -, will be that of its folder.",
            )
        return contrasts

    def _step(
        self, name: str, command: str, given: Options, handed: dict[str, Path], output: Path
    ) -> Step:
        known = parameters(command)
        files = {key: [str(path)] for key, path in (handed | {"output": output}).items()}
        words = list(self._words(name, known, given | files | self.machine))
        try:
            parsed = parser(command).make_context(command, list(words))
        except typer.BadParameter as error:
            raise self.config.error(name, error.format_message()) from None
        options, inputs = {}, dict[str, Path]()
        for key in (own for own in known if own not in {*files, *MACHINE}):
            options[key] = parsed.params[known[key].name]
            if paths := self.config.files(known[key], given.get(key, [])):
                # Their names and order count too: `@file` and the sample sheets go by them.
                options[key], inputs = list(paths), inputs | paths
        line = shlex.join(["signwise", command, *words])
        return Step(name, line, parsed, options, inputs, handed, output)

    def _words(self, name: str, known: dict[str, Any], given: Options) -> Iterator[str]:
        for key, parameter in known.items():
            value = given.get(key, [])
            if isinstance(value, bool):
                yield from parameter.opts if value else parameter.secondary_opts
            elif parameter.required and not value:
                raise self.config.error(name, f"{key} is missing. {parameter.help}")
            elif parameter.param_type_name == "argument":
                yield from ("./" * text.startswith("-") + text for text in value)
            else:
                yield from (word for text in value for word in (parameter.opts[-1], text))

    def _protect_inputs(self, steps: list[Step]) -> None:
        """Each command guards only its own inputs, and could replace those of another."""
        folders = {step.output.resolve() for step in steps if step.is_report}
        for step in steps:
            for path in step.inputs.values():
                if path.resolve().parent in folders:
                    raise self.config.error(
                        step.name,
                        f"{path} lies in the output folder, where a result could replace it. "
                        f"Choose another output, such as {self.output / 'out'}.",
                    )
