"""The page's tables, other than those of one condition or one gene. listing.js draws them all.

To add one, give `further_sections` an entry: the page then has its section and its link.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.inputs.samples import sample_unit
from signwise.io.labels import as_labels, label_texts
from signwise.report.headlines import by_gene_sentence, gene_sets_sentence
from signwise.report.page.payload import rounded, short_label, short_labels
from signwise.report.tables.derived import Tables
from signwise.report.tables.on_target import on_target_sentence
from signwise.report.view import OPPOSED, View
from signwise.runtime.messages import counted, flag, listing

MOST_UNPLOTTED = 2000
# A further table is cut to about this size.
_MOST_BYTES, _MOST_ROWS = 800_000, 20_000
# Every condition is listed, and with more than this their top genes would fill the page.
_MOST_WITH_TOP_GENES = 20_000
_Q_VALUE = "q\u2011value"  # With a hyphen at which no line breaks.
CALL_TEXTS = {"up": "▲ called up", "down": "▼ called down", "": "not called"}
UNCERTAINTY_TITLES = {
    "ci_low": "95% interval from",
    "ci_high": "to",
    "q_value": _Q_VALUE,
    "t": "t",
}
Listing = dict[str, Any]


class Section(NamedTuple):
    """A part of the page that is a paragraph and a table. `file` holds all of that table."""

    id: str
    link: str
    heading: str
    text: str
    file: str
    listing: Listing


def as_listing(view: View, table: pd.DataFrame, titles: dict[str, str]) -> Listing:
    """The columns that `titles` names, in that order. One without a title is not shown.

    The conditions in `condition_id` and the genes in `feature` become their positions, and so
    links. One that has no plot stays text. Any `note` stands under its row.
    """
    columns = []
    for name, title in titles.items():
        own, entry = table[name], dict[str, Any](name=name, title=title)
        if name in ("condition_id", "feature"):
            kind, known = (
                ("gene", view.genes) if name == "feature" else ("condition", view.conditions)
            )
            texts = table.get("shown", own) if kind == "condition" else own
            places = zip(known.get_indexer(own).tolist(), texts, strict=True)
            entry |= {"kind": kind, "values": [short_label(t) if i < 0 else i for i, t in places]}
        elif own.dtype.kind in "iu":
            values = [None if pd.isna(count) else int(count) for count in own]
            entry |= {"kind": "count", "values": values}
        elif own.dtype.kind == "f":
            entry |= {"kind": "number", "values": rounded(own)}
        else:
            codes, found = pd.factorize(label_texts(as_labels(own)))
            labels = list(found) if name == "note" else short_labels(found)
            kind = "prose" if name.startswith(("top_", "gene_set", "basis")) else "text"
            entry |= {"kind": kind, "values": codes.tolist(), "labels": labels}
        columns.append(entry)
    return {"columns": columns, "held": len(table), "of": len(table)}


def _cut_to_fit(view: View, table: pd.DataFrame, titles: dict[str, str]) -> Listing:
    rows = min(len(table), _MOST_ROWS)
    while (size := len(json.dumps(own := as_listing(view, table[:rows], titles)))) > _MOST_BYTES:
        rows = int(0.95 * rows * _MOST_BYTES / size)
    return own | {"of": len(table)}


def conditions_listing(tables: Tables, view: View) -> Listing:
    """The real conditions, each sham after those that have as many calls, and then the unscored."""
    table, scores, unit = tables.condition_table, tables.scores, sample_unit(tables.scores)
    real, calls = np.flatnonzero(~scores.is_sham), (table["n_up"] + table["n_down"]).to_numpy()
    shams = np.flatnonzero(scores.is_sham)
    shams = shams[np.argsort(-calls[shams], kind="stable")[:MOST_UNPLOTTED]]
    order = np.concatenate([real[view.condition_order], shams])
    if tables.activity is not None:
        # Without calls, it is the test of the whole condition that tells the two kinds apart.
        p_value = np.where(calls[order], 0, tables.activity.p_value[order])
        order = order[np.argsort(p_value, kind="stable")]
    order = order[np.argsort(-calls[order], kind="stable")]
    lost = np.arange(len(scores.conditions), len(table))[:MOST_UNPLOTTED]
    table = table.iloc[np.concatenate([order, lost])]
    # A column of the user's may have the name of one that only some fits give.
    tested = {"q_value": _Q_VALUE, "p_value": ""} if tables.activity else {}
    titles = {
        "condition_id": "Condition",
        "verdict": "Result",
        "n_up": "Up",
        "n_down": "Down",
        **tested,
        **({"by": short_label(tables.subsets.column)} if tables.subsets else {}),
        "top_up": "Top genes up",
        "top_down": "Top genes down",
        f"n_{unit}": unit.capitalize(),
        "n_replicates": "Replicates",
        "depth_ratio": "Depth ratio",
        "well_quality": "Profile weight",
        "note": "",
    }
    ids, counts = table["condition_id"], ["n_up", "n_down", f"n_{unit}", "n_replicates"]
    table = table.assign(
        shown=ids.map(tables.naming.shown) if tables.naming else ids,
        by=ids.map(_by_labels(tables)) if tables.subsets else "",
        **{own: table[own].astype("Int64").mask(table.index.isin(lost)) for own in counts},
    )
    optional = ("top_up", "top_down", "depth_ratio", "well_quality")
    empty = [own for own in optional if (table[own].isna() | (table[own] == "")).all()]
    empty += ["top_up", "top_down"] * (len(table) > _MOST_WITH_TOP_GENES)
    return as_listing(view, table, {n: title for n, title in titles.items() if n not in empty})


def _by_labels(tables: Tables) -> pd.Series:
    assert tables.subsets, "The callers check that `by` was given."
    column = tables.scores.condition_column(tables.subsets.column, flag("by"))
    return pd.Series(label_texts(as_labels(column)), column.index)


def groups_listing(tables: Tables, view: View) -> Listing:
    """The calls of the whole screen, added up for each label of `by`."""
    labels = _by_labels(tables)[view.conditions]
    table = view.results.obs[["n_up", "n_down"]].assign(size=1, responds=view.responds, by=labels)
    table = table[labels != ""].groupby("by", sort=False).sum().reset_index()
    table = table.iloc[np.argsort(-table["n_up"] - table["n_down"], kind="stable")]
    responds = "Active" if tables.activity else "With calls"
    titles = {"by": "Label", "size": "Conditions", "responds": responds}
    return _cut_to_fit(view, table, titles | {"n_up": "Up", "n_down": "Down"})


def further_sections(tables: Tables, view: View) -> Iterator[Section]:
    """A section for each of the optional tables that the evaluation has."""

    def section(name: str, link: str, heading: str, text: str, *given: Any) -> Section:
        found = _cut_to_fit(view, *given)
        return Section(name.replace("_", "-"), link, heading, text, f"{name}.tsv", found)

    def calls(table: pd.DataFrame, what: dict[str, str], more: dict[str, str]) -> tuple[Any, ...]:
        """A table of calls, with the columns that all of them have."""
        effect, call = table[view.header["effects"]].max(axis=1), table["direction"].map(CALL_TEXTS)
        opposed = table["direction"] == np.where(effect > 0, "down", "up")
        note = pd.Series(OPPOSED, table.index).where(opposed, "")
        if "feature" in what:
            call, note = call.where(table["direction"] != "", table["status"]), note + table["note"]
        titles = {"condition_id": "Condition", **what, "call": "Call", "effect": view.effect_title}
        table = table.assign(call=call, effect=effect, note=note)
        return table, titles | UNCERTAINTY_TITLES | more | {"note": ""}

    if (table := tables.on_off) is not None:
        titles = {"condition_id": "Condition", "feature": "Gene", "direction": "Switched"}
        titles |= {"q_value": _Q_VALUE, "n_one_sided": "Replicates that show it"}
        titles |= {"n_replicates": "of", "level": "Level where it is seen"}
        text = (
            f"In {counted(len(table), 'pair')} of a condition and a gene, only the treated samples "
            "have a value (on), or only the controls (off). Such a gene has no effect size, and so "
            "is not among the calls. Faint genes also go missing by chance, which a low q-value "
            "makes unlikely."
        )
        table = table.assign(feature=table["gene"])
        yield section(
            "on_off", "On or off", "Which genes were switched on or off?", text, table, titles
        )
    if (table := tables.by_gene) is not None:
        text = (
            f"{by_gene_sentence(tables)} One strong guide can carry a gene, so see how many of its "
            "guides are called themselves. Elsewhere on this page, each guide counts as a gene."
        )
        more = {"n_guides": "Guides", "n_up": "Guides up", "n_down": "Guides down"}
        given = calls(table, {"gene": "Gene"}, more)
        yield section("by_gene", "By gene", "Which genes do the guides point to?", text, *given)
    if (table := tables.gene_sets) is not None:
        text = (
            f"{gene_sets_sentence(tables.summary)} A call says that the set's genes move on "
            "average, and not that they move more than other genes do."
        )
        more = {"n_genes": "Genes", "top_genes": "Strongest genes"}
        given = calls(table, {"gene_set": "Gene set"}, more)
        yield section("gene_sets", "Gene sets", "Which gene sets moved?", text, *given)
    if (table := tables.on_target) is not None:
        text = f"{on_target_sentence(table)} A knockout can work without lowering its target's RNA."
        if len(absent := table["target_gene"][table["gene"] == ""].unique()):
            text += f" Not among the measured genes: {listing(absent, 20)}."
        table = table.assign(feature=table["gene"], rank=table["rank"].astype("Int64"))
        given = calls(
            table[table["gene"] != ""], {"feature": "Gene"}, {"rank": "Rank among its genes"}
        )
        yield section(
            "on_target", "On target", "Did each condition hit its own target?", text, *given
        )
