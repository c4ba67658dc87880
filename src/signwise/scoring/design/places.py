"""Each well's plate, row and column, from `--well` and `--plate`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from signwise.io.screens.screen import ID_COLUMN
from signwise.io.wells import parse_well
from signwise.runtime.messages import InputError, flag, listing
from signwise.scoring.design.roles import Roles, combine
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions


@dataclass
class Places:
    """For each sample. Rows and columns count from 0, and are -1 where there is no well."""

    plate: np.ndarray
    row: np.ndarray
    column: np.ndarray
    plate_names: list[str]


def read_places(samples: Samples, roles: Roles, options: ScoreOptions) -> Places:
    """Samples without a well or a plate are left out of `roles`."""
    name = samples.source(*options.well)
    wells = [samples.labels(column, flag("well")) for column in options.well]
    plates = {"replicate": roles.replicate, **roles.context, **roles.batch}
    if options.plate:
        # A plate that holds several replicates is split, so that none enters another's scores.
        plates = {"replicate": roles.replicate, "": samples.labels(options.plate, flag("plate"))}
        roles.leave_out(plates[""].codes < 0, f"no {options.plate!r}")
    for column, labels in zip(options.well, wells, strict=True):
        roles.leave_out(labels.codes < 0, f"no {column!r}")
    well, example = combine([labels.codes for labels in wells], roles.used)
    texts = list(zip(*(np.asarray(labels[example], str).tolist() for labels in wells), strict=True))
    place = np.array([*(parse_well(_joined(own)) for own in texts), (-1, -1)])
    if strange := [" ".join(own) for own, at in zip(texts, place, strict=False) if at[0] < 0]:
        raise InputError(
            f"{name}: {listing(options.well)} holds {listing(strange, 3)}, which no plate has as a "
            "well. Name a column with wells such as A1 or A01, or else name the row and then the "
            f"column, each with {flag('well')}."
        )
    plate, example = combine([labels.codes for labels in plates.values()], roles.used)
    named = zip(*(np.asarray(labels[example], str) for labels in plates.values()), strict=True)
    places = Places(
        plate, place[well, 0], place[well, 1], ["/".join(dict.fromkeys(own)) for own in named]
    )
    _refuse_shared_wells(samples, places, roles.used, options)
    return places


def _joined(parts: tuple[str, ...]) -> str:
    if len(parts) == 1:
        return parts[0]
    row, column = (part.strip().removesuffix(".0") for part in parts)
    return f"r{row}c{column}" if row.isdigit() else row + column


def _refuse_shared_wells(
    samples: Samples, places: Places, used: np.ndarray, options: ScoreOptions
) -> None:
    spot, _ = combine([places.plate, places.row, places.column], used)
    if (again := pd.Series(spot).duplicated().to_numpy() & used).any():
        sharing = np.flatnonzero(spot == spot[again.argmax()])
        ids = samples.labels(ID_COLUMN, "the sample ids")[sharing]
        fix = f"Name the column that tells their plates apart, with {flag('plate')}."
        if options.plate:
            fix = f"Keep one sample for each well, or name the right column with {flag('plate')}."
        raise InputError(
            f"{samples.source(*options.well)}: the samples {listing(ids, 3)} lie in the same well "
            f"of the plate {places.plate_names[places.plate[sharing[0]]]!r}. {fix}"
        )
