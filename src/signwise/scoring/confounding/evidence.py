"""What the checks of the design look at: the sheet, the scores, and the means of some samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from signwise.runtime.messages import InputError, flag
from signwise.scoring.confounding.sheet import Compared
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.roles import combine
from signwise.scoring.genes import Genes
from signwise.scoring.reading.glimpses import group_sums
from signwise.scoring.reading.job import Job

_MOST_COLUMNS, _PEEKED_ROWS, _MOST_PEEKED_LABELS = 200, 4096, 1000
# So many samples of a group give its mean well enough, and spare reading the rest.
_MOST_SAMPLES = 1000


@dataclass
class Evidence:
    """`z` and `effect` are rows x genes."""

    job: Job
    grouping: Grouping
    genes: Genes
    z: np.ndarray
    effect: np.ndarray

    @cached_property
    def row(self) -> np.ndarray:
        """Each sample's row of the scores, or -1 for controls, shams and those left out."""
        design, samples = self.grouping.design, len(self.job.samples)
        row = np.append(design.row, -1)[design.group[:samples]]
        return np.where(self.grouping.roles.is_sham[:samples], -1, row)

    @cached_property
    def condition(self) -> np.ndarray:
        """Each row's condition as a number, or -1 for a sham."""
        rows = self.grouping.design.rows
        sham = self.grouping.roles.is_sham[rows["example"]]
        return np.asarray(pd.factorize(rows["condition_id"].mask(sham))[0], np.int32)

    @cached_property
    def compared(self) -> Compared:
        design, roles, samples = self.grouping.design, self.grouping.roles, len(self.job.samples)
        group = design.group[:samples]
        is_control = (group >= 0) & (group < design.strata)
        used = is_control | (self.row >= 0)
        applied = [labels.codes[:samples] for labels in roles.treatment.values()]
        return Compared(
            np.where(used, design.stratum[group], -1),
            is_control,
            np.append(self.condition, np.int32(-1))[self.row],
            applied[0],
            combine([*applied, roles.replicate.codes[:samples]], used)[0],
        )

    def names(self, conditions: np.ndarray) -> list[str]:
        ids = self.grouping.design.rows["condition_id"][self.condition >= 0]
        return list(ids.unique()[conditions])

    def columns(self) -> Iterator[tuple[str, pd.Categorical]]:
        """Those that group the samples, one at a time. Measurements are never read whole."""
        samples = self.job.samples
        first = samples.screens[0].samples
        for name in list(first.columns)[:_MOST_COLUMNS]:
            try:
                some = first.read(name, slice(0, _PEEKED_ROWS)).dropna()
                measured = some.dtype.kind == "f" and (some % 1 != 0).any()
                if not measured and some.nunique() <= _MOST_PEEKED_LABELS:
                    yield name, samples.labels(name, flag("batch"))
            except InputError:
                continue  # Not every input has it, or it cannot be read.

    def means(self, group: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
        """Groups x genes, per count of the library if there is one; and the samples in each mean.

        A gene that an input lacks is NaN.
        """
        chosen = np.flatnonzero(group >= 0)
        place = pd.Series(chosen).groupby(group[chosen]).cumcount().to_numpy()
        chosen = chosen[place < _MOST_SAMPLES]
        kept = np.full(len(group), -1, np.int32)
        kept[chosen] = group[chosen]
        sums = group_sums(self.job, self.genes, kept, groups)
        sums[:, ~self.genes.present().all(axis=0)] = np.nan
        with np.errstate(invalid="ignore"):
            sums /= np.bincount(kept[chosen], self.grouping.library_sizes[chosen], groups)[:, None]
        return sums, np.bincount(kept[chosen], minlength=groups)

    def leaving_out(self, column: str, labels: list[str]) -> str:
        """The options that drop the samples with these labels, as far as a message can hold."""
        options = " ".join(flag("where", f"{column}!={text}") for text in labels[:3])
        return options + " and so on" * (len(labels) > 3)
