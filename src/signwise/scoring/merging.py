"""`merge`: the scores of separate jobs, or of several platforms, as one file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, as_list, as_text, condition_id, natural_order
from signwise.io.sources import Source, source_name
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import (
    CONTROL_LEVELS,
    CONTROL_SET_COLUMN,
    CONTROL_SETS,
    EFFECTS,
    LEVEL,
    PLATE_MAP,
    ROW_COLUMNS,
    SHAM_COLUMN,
    Scores,
    row_names,
)
from signwise.io.stored.scores_header import ScoresHeader, ScoresOptions
from signwise.io.stored.suspects import IMPUTED
from signwise.io.stored.tables import StoredTable
from signwise.io.stored.unscored import Unscored, header_entry, read_unscored
from signwise.runtime.messages import (
    InputError,
    counted,
    flag,
    inform,
    listing,
    step,
    storing_warnings,
    warn,
)
from signwise.runtime.resources import require_memory
from signwise.scoring.design.labels.units import are_units, mixed_units

if TYPE_CHECKING:
    from anndata import AnnData


PLATFORM_COLUMN = "platform"
# Jobs differ in the part of a screen that they take. Every other option changes what z means.
_MAY_DIFFER = {"where", "genes", "top_genes", "metadata"}
_MAY_DIFFER |= {"replicate", "replicate_pattern", "unit_column", "unpaired"}
_MAY_DIFFER |= {"value_column", "block"}
# What a file means that was stored before these options existed.
_UNRECORDED: dict[str, Any] = {"pseudobulk": False, "log": False, "centre": False, "ct": False}
_UNRECORDED |= {"well": [], "covariate": []}
_KEYS = ["replicate_id", "condition_id"]


@storing_warnings
def merge(inputs: Sequence[Source], *, platform: Sequence[str] = ()) -> AnnData:
    """Join scores by condition, replicate and gene. No two inputs may score the same triple.

    Jobs that share their controls may hold the same sham, and then the first is kept.

    Args:
        inputs: Results of `zscore`, or their files. They are never changed.
        platform: The name of each input's platform, in the same order. It becomes a context of that
            input's conditions, and inputs of different platforms may have been scored with
            different options. By default, all the inputs must have been scored alike.

    Returns:
        Scores, as from `zscore`, with NaN for a gene that a row's input did not measure.

    Raises:
        InputError: If two inputs overlap, or were scored with conflicting options.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=4, genes=50)
        >>> design = dict(treatment=["drug", "dose"], control="DMSO", replicate="replicate")
        >>> first = signwise.zscore(screen, where="replicate=rep1", **design)
        >>> second = signwise.zscore(screen, where="replicate=rep2", **design)
        >>> signwise.merge([first, second]).shape
        (16, 50)
    """
    sources, platforms = as_list(inputs), [as_text(name) for name in as_list(platform)]
    if not sources:
        raise InputError("There is nothing to merge. Pass at least one scores file.")
    if platforms and len(platforms) != len(sources):
        raise InputError(
            f"There are {len(sources)} inputs and {len(platforms)} platform names. Give one "
            f"{flag('platform')} for each input, in the same order."
        )
    parts = [Scores.open(source) for source in sources]
    for i, (part, source) in enumerate(zip(parts, sources, strict=True), 1):
        part.name = source_name(source, f"input {i}")
        if part.contrast:
            raise InputError(
                f"{part.name} holds contrasts. Merge the scores of {step('zscore')}, and then run "
                f"{step('contrast')} on the result."
            )
    _check_options(parts, platforms or [""] * len(parts))
    contexts = list(dict.fromkeys(column for part in parts for column in part.context_columns))
    tables = [_with_control_sets(part) for part in parts]
    if platforms:
        contexts.append(PLATFORM_COLUMN)
        for part, table, name in zip(parts, tables, platforms, strict=True):
            _add_platform(part, table, name, [*part.treatment_columns, *contexts])
    per_row = list(dict.fromkeys(c for part in parts for c in part.header.get("row_columns", [])))
    obs, rows, dropped = _join_rows(parts, tables, per_row)
    result = _join_values(parts, obs, rows)
    _join_control_sets(parts, tables, result)
    if maps := [part.data.uns[PLATE_MAP] for part in parts if PLATE_MAP in part.data.uns]:
        wells = pd.concat(maps).drop_duplicates(["plate", "row", "column", "condition_id"])
        result.uns[PLATE_MAP] = _with_labels(wells.reset_index(drop=True).rename(index=str))
    imputed = [part.data.uns.get(IMPUTED) for part in parts]
    if any(imputed) or None not in imputed:
        result.uns[IMPUTED] = any(imputed)
    varying = [*(c for part in parts for c in part.header.get("varying_columns", [])), *dropped]
    varying = [column for column in dict.fromkeys(varying) if column not in obs]
    stamp(result, "scores", _joined_header(parts, platforms, contexts, per_row, varying))
    return result.to_anndata()


def _joined_header(
    parts: list[Scores],
    platforms: list[str],
    contexts: list[str],
    per_row: list[str],
    varying: list[str],
) -> ScoresHeader:
    options = [_UNRECORDED | part.header["options"] for part in parts]
    shared = {k: v for k, v in options[0].items() if all(own.get(k) == v for own in options)}
    chosen_in = {replicate for p in parts for replicate in p.header.get("genes_chosen_in", [])}
    unscored = [
        Unscored(labels | ({PLATFORM_COLUMN: platforms[i]} if platforms else {}), reason)
        for i, part in enumerate(parts)
        for labels, reason in read_unscored(part.header).values()
    ]
    return ScoresHeader(
        options=cast(ScoresOptions, {"method": "mixed", **shared, "platform": platforms or None}),
        inputs={
            "files": [part.name for part in parts],
            "fingerprints": [part.fingerprint(part.replicates) for part in parts],
            "commands": [part.header["command"] for part in parts if "command" in part.header],
        },
        treatment_columns=parts[0].treatment_columns,
        context_columns=contexts,
        row_columns=per_row,
        varying_columns=varying,
        genes_chosen_in=sorted(chosen_in),
        size_genes=parts[0].header.get("size_genes") if "size_genes" in shared else None,
        slopes_learnt_in=min(
            (own for p in parts if (own := p.header.get("slopes_learnt_in"))), default=None
        ),
        fractional_counts=any(part.header.get("fractional_counts") for part in parts) or None,
        unscored=header_entry(unscored, [*parts[0].treatment_columns, *contexts]),
        genes_chosen_by_z_in=sorted({own for part in parts for own in part.genes_chosen_by_z_in}),
        warnings=[text for part in parts for text in part.header.get("warnings", [])],
    )


def _join_values(parts: list[Scores], obs: pd.DataFrame, rows: list[np.ndarray]) -> StoredTable:
    """A layer that an input lacks is NaN for that input's scores."""
    var = _join_genes(parts)
    layers = sorted({name for part in parts for name in part.data.layers if name})
    require_memory(
        4 * len(obs) * len(var) * (1 + len(layers)) + 12 * max(p.data.X.size for p in parts),
        None,
        task=f"Merging {counted(len(obs), 'row')} of {counted(len(var), 'gene')}",
        advice=f"score fewer genes ({flag('genes')})",
    )
    z, *others = (np.full((len(obs), len(var)), np.nan, np.float32) for _ in [None, *layers])
    result = StoredTable(z, obs, var, dict(zip(layers, others, strict=True)))
    for i, (part, own) in enumerate(zip(parts, rows, strict=True)):
        place = np.ix_(own, var.index.get_indexer(part.var.index))
        earlier, fresh = z[place], ~np.isnan(part.data.X)
        fresh &= np.isnan(earlier) | ~_are_shams(obs)[own, None]
        if (overlap := fresh & ~np.isnan(earlier)).any():
            _refuse_overlap(parts[: i + 1], rows, overlap)
        z[place] = np.where(fresh, part.data.X, earlier)
        for name in filter(None, part.data.layers):
            layer = result.layers[name]
            # A gene that only the treated side has is without a score, and has a level.
            is_wanted = (
                fresh | (np.isnan(earlier) & np.isnan(layer[place])) if name == LEVEL else fresh
            )
            layer[place] = np.where(is_wanted, part.data.layers[name], layer[place])
    for name in sorted(set(EFFECTS).intersection(layers)):
        if lacking := [part.name for part in parts if name not in part.data.layers]:
            warn(
                f"The effect size {name!r} is NaN for the scores of {listing(lacking)}, which lack "
                "that layer. Counts get fold changes, and other values differences; scores with "
                f"neither get one when {step('zscore')} is run again."
            )
    return result


