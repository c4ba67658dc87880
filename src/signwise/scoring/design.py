"""Groups of samples and the controls that each is compared with.

A stratum is one replicate, context and batch: controls are matched inside it. A group is the
controls, or one condition, in one stratum. A row of the scores pools a condition's groups over
the batches of one replicate.
"""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.errors import InputError, counted, listing
from signwise.io.labels import condition_id, label_texts, natural_order
from signwise.scoring.options import ScoreOptions
from signwise.scoring.roles import Roles, combine

logger = logging.getLogger(__name__)

# A median absolute deviation needs this many wells to mean anything.
_LEAST_REFERENCE_WELLS = 3


@dataclass
class Design:
    """Groups 0 to `strata` - 1 are the controls. The others follow by row, then stratum."""

    group: np.ndarray  # of each sample, or -1
    size: np.ndarray  # of each group
    stratum: np.ndarray  # of each group
    row: np.ndarray  # of each group, or -1 for controls
    strata: int
    rows: pd.DataFrame  # condition_id, replicate_id, n_treated, n_control, and an example sample
    pool: np.ndarray  # of each stratum: its replicate and context, whatever the batch
    stratum_names: list[str]


def build_design(name: str, roles: Roles, options: ScoreOptions) -> tuple[Design, list[str]]:
    """Group the used samples, leaving out what cannot be scored. Also returns the warnings."""
    _refuse_sample_ids(name, roles, options)
    matched = {"replicate": roles.replicate, **roles.context, **roles.batch}
    stratum, stratum_example = _sorted_combinations(list(matched.values()), roles.used)
    treated = roles.used & ~roles.is_control
    if not treated.any():
        raise InputError(
            f"{name} has no treated {options.unit}s left{_reasons(roles)}. Check --treatment, "
            "--control and --where."
        )
    in_reference = roles.is_control if options.reference == "controls" else roles.used
    reference = np.bincount(stratum[roles.used & in_reference], minlength=len(stratum_example))
    warnings: list[str] = []
    if options.method != "precomputed":
        lacking = reference < (_LEAST_REFERENCE_WELLS if options.method == "robust" else 1)
        lacking &= np.bincount(stratum[treated], minlength=len(lacking)) > 0
        if lacking.any():
            warnings.append(
                _without_reference(name, matched, stratum_example, lacking, roles, options)
            )
            treated &= ~lacking[stratum]

    conditions = [*roles.treatment.values(), *roles.context.values()]
    row, row_example = combine([c.codes for c in (roles.replicate, *conditions)], treated)
    rows = _describe_rows(roles, row_example)
    group, group_example = combine([row, stratum], treated)
    group_row, group_stratum = row[group_example], stratum[group_example]
    controls = np.bincount(stratum[roles.used & roles.is_control], minlength=len(reference))
    rows["n_treated"] = np.bincount(row[treated])
    rows["n_control"] = np.bincount(group_row, controls[group_stratum]).astype(np.int64)
    small = rows["n_treated"] < options.least_samples
    if options.cells:
        small |= rows["n_control"] < options.min_cells
    if small.any():
        warnings.append(_too_small(name, rows, small.to_numpy(), options))
    rows = rows.loc[sorted(rows.index[~small], key=_row_order(rows).__getitem__)]

    new_row = np.full(len(small), -1)
    new_row[rows.index] = np.arange(len(rows))
    order = np.lexsort((group_stratum, new_row[group_row]))
    order = order[new_row[group_row[order]] >= 0]
    strata = len(reference)
    new_group = np.full(len(group_example) + 1, -1, np.int32)
    new_group[order] = strata + np.arange(len(order))
    group = np.where(roles.used & roles.is_control, stratum, new_group[group])
    pooled = [c.codes[stratum_example] for c in (roles.replicate, *roles.context.values())]
    design = Design(
        group=group,
        size=np.bincount(group[group >= 0], minlength=strata + len(order)),
        stratum=np.concatenate([np.arange(strata), group_stratum[order]]).astype(np.int32),
        row=np.concatenate([np.full(strata, -1), new_row[group_row[order]]]).astype(np.int32),
        strata=strata,
        rows=rows.reset_index(drop=True),
        pool=combine(pooled, np.ones(strata, bool))[0],
        stratum_names=_joined_labels(list(matched.values()), stratum_example),
    )
    return design, warnings


