"""`--well`: the trend of every plate, and the table from which a plate map can be drawn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels
from signwise.runtime.blocks.plan import cut
from signwise.runtime.blocks.tiles import Store, Tile
from signwise.runtime.messages import counted, flag, listing, warn
from signwise.runtime.progress import progress
from signwise.runtime.summaries import members_by_label
from signwise.scoring.adjustments.position import FEWEST_TREATED, plate_trend
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.methods.wells.by_well import Read, WellBlock, store_by_well
from signwise.scoring.methods.wells.values import DenseValues, Wells
from signwise.scoring.reading.job import Job

# A value of a plate, with the copies that finding its trend makes.
PLATE_BYTES = 48
# A trend with this much of the noise's variance is worth a warning.
_NOTABLE = 0.02


def plate_trends(
    job: Job, grouping: Grouping, wells: Wells, read: Read, genes: int
) -> tuple[DenseValues, pd.DataFrame]:
    """What is to be subtracted from each well, and a table with a row for each.

    Args:
        job: The run.
        grouping: It has the places.
        wells: The wells.
        read: Gives the values, on the scale on which they are compared.
        genes: Their number.
    """
    places = grouping.places
    assert places, "The caller checks that the wells have places."
    plate, row, column = (own[wells.example] for own in (places.plate, places.row, places.column))
    order = np.lexsort((column, row, plate))
    tiles, _ = store_by_well(job, wells.spans(job, genes), read, order)
    starts = np.append(np.flatnonzero(np.diff(plate[order], prepend=-1)), len(order))
    most = min(job.plan.task_bytes // (PLATE_BYTES * genes), -(-len(order) // job.plan.threads))
    blocks = [WellBlock(tiles, starts[a], starts[b]) for a, b in cut(starts, most)]
    layout = np.column_stack([plate, row, column, wells.stratum, wells.row < 0]).astype(np.int64)
    tasks = (_Plates(own, layout[order[own.start : own.stop]], job.store) for own in blocks)
    trends, found = [], np.empty((len(order), 4), np.float32)
    with progress("Correcting plates", total=len(order)) as advance:
        for block, (tile, summary) in zip(blocks, job.map(_trends, tasks), strict=True):
            trends.append((tile, order[block.start : block.stop]))
            found[trends[-1][1]] = summary
            advance(len(summary))
    rows = grouping.design.rows
    table = pd.DataFrame(
        {
            "plate": as_labels(np.array(places.plate_names, object)[plate]),
            "row": row + 1,
            "column": column + 1,
            "replicate_id": as_labels(grouping.roles.replicate[wells.example]),
            "condition_id": as_labels(np.append(rows["condition_id"], "")[wells.row]),
            "is_control": wells.row < 0,
            **dict(zip(("before", "after", "removed", "untold"), found.T, strict=True)),
        }
    ).iloc[order]
    _warn(job.samples.name, table)
    return DenseValues(trends, len(order), genes), table.reset_index(drop=True).rename(index=str)


def _warn(name: str, table: pd.DataFrame) -> None:
    plates = table.groupby("plate", observed=True)[["is_control", "removed", "untold"]].max()
    if len(small := plates.index[plates["removed"].isna()]):
        warn(
            f"{name}: the place was not corrected on {counted(len(small), 'plate')} "
            f"({listing(small, 3)}) with fewer than {FEWEST_TREATED} treated wells of one "
            "replicate. If those are parts of larger plates, name the whole ones with "
            f"{flag('plate')}."
        )
    if len(untold := plates.index[plates["untold"] > _NOTABLE]):
        warn(
            f"{name}: place and treatment cannot be told apart on {counted(len(untold), 'plate')} "
            f"of {len(plates):,} ({listing(untold, 3)}). The treated wells follow a trend across "
            "the plate, and the controls are too few, or lie too close together, to show whether "
            "it is the plate's. That trend was left in, so calls may come from it. Controls spread "
            "over the plate, or a new layout in each replicate, would tell."
        )
    if len(blind := plates.index[~plates["is_control"] & (plates["removed"] > _NOTABLE)]):
        warn(
            f"{name}: without controls, place and treatment cannot be told apart on "
            f"{counted(len(blind), 'plate')} ({listing(blind, 3)}). The whole trend across the "
            "plate was removed, and with it any response that neighbouring treatments share. If "
            f"alike treatments sit together, name the controls with {flag('control')}, or drop "
            f"{flag('well')}."
        )


@dataclass
class _Plates:
    wells: WellBlock
    # For each well: its plate, row, column and stratum, and whether it is a control.
    layout: np.ndarray
    store: Store


def _trends(task: _Plates) -> tuple[Tile, np.ndarray]:
    values, summary = task.wells.read(), np.empty((len(task.layout), 4))
    trends = np.empty(values.shape[::-1], np.float32)
    for own in members_by_label(task.layout[:, 0]):
        _, row, column, stratum, control = task.layout[own].T
        trend = plate_trend(values[own], row, column, stratum, control > 0)
        trends[:, own[0] : own[-1] + 1] = trend.values.T
        summary[own, 0], summary[own, 1] = trend.before, trend.after
        summary[own, 2:] = trend.removed, trend.untold
    return task.store.put(np.arange(len(trends) + 1) * len(values), trends.reshape(-1)), summary