def _join_control_sets(
    parts: list[Scores], tables: list[pd.DataFrame], result: StoredTable
) -> None:
    """The controls' levels, under the names that their sets have in `tables`."""
    stored = {}
    for part, table in zip(parts, tables, strict=True):
        if CONTROL_SETS in part.data.uns and CONTROL_SET_COLUMN in part.data.obs:
            renamed = dict(
                zip(part.data.obs[CONTROL_SET_COLUMN], table[CONTROL_SET_COLUMN], strict=True)
            )
            stored[part] = part.data.uns[CONTROL_SETS].rename(index=renamed)
    if not stored:
        return
    sets = result.uns[CONTROL_SETS] = (
        pd.concat(stored.values()).groupby(level=0, sort=False).first()
    )
    for part, own in stored.items():
        place = np.ix_(
            result.var.index.get_indexer(part.var.index), sets.index.get_indexer(own.index)
        )
        for name in CONTROL_LEVELS:
            empty = np.full((len(result.var), len(sets)), np.nan, np.float32)
            joined = result.varm.setdefault(name, empty)
            joined[place] = np.where(np.isnan(joined[place]), part.data.varm[name], joined[place])


def _with_control_sets(part: Scores) -> pd.DataFrame:
    """Its rows. Where no control sets are stored, those of one replicate, context and batch."""
    table = part.data.obs.copy()
    if CONTROL_SET_COLUMN not in table:
        matched = ["replicate_id", *part.context_columns, *part.header.get("row_columns", [])]
        table[CONTROL_SET_COLUMN] = _joined(table, matched)
    return table


