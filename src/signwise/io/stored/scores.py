"""A scores file, seen as replicates x conditions x genes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import as_list, find_column, made_unique, matching, natural_order
from signwise.io.sources import Source, source_name
from signwise.io.stored.files import digest, load
from signwise.io.stored.headers import header
from signwise.io.stored.scores_header import ScoresHeader
from signwise.io.stored.tables import StoredTable
from signwise.io.stored.unscored import Unscored, read_unscored
from signwise.runtime.blocks.lazy import Large, lazily, picked
from signwise.runtime.messages import InputError, listing, nearest, step
from signwise.runtime.profile_stack import ProfileStack

CONTROL_SET_COLUMN = "control_set_id"
# Where replicates share a baseline: the variance that it adds to a row, over that of the row's own.
SHARED_BASELINE = "shared_baseline"
ROW_COLUMNS = (
    "condition_id",
    "replicate_id",
    "n_treated",
    "n_control",
    CONTROL_SET_COLUMN,
    "depth_log2",
    "depth_z",
    SHARED_BASELINE,
)
SHAM_COLUMN = "is_sham"
# A column of contrasts: the share of a row's noise variance that its control set has in common.
SHARED_ERROR = "shared_error"
# Layers: the two kinds of effect size, and each row's level with its variance.
EFFECTS = FOLD_CHANGE, DIFFERENCE = "log2_fold_change", "difference"
LEVEL, VARIANCE = "level", "level_variance"
# The tables in `uns`.
CONTROL_SETS, PLATE_MAP = "control_sets", "plate_map"
# In `varm`, as genes x control sets.
CONTROL_LEVELS = ("control_level", "control_level_variance")


def stored_name(column: str) -> str:
    """The name of a user's column in our files: never one of ours, and legal in HDF5."""
    name = column.replace("/", "_")
    return f"input_{name}" if name in (*ROW_COLUMNS, SHAM_COLUMN, "_index", ".", "") else name


def row_names(rows: pd.DataFrame) -> pd.Index:
    pairs = zip(rows["replicate_id"], rows["condition_id"], strict=True)
    return pd.Index(made_unique(f"{replicate}:{name}" for replicate, name in pairs), dtype=object)


