"""The plate maps of the page, from the table that `zscore --well` stores."""

from typing import Any

import numpy as np

from signwise.io.stored.scores import PLATE_MAP
from signwise.io.wells import well_name
from signwise.report.page.payload import rounded, short_labels
from signwise.report.tables.derived import Tables
from signwise.report.view import View

# About 50 plates of 384 wells, which take 400 kB.
_MOST_WELLS = 20_000
# In place of the position of a well's condition. One that was not scored has -1.
_CONTROL = -2


def plate_maps(tables: Tables, view: View) -> dict[str, Any] | None:
    """The corrected plates with the strongest trends, or None if no plate was corrected."""
    wells = tables.scores.data.uns.get(PLATE_MAP)
    if wells is None or (wells := wells.dropna(subset="before")).empty:
        return None
    row = view.conditions.get_indexer(wells["condition_id"].astype(object))
    shams = wells["condition_id"].isin(tables.scores.conditions.index[tables.scores.is_sham])
    row = np.where(wells["is_control"] | shams, _CONTROL, row)
    wells = wells.assign(holds=row, trend=wells["removed"] + wells["untold"])
    plates = wells.groupby("plate", observed=True)
    sizes = plates.size()[plates["trend"].max().sort_values(ascending=False, kind="stable").index]
    names = sizes.index[sizes.cumsum() - sizes < _MOST_WELLS]
    return {
        "of": len(sizes),
        "names": short_labels(names),
        "rowNames": [well_name(i, 0).rstrip("0123456789") for i in range(wells["row"].max())],
        "maps": [
            {
                **{name: own[name].tolist() for name in ("row", "column", "holds")},
                **{name: own[name].astype(float).round(1).tolist() for name in ("before", "after")},
                **{name: rounded(own[name][:1])[0] for name in ("removed", "untold")},
            }
            for own in map(plates.get_group, names)
        ],
    }