def _joined(table: pd.DataFrame, columns: list[str]) -> list[str]:
    labels = table.reindex(columns=columns).astype(object).itertuples(index=False)
    return [
        condition_id(["" if pd.isna(value) else as_text(value) for value in row]) for row in labels
    ]


def _check_options(parts: list[Scores], platforms: list[str]) -> None:
    first_of: dict[str, Scores] = {}
    for part, platform in zip(parts, platforms, strict=True):
        if part.treatment_columns != parts[0].treatment_columns:
            raise InputError(
                f"{part.name} has the treatment columns {listing(part.treatment_columns)}, and "
                f"{parts[0].name} has {listing(parts[0].treatment_columns)}. Score them alike."
            )
        first = first_of.setdefault(platform, part)
        ours, theirs = (
            {**_UNRECORDED, **scores.header["options"], "context": scores.context_columns}
            for scores in (first, part)
        )
        conflicts = [
            f"{flag(key)} is {ours.get(key)!r} and {theirs.get(key)!r}"
            for key in sorted({*ours, *theirs} - _MAY_DIFFER)
            if ours.get(key) != theirs.get(key)
        ]
        if conflicts:
            raise InputError(
                f"{first.name} and {part.name} were scored with conflicting options: "
                f"{'; '.join(conflicts)}. Score them alike or, if they come from different "
                f"platforms, name each with {flag('platform')}."
            )