class Scores:
    def __init__(self, data: StoredTable, name: str) -> None:
        self.data = data
        self.name = name
        self.header = header(data, ScoresHeader)
        missing = [key for key in ("condition_id", "replicate_id") if key not in data.obs]
        missing += [key for key in ("treatment_columns", "options") if key not in self.header]
        if missing:
            raise InputError(f"{name} has lost {listing(missing)}. Run {step('zscore')} again.")
        self.var: pd.DataFrame = data.var
        self.method: str = self.header["options"].get("method", "")
        self.treatment_columns: list[str] = self.header["treatment_columns"]
        self.context_columns: list[str] = self.header.get("context_columns", [])
        self.contrast = self.header.get("contrast")
        self._ids = data.obs["condition_id"].to_numpy(object)
        labels = data.obs["replicate_id"].astype(str).to_numpy(object)
        self._rows_of = pd.Series(labels).groupby(labels).indices
        self.replicates: list[str] = sorted(set(labels), key=natural_order)
        if data.obs.duplicated(["condition_id", "replicate_id"]).any():
            raise InputError(f"{name} holds a condition twice in one replicate. Keep one row.")

    @classmethod
    def open(cls, source: Source) -> Scores:
        return cls(load(source, "scores"), source_name(source, "AnnData scores"))

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """One row per condition, indexed by `condition_id`, whatever the order of the file."""
        per_row = [*ROW_COLUMNS, *self.header.get("row_columns", [])]
        table = self.data.obs.drop(columns=per_row, errors="ignore")
        table.index = pd.Index(self._ids, dtype=object, name="condition_id")
        table = table[~table.index.duplicated()]
        return table.loc[sorted(table.index, key=natural_order)]

    @cached_property
    def unscored(self) -> dict[str, Unscored]:
        """The conditions that `zscore` left out, but for any that another merged job scored."""
        found = read_unscored(self.header)
        return {name: own for name, own in found.items() if name not in self.conditions.index}

    @property
    def is_sham(self) -> np.ndarray:
        if SHAM_COLUMN not in self.conditions:
            return np.zeros(len(self.conditions), bool)
        return self.conditions[SHAM_COLUMN].to_numpy(bool)

    @property
    def genes_chosen_by_z_in(self) -> list[str]:
        """The replicates whose own z-scores are known to have chosen the genes."""
        if self.method == "precomputed":
            return list(self.header.get("genes_chosen_in", []))
        return list(self.header.get("genes_chosen_by_z_in", []))

    def condition_column(self, name: str, option: str) -> pd.Series:
        """A column that describes conditions, by the name that the user knows."""
        if name == "condition_id" and stored_name(name) not in self.conditions:
            return self.conditions.index.to_series()
        wanted = name if name == SHAM_COLUMN else stored_name(name)
        return self.conditions[find_column(wanted, self.conditions, where=self.name, option=option)]

    def check_replicates(self, names: Any) -> list[str]:
        """The replicates that `names` stand for, in the file's order."""
        chosen: set[str] = set()
        for name in as_list(names):
            found = [self.replicates[i] for i in matching(name, self.replicates)]
            if not found:
                raise InputError(
                    f"{self.name} has no replicate {str(name)!r}. "
                    + nearest(str(name), self.replicates)
                )
            chosen.update([name] if name in found else found)
        return [replicate for replicate in self.replicates if replicate in chosen]

    def profiles(self, replicates: Sequence[str], layer: str | None = None) -> ProfileStack:
        """The profiles of these replicates, as float32. No other replicate is read."""
        stored, name = self.data.X if layer is None else self.data.layers[layer], self.name
        rows = self.row_grid(replicates)

        def checked(values: np.ndarray) -> np.ndarray:
            if np.isinf(values := np.asarray(values, np.float32, order="C")).any():
                raise InputError(f"{name} holds infinite values. Set them to NaN.")
            return values

        return ProfileStack(lazily(checked, picked(stored, rows[rows >= 0])), rows >= 0)

    def without(self, profiles: np.ndarray) -> Scores:
        """These scores with NaN for the profiles that a mask of all R x P marks."""
        if not profiles.any():
            return self
        data, rows = self.data, self.row_grid(self.replicates)
        gone = np.isin(np.arange(len(data.obs)), rows[profiles])

        def blanked(values: Large) -> Large:
            return lazily(lambda own, out: np.where(out, np.nan, own), values, gone[:, None])

        obs = data.obs.copy()
        if "n_treated" in obs:
            obs["n_treated"] = obs["n_treated"].mask(gone)
        layers = {name: blanked(own) for name, own in data.layers.items()}
        return Scores(replace(data, X=blanked(data.X), obs=obs, layers=layers), self.name)

    def column(self, name: str, replicates: Sequence[str]) -> np.ndarray:
        """A numeric column of `obs` as R x P, NaN where the replicate lacks the condition."""
        values = np.append(self.data.obs[name].to_numpy(float), np.nan)
        return np.stack([values[self.rows(replicate)] for replicate in replicates])

    def control_sets(self, replicates: Sequence[str]) -> np.ndarray:
        """R x P numbers, equal for the rows that share their controls; 0 for an absent row.

        Where the file does not say, they are the rows of one replicate, context and batch.
        """
        obs = self.data.obs
        stored = [CONTROL_SET_COLUMN] if CONTROL_SET_COLUMN in obs else []
        matched = stored or [*self.context_columns, *self.header.get("row_columns", [])]
        groups = obs.groupby(["replicate_id", *matched], observed=True, dropna=False)
        numbers = np.append(groups.ngroup().to_numpy() + 1, 0)
        return np.stack([numbers[self.rows(replicate)] for replicate in replicates])

    def control_share(self, replicates: Sequence[str]) -> np.ndarray:
        """R x P: the share of a row's noise variance that is its controls', or NaN if unknown."""
        if self.contrast and SHARED_ERROR in self.data.obs:
            return self.column(SHARED_ERROR, replicates)
        counted = {"n_treated", "n_control"} <= set(self.data.obs)
        against_controls = self.header["options"].get("reference") == "controls"
        if not (counted and against_controls) or self.method in ("precomputed", "mixed"):
            return np.full((len(replicates), len(self.conditions)), np.nan)
        treated, controls = (self.column(name, replicates) for name in ("n_treated", "n_control"))
        return np.asarray(treated / (treated + controls))

    @cached_property
    def shared_baseline(self) -> np.ndarray:
        """Each condition's largest `SHARED_BASELINE`: 0 if no control is shared."""
        if SHARED_BASELINE not in self.data.obs:
            return np.zeros(len(self.conditions))
        return np.asarray(np.nan_to_num(self.column(SHARED_BASELINE, self.replicates)).max(axis=0))

    def rows(self, replicate: str) -> np.ndarray:
        """Each condition's row in this replicate, or -1."""
        own = self._rows_of.get(replicate, np.zeros(0, int))
        rows = np.full(len(self.conditions), -1)
        rows[self._condition_of[own]] = own
        return rows

    def row_grid(self, replicates: Sequence[str]) -> np.ndarray:
        """R x P: the `rows` of each of these replicates."""
        return np.stack([self.rows(replicate) for replicate in replicates])

    @cached_property
    def _condition_of(self) -> np.ndarray:
        return np.asarray(self.conditions.index.get_indexer(self._ids))

    def fingerprint(self, replicates: Iterable[str]) -> str:
        """Identifies the labelled values of these replicates, in any row or column order."""
        genes = self.var.index.to_numpy(object)
        # Each gene's bits get their own odd multiplier, so a row's sum is one fast pass.
        weights = pd.util.hash_array(genes) | np.uint64(1)
        parts: list[Any] = [sorted(genes)]
        step = max(1, 2**18 // len(genes))
        for replicate in sorted(replicates):
            rows = self.rows(replicate)
            parts += [[replicate], self.conditions.index[rows >= 0]]
            rows = rows[rows >= 0]
            for start in range(0, len(rows), step):
                chunk = self.data.X[rows[start : start + step]]
                bits = np.asarray(chunk, np.float32, order="C").view(np.uint32)
                parts.append(np.einsum("pg,g->p", bits, weights))
        return digest(*parts)
