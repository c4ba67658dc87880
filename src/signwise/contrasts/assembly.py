"""The contrasts with their labels, as they are stored."""

import numpy as np
import pandas as pd

from signwise.contrasts.combining import Profiles
from signwise.contrasts.conditions import LabelledConditions
from signwise.contrasts.levels import DEPTHS, SUPPORT, Levels, Z
from signwise.contrasts.plan import Contrast, ContrastPlan
from signwise.contrasts.sharing import shared_errors
from signwise.contrasts.weighting import Entries, run_starts
from signwise.io.labels import as_labels
from signwise.io.stored.scores import (
    CONTROL_SET_COLUMN,
    EFFECTS,
    SHAM_COLUMN,
    SHARED_BASELINE,
    SHARED_ERROR,
    row_names,
)
from signwise.runtime.blocks.lazy import Large, picked


def contrast_rows(
    plan: ContrastPlan,
    shams: list[Contrast],
    conditions: LabelledConditions,
    profiles: Profiles,
    levels: Levels,
) -> pd.DataFrame:
    """The `obs` table, with a row for each of the profiles.

    Args:
        plan: The real contrasts, each with all its arms.
        shams: The contrasts that follow those.
        conditions: What the real ones are made of.
        profiles: The profiles of both.
        levels: The profiles of their arms.
    """
    contrasts, is_sham = [*plan.contrasts, *shams], profiles.contrast >= len(plan.contrasts)
    arms = levels.rows.iloc[profiles.entries.arm].assign(profile=profiles.entries.contrast)
    controls = arms.groupby(["profile", "controls"])["n_control"].max()
    number, share = shared_errors(profiles, levels, ~is_sham)
    names = np.array([own.name for own in contrasts], object)
    sets = [f"{replicate}|{own}" for replicate, own in zip(profiles.replicate, number, strict=True)]
    rows = pd.DataFrame(
        {
            "condition_id": as_labels(names[profiles.contrast]),
            "replicate_id": as_labels(profiles.replicate),
            "n_treated": arms.groupby("profile")["n_treated"].sum().to_numpy(),
            "n_control": controls.groupby("profile").sum().to_numpy(),
            CONTROL_SET_COLUMN: as_labels(sets),
            SHARED_ERROR: share.astype(np.float32),
        }
    )
    if DEPTHS[0] in arms:
        rows[DEPTHS] = _depth_shifts(profiles, *arms[DEPTHS].to_numpy(float).T)
    if SHARED_BASELINE in arms:
        rows[SHARED_BASELINE] = _baseline_weights(arms, profiles.weight)
    if is_sham.any():
        rows[SHAM_COLUMN] = is_sham
    for name, column in _columns(plan, contrasts, conditions).items():
        own = column.array.take(profiles.contrast)
        is_text = not pd.api.types.is_numeric_dtype(column)
        rows[f"input_{name}" if name == SHARED_ERROR else name] = (
            as_labels(own).remove_unused_categories() if is_text else own
        )
    return rows.set_axis(row_names(rows))


def _baseline_weights(arms: pd.DataFrame, weight: np.ndarray) -> np.ndarray:
    """A baseline cancels between two arms that share it, and does not average out of a pool."""
    on_baseline = weight * np.sqrt(arms[SHARED_BASELINE].fillna(0))
    left = on_baseline.groupby([arms["profile"], arms["controls"]]).sum() ** 2
    ratio = left.groupby("profile").sum() / np.bincount(arms["profile"], weight**2)
    return np.asarray(ratio.round(4), np.float32)


def _depth_shifts(profiles: Profiles, shift: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Profiles x 2: the log2 ratio of depth between the two sides, and its z-score."""
    profile, weight = profiles.entries.contrast, profiles.weight
    total = np.bincount(profile, weight * shift)
    side = np.maximum(*(np.bincount(profile, np.maximum(own, 0)) for own in (weight, -weight)))
    with np.errstate(invalid="ignore", divide="ignore"):
        error = np.sqrt(np.bincount(profile, np.square(weight * shift / z)))
        return np.column_stack([total / side, np.nan_to_num(total / error)]).astype(np.float32)


def _columns(
    plan: ContrastPlan, contrasts: list[Contrast], conditions: LabelledConditions
) -> pd.DataFrame:
    """The columns that describe the real contrasts, and then the shams."""
    entries, defining = Entries.of(plan.contrasts), [*plan.treatment, *plan.context]
    first = entries.arm[run_starts(entries.contrast)]
    kept = [
        name
        for name, texts in conditions.texts.items()
        if plan.keeps_columns or (texts[entries.arm] == texts[first][entries.contrast]).all()
    ]
    table = conditions.table[kept].iloc[first].reset_index(drop=True).reindex(range(len(contrasts)))
    for i, name in enumerate(defining):
        labels = as_labels([own.labels[i] for own in contrasts])
        is_numeric = name in table and pd.api.types.is_numeric_dtype(table[name])
        numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
        table[name] = numbers if is_numeric and (numbers.isna() == labels.isna()).all() else labels
    return table[[*defining, *(own for own in kept if own not in defining)]]


def arm_profiles(
    plan: ContrastPlan, ids: pd.Index, n_real: int, levels: Levels
) -> tuple[pd.DataFrame, dict[str, Large]]:
    """The arguments of `store_arms`, for contrasts that share no arm.

    Args:
        plan: The real contrasts.
        ids: The `condition_id` of the real conditions, and then of the shams.
        n_real: The number of the real ones.
        levels: Their profiles.
    """
    owner = {arm: own.name for own in plan.contrasts for arm in own.arms}
    kept = (levels.rows["condition"].isin(owner) | (levels.rows["condition"] >= n_real)).to_numpy()
    rows = levels.rows[kept]
    arm = rows["condition"].to_numpy()
    table = pd.DataFrame(
        {
            "condition_id": ids[arm].to_numpy(object),
            "replicate_id": rows["replicate"].to_numpy(object),
            "n_treated": rows["n_treated"].to_numpy(),
            "n_control": rows["n_control"].to_numpy(),
            CONTROL_SET_COLUMN: rows["controls"].to_numpy(),
            SHAM_COLUMN: arm >= n_real,
            "contrast_id": np.array([owner.get(own, "") for own in arm], object),
        }
    )
    if SHARED_BASELINE in rows:
        table[SHARED_BASELINE] = rows[SHARED_BASELINE].to_numpy()
    if plan.amounts:
        amounts = [plan.amounts.get(own, (np.nan, "")) for own in arm]
        table["amount"], table["unit"] = map(list, zip(*amounts, strict=True))
    names = [own for own in (Z, *EFFECTS, SUPPORT) if own in levels.layers]
    return table, {name: picked(levels.layers[name], np.flatnonzero(kept)) for name in names}