def _add_platform(part: Scores, table: pd.DataFrame, name: str, columns: list[str]) -> None:
    if PLATFORM_COLUMN in (*part.treatment_columns, *part.context_columns):
        raise InputError(
            f"{part.name} has a {PLATFORM_COLUMN!r} already. Merge without {flag('platform')}."
        )
    table[PLATFORM_COLUMN] = name
    table["condition_id"] = _joined(table, columns)
    table[CONTROL_SET_COLUMN] = _joined(table, [CONTROL_SET_COLUMN, PLATFORM_COLUMN])


def _join_rows(
    parts: list[Scores], tables: list[pd.DataFrame], per_row: list[str]
) -> tuple[pd.DataFrame, list[np.ndarray], list[str]]:
    """The distinct rows in `zscore`'s order, where each input's rows went, and the columns that
    were dropped because they vary inside a condition."""
    plain = [t.astype(dict.fromkeys(t.select_dtypes("category"), object)) for t in tables]
    stacked = pd.concat(plain, ignore_index=True)
    keys = list(zip(*(stacked[key] for key in _KEYS), strict=True))
    ordered = sorted(set(keys), key=lambda key: tuple(map(natural_order, key)))
    position = {key: i for i, key in enumerate(ordered)}
    row = np.array([position[key] for key in keys])
    clash = stacked.groupby(row)["n_treated"].transform("nunique") > 1
    if (clash := clash & ~_are_shams(stacked)).any():
        files = np.repeat([part.name for part in parts], [len(table) for table in tables])
        first = row[clash.argmax()]
        raise InputError(
            f"{listing(files[row == first])} overlap: they score {ordered[first][1]!r} in "
            f"replicate {ordered[first][0]!r} from different samples. Score those files in one "
            f"job, with {flag('batch')} if they are plates."
        )
    dropped = []
    for column in stacked.columns.difference([*ROW_COLUMNS, *per_row]):
        grouped = stacked[column].groupby(stacked["condition_id"])
        if (grouped.nunique() > 1).any():
            dropped.append(column)
        else:
            stacked[column] = grouped.transform("first")
    for column in dropped:
        labels = list(as_labels(stacked[column]).categories)
        if are_units(column, labels):
            warn(mixed_units(listing(part.name for part in parts), column, labels))
    if dropped:
        inform(f"Dropped {listing(dropped)}: not constant inside a condition.")
    obs = stacked.drop(columns=dropped).iloc[np.unique(row, return_index=True)[1]].infer_objects()
    if SHAM_COLUMN in obs:
        obs[SHAM_COLUMN] = _are_shams(obs)
    rows = np.split(row, np.cumsum([*map(len, tables)])[:-1])
    return _with_labels(obs).set_axis(row_names(obs)), rows, dropped


def _are_shams(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows.reindex(columns=[SHAM_COLUMN])[SHAM_COLUMN].isin([True]))


def _join_genes(parts: list[Scores]) -> pd.DataFrame:
    var = pd.concat([part.var for part in parts])
    return _with_labels(var[~var.index.duplicated()])


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, Any] = {
        name: column if pd.api.types.is_numeric_dtype(column) else as_labels(column)
        for name, column in table.items()
    }
    return pd.DataFrame(columns, index=table.index.astype(object))


def _refuse_overlap(parts: list[Scores], rows: list[np.ndarray], overlap: np.ndarray) -> None:
    *earlier, part = parts
    row, gene = np.unravel_index(overlap.argmax(), overlap.shape)
    name, merged_row = part.var.index[gene], rows[len(earlier)][row]
    other = next(
        p
        for p, own in zip(earlier, rows, strict=False)
        if merged_row in own and name in p.var.index
    )
    replicate, condition = part.data.obs[_KEYS].iloc[row]
    raise InputError(
        f"{other.name} and {part.name} overlap in {counted(int(overlap.sum()), 'score')}, such as "
        f"{name!r} for {condition!r} in replicate {replicate!r}. Give each job its own replicates, "
        f"contexts or genes; plates that share a condition belong in one job, with {flag('batch')}."
    )