def report_left_out(roles: Roles, options: ScoreOptions) -> None:
    if total := sum(roles.left_out.values()):
        logger.warning(f"Left out {counted(total, options.unit)}{_reasons(roles)}.")


def _reasons(roles: Roles) -> str:
    reasons = [f"{number:,} with {reason}" for reason, number in roles.left_out.items()]
    return f" ({', '.join(reasons)})" if reasons else ""


def _refuse_sample_ids(name: str, roles: Roles, options: ScoreOptions) -> None:
    """Catch a barcode given as a design column, before it multiplies the genes."""
    for column, labels in {**roles.treatment, **roles.context}.items():
        distinct = len(labels.categories)
        if options.cells and distinct > 100 and distinct > 0.9 * len(labels):
            raise InputError(
                f"{name}: {column!r} has {distinct:,} labels for {len(labels):,} cells, so it "
                "names cells, not treatments. `signwise info` lists the columns that could serve."
            )


def _sorted_combinations(
    columns: list[pd.Categorical], used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Batches are pooled in order of their labels, so the order of the input never shows."""
    codes, example = combine([labels.codes for labels in columns], used)
    keys = list(zip(*(map(natural_order, labels[example]) for labels in columns), strict=True))
    order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
    return np.append(np.argsort(order), -1).astype(np.int32)[codes], example[order]


def _joined_labels(columns: list[pd.Categorical], samples: np.ndarray) -> list[str]:
    texts = [label_texts(labels[samples]) for labels in columns]
    return [condition_id(labels) for labels in zip(*texts, strict=True)]


def _describe_rows(roles: Roles, example: np.ndarray) -> pd.DataFrame:
    columns = [*roles.treatment.values(), *roles.context.values()]
    return pd.DataFrame(
        {
            "condition_id": _joined_labels(columns, example),
            "replicate_id": np.asarray(roles.replicate[example], object),
            "example": example,
        }
    )


def _row_order(rows: pd.DataFrame) -> list[tuple[object, object]]:
    pairs = zip(rows["replicate_id"], rows["condition_id"], strict=True)
    return [(natural_order(replicate), natural_order(name)) for replicate, name in pairs]


def _without_reference(
    name: str,
    matched: dict[str, pd.Categorical],
    example: np.ndarray,
    lacking: np.ndarray,
    roles: Roles,
    options: ScoreOptions,
) -> str:
    """Refuse a replicate or context that lacks a reference; a single batch is only left out."""

    def described(strata: np.ndarray, columns: list[str]) -> str:
        places = dict.fromkeys(
            ", ".join(f"{column} {matched[column][sample]!r}" for column in columns)
            for sample in example[strata]
        )
        more = f"; and {len(places) - 8:,} more" if len(places) > 8 else ""
        return "; ".join(list(places)[:8]) + more

    needed = f"no control {options.unit}s"
    if options.method == "robust":
        kind = "control wells" if options.reference == "controls" else "wells"
        needed = f"fewer than {_LEAST_REFERENCE_WELLS} {kind} for a median and MAD"
    pooled = [column for column in matched if column not in roles.batch]
    everything = np.ones(len(example), bool)
    pool, _ = combine([matched[column].codes[example] for column in pooled], everything)
    hopeless = lacking & (np.bincount(pool, ~lacking)[pool] == 0)
    if hopeless.any():
        raise InputError(
            f"{name} has {needed} in {described(hopeless, pooled)}. Check --control, --replicate "
            "and --context, or choose the other samples with --where."
        )
    return f"Left out the batches with {needed}: {described(lacking, list(matched))}."


def _too_small(name: str, rows: pd.DataFrame, small: np.ndarray, options: ScoreOptions) -> str:
    if small.all():
        raise InputError(
            f"{name}: no condition has {options.min_cells} treated and {options.min_cells} control "
            f"cells in a replicate (the most are {rows['n_treated'].max():,} and "
            f"{rows['n_control'].max():,}). Lower --min-cells, or check --treatment and "
            "--replicate."
        )
    names = sorted(rows["condition_id"][small] + " in " + rows["replicate_id"][small])
    return (
        f"Left out {counted(len(names), 'group')} with fewer than {options.min_cells} treated or "
        f"control cells: {listing(names, 5)}."
    )
