"""Fills the template of the report."""

import base64
import re
from importlib import resources
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np

from signwise.calling.catalogue import RULES, rules_using_limits
from signwise.calling.checks.shams import possible_shams
from signwise.calling.effects.sizes import MEAN_Z, effect_names
from signwise.calling.inputs.estimators import RAW
from signwise.calling.summary.statements import percent
from signwise.io.stored.fit_header import FitHeader
from signwise.io.stored.scores import Scores
from signwise.report import provenance
from signwise.report.headlines import arms_sentence, overview
from signwise.report.methods import text as methods
from signwise.report.methods.models import fallback_sentence, model_labels
from signwise.report.page.listings import MOST_UNPLOTTED, further_sections
from signwise.report.page.payload import pair_payload, short_label
from signwise.report.page.script_data import MOST_CURVES, script_data
from signwise.report.tables.conditions import LOW_WEIGHT
from signwise.report.tables.derived import Tables
from signwise.report.view import View

# With the page's text and the CSEP figure, this keeps the file under 15 MB.
LIBRARY_AND_DATA_BYTES = 14_400_000
_LEAST_PAIR_BYTES = 500_000
_SCRIPTS = (
    *("data", "address", "words", "listing", "picker", "charts"),
    *("condition", "gene", "alike", "doses", "checks", "report"),
)
# What stands for an input that was passed in memory.
_NO_FILE = re.compile(r"input \d+|AnnData \w+")
# The tables of replicates and of an embedding's blocks show this many rows at most.
_MOST_ROWS = 30
_COMPACT: dict[str, Any] = {"separators": (",", ":"), "allow_nan": False}


def render(tables: Tables, csep_svg: bytes, command: str | None) -> str:
    """The whole page, given the CSEP figure and the command line to record, if there was one."""
    summary, scores, first = tables.summary, tables.scores, tables.fits[0]
    view = View(tables.pairs)
    library = (resources.files("plotly") / "package_data/plotly.min.js").read_text("utf-8")
    sections, screen = list(further_sections(tables, view)), _screen_files(scores)
    for_scripts = script_data(tables, view, sections)
    for_scripts["screen"] = screen[0].partition(".")[0] if screen else ""
    data = jinja2.utils.htmlsafe_json_dumps(for_scripts, **_COMPACT)
    # Whatever is thinned, each gene has up to three numbers of 4 bytes, which base64 makes 16.
    room = LIBRARY_AND_DATA_BYTES - len(library.encode()) - len(data) - 16 * len(view.genes)
    pairs, thinned = pair_payload(view, max(room, _LEAST_PAIR_BYTES))
    paragraph = methods.paragraph(tables)
    return (
        _environment()
        .get_template("report.html")
        .render(
            style=_asset("report.css"),
            library=library,
            script="\n".join(_asset(f"{name}.js") for name in _SCRIPTS),
            data=data,
            pairs=pairs,
            thinned=thinned,
            view=view,
            summary=summary,
            screen=screen,
            sections=sections,
            plates=for_scripts["plates"],
            headline=overview(summary, tables.n_responding),
            tested=tables.activity is not None,
            ups=int((tables.discoveries["direction"] == "up").sum()),
            verdicts=view.results.obs["verdict"].value_counts().to_dict(),
            warnings=tables.warnings,
            fallback=fallback_sentence(tables),
            lacks_effects=effect_names(scores) == [MEAN_Z],
            possible_shams=possible_shams(scores),
            unscored=len(scores.unscored),
            most_unplotted=MOST_UNPLOTTED,
            arms=arms_sentence(tables),
            most_curves=MOST_CURVES,
            rules={name: RULES[name] for name in summary["estimators"][RAW]["rules"]},
            rules_using_limits=rules_using_limits(),
            models=model_labels(tables),
            csep=base64.b64encode(csep_svg).decode(),
            agreement=tables.agreement.head(_MOST_ROWS).to_dict("records"),
            weights=_profile_weights(tables),
            low_weight=LOW_WEIGHT,
            fit=first.details,
            blocks=_blocks(first.details),
            methods=paragraph,
            references=methods.references(paragraph),
            options=provenance.options(tables),
            commands=provenance.commands(tables, command),
            versions=provenance.versions(tables),
        )
    )


def _screen_files(scores: Scores) -> list[str]:
    """The names of the files that were scored, or else of the scores' own; none from memory."""
    for names in (scores.header.get("inputs", {}).get("files", []), [scores.name]):
        if found := [PurePath(own).name for own in names if not _NO_FILE.fullmatch(own)]:
            return found
    return []


def _asset(name: str) -> str:
    folder = resources.files("signwise.report.page") / "templates"
    return (folder / name).read_text("utf-8")


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "count": "{:,}".format, "label": short_label}
    return environment


def _profile_weights(tables: Tables) -> dict[str, Any] | None:
    """How many profiles got a low weight, of how many, and the lightest. None without weights."""
    first = tables.fits[0]
    if first.profile_weight is None:
        return None
    weights = first.profile_weight
    condition, replicate = np.nonzero(weights < LOW_WEIGHT)
    order = np.argsort(weights[condition, replicate], kind="stable")[:10]
    names, train = tables.scores.conditions.index, first.details["train_replicates"]
    names = names.map(tables.naming.shown) if tables.naming else names
    rows = [
        (names[c], train[r], weights[c, r])
        for c, r in zip(condition[order], replicate[order], strict=True)
    ]
    return {"count": len(condition), "of": int(np.isfinite(weights).sum()), "lightest": rows}


def _blocks(details: FitHeader) -> list[dict[str, Any]]:
    """The fit's test of whether each block of the embedding helps."""
    test = details.get("embedding_test")
    return [] if test is None else test.head(_MOST_ROWS).to_dict("records")
