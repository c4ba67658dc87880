"""The dose curves behind the trends: each gene's benchmark dose, and each point of departure.

A slope can miss a response that rises and falls, so the rule also judges the single doses. A gene
gets a curve if its trend is called, or if it is called at one of the doses and its curve turns.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from signwise.calling.doses.benchmark import CurveFits, Series
from signwise.calling.doses.shapes import PARAMETERS
from signwise.calling.effects.sizes import effect_profiles
from signwise.calling.frames import pair_labels
from signwise.calling.inputs.estimators import Estimator, raw_estimator
from signwise.calling.inputs.gene_sets import FEWEST_GENES, GeneSets
from signwise.calling.inputs.request import Request
from signwise.calling.judgement import Judgement
from signwise.calling.q_values import adjusted
from signwise.calling.record import DoseResponse
from signwise.calling.summary.entries import DoseCounts
from signwise.io.stored.scores import Scores
from signwise.runtime.blocks.lazy import Large, by_rows

# The NTP's filters: the least p-value of a fit, and the largest ratio of the two limits.
_LEAST_FIT, _WIDEST_LIMITS = 0.1, 40
# By the NTP's rule, a gene set counts if this share of its genes have a benchmark dose. Without
# sets, this share of the genes with one lie under the point of departure.
_LEAST_SHARE = 0.05
_DOSES = ["bmd", "bmd_low", "bmd_high"]
_SHAPES = np.array([["falls", "rises"], ["falls, then rises", "rises, then falls"]], object)
_CURVE_COLUMNS = [*_DOSES, "fit_p_value", "residual_sd", "height", *PARAMETERS]


class _Fitted(NamedTuple):
    """One trend: its position, its doses, the genes that may get a curve, and their series."""

    row: int
    doses: pd.DataFrame
    genes: np.ndarray
    series: Series


def dose_response(
    arms: Scores,
    request: Request,
    estimator: Estimator,
    q_values: Large,
    sets: GeneSets | None,
    judge: Callable[[Request, list[Estimator]], Judgement],
) -> tuple[DoseResponse, DoseCounts]:
    """The two tables, and their entry in the summary.

    Args:
        arms: The scores of the single doses.
        request: What was asked of the trends.
        estimator: The trends' estimates.
        q_values: Trends x genes, their q-values.
        sets: Any gene sets, by which the points of departure are then found.
        judge: The rule's procedure.
    """
    target = request.target
    scores, called = request.scores, by_rows(lambda q: q <= target, q_values)
    by_dose = replace(request, scores=arms, by=None, subsets={}, modules=None, min_effect=0)
    single = judge(by_dose, [raw_estimator(arms, request.split, estimator.rotations)])
    at_dose = by_rows(lambda q: q <= target, single.q_values)
    responds = single.activity.active if single.activity else at_dose.sum(axis=1) > 0
    trends = _trends(arms, scores, called, at_dose, responds)

    # Whether a curve turns is decided over all of them, so the fits are made twice, and not kept.
    p = np.concatenate([CurveFits(own.series).p_turns() for own in trends] or [np.zeros(0)])
    turns = adjusted(p, np.ones(len(p), bool), len(p)) <= request.target
    curves, departures = [], []
    ends = np.cumsum([len(own.genes) for own in trends])
    for own, turning in zip(trends, np.split(turns, ends[:-1]), strict=False):
        table = CurveFits(own.series).best(turning).assign(row=own.row, gene=own.genes)
        table["shape"] = _SHAPES[turning.astype(int), (table["height"] > 0).to_numpy(int)]
        lowest = own.series.dose[own.series.dose > 0].min()
        table["note"] = _notes(table, lowest)
        table["extrapolated"] = table["bmd"] < lowest
        curves.append(table := table[turning | called[own.row, own.genes]])
        departures.append(_departure(table, own.doses, sets))

    empty = pd.DataFrame(columns=[*_CURVE_COLUMNS, "row", "gene", "shape", "note", "extrapolated"])
    table = pd.concat([own for own in curves if len(own)] or [empty], ignore_index=True)
    row, gene = at = tuple(table[own].to_numpy(int) for own in ("row", "gene"))
    unit = {own.row: own.doses["unit"].iloc[0] for own in trends}
    results = {
        "gene": pd.Categorical.from_codes(gene, scores.var.index),
        "shape": table["shape"],
        "trend": np.where(called[at], np.where(estimator.estimate[at] > 0, "up", "down"), ""),
        "q_value": q_values[at],
        **table[_DOSES].astype(np.float32),
        "unit": table["row"].map(unit).astype(object),
        "extrapolated": table["extrapolated"].astype(bool),
        "note": table["note"],
        **table[_CURVE_COLUMNS[3:]].astype(dict.fromkeys({*_CURVE_COLUMNS[3:]} - {"model"}, "f4")),
    }
    benchmarks = pd.DataFrame(pair_labels(scores, row, tuple(results)) | results)
    order = np.lexsort((benchmarks["bmd"], row))
    points = pd.DataFrame(departures, columns=_Departure._fields)
    labels = pair_labels(scores, np.array([own.row for own in trends], int), _Departure._fields)
    counts = DoseCounts(
        curves=len(benchmarks),
        turning=int(benchmarks["shape"].isin(_SHAPES[1]).sum()),
        turning_without_trend=int((~called[at]).sum()),
        points_of_departure=int(points["point_of_departure"].notna().sum()),
    )
    benchmarks = benchmarks.iloc[order].reset_index(drop=True)
    return DoseResponse(arms, benchmarks, pd.DataFrame(labels).join(points)), counts


def _trends(
    arms: Scores, scores: Scores, called: np.ndarray, at_dose: np.ndarray, responds: np.ndarray
) -> list[_Fitted]:
    """Each trend that has two doses above zero, and none below."""
    profiles, controls = effect_profiles(arms), arms.control_sets(arms.replicates)
    sizes = [arms.column(own, arms.replicates) for own in ("n_treated", "n_control")]
    table = arms.conditions.assign(position=np.arange(len(at_dose)), responds=responds)
    found = []
    for name, doses in table[~arms.is_sham].groupby("contrast_id", observed=True, sort=False):
        amount, row = doses["amount"].to_numpy(), scores.conditions.index.get_loc(name)
        if len(set(amount[amount > 0])) < 2 or not (amount >= 0).all():
            continue
        genes = np.flatnonzero(called[row] | at_dose[doses["position"]].any(axis=0))
        replicate, dose = np.nonzero(profiles.present[:, doses["position"]])
        at = replicate, doses["position"].to_numpy()[dose]
        change = profiles.values[np.ix_(profiles.row[at], genes)].astype(float)
        series = Series(amount[dose], change, controls[at], *(own[at].clip(1) for own in sizes))
        found.append(_Fitted(row, doses, genes, series))
    return sorted(found, key=lambda own: own.row)


def _notes(curves: pd.DataFrame, lowest: float) -> np.ndarray:
    """Why a benchmark dose does not count towards the point of departure, or "" if it does."""
    # A full response at the lowest dose has no lower limit, and yet is the most potent of all.
    wide = (curves["bmd_high"] > _WIDEST_LIMITS * curves["bmd_low"]) & (curves["bmd_high"] > lowest)
    cases = {
        "too few samples": curves["bmd"].isna(),
        "above the highest dose": np.isinf(curves["bmd"]),
        "poor fit": curves["fit_p_value"] < _LEAST_FIT,
        "no upper limit": np.isinf(curves["bmd_high"]),
        "limits too wide": wide,
    }
    return np.select(list(cases.values()), list(cases), "").astype(object)


class _Departure(NamedTuple):
    """A row of points_of_departure.tsv, without its labels."""

    point_of_departure: float
    pod_low: float
    pod_high: float
    lowest_active_dose: float
    lowest_dose: float
    highest_dose: float
    unit: str
    n_genes: int
    basis: str


def _departure(curves: pd.DataFrame, doses: pd.DataFrame, sets: GeneSets | None) -> _Departure:
    usable = curves[curves["note"] == ""].set_index("gene")[_DOSES]
    point, basis = np.full(3, np.nan), f"fewer than {FEWEST_GENES} usable benchmark doses"
    if sets and len(usable) >= FEWEST_GENES:
        members = sets.members[:, usable.index.to_numpy(int)]
        counts = np.diff(members.indptr)
        enough = (counts >= FEWEST_GENES) & (counts >= _LEAST_SHARE * np.diff(sets.members.indptr))
        medians = [
            (np.median(usable.to_numpy()[members[[i]].indices], axis=0).tolist(), sets.names[i])
            for i in np.flatnonzero(enough)
        ]
        point, basis = min(medians, default=(point, "no gene set has enough benchmark doses"))
    elif len(usable) >= FEWEST_GENES:
        place = max(FEWEST_GENES, int(np.ceil(_LEAST_SHARE * len(usable))))
        point = np.sort(usable.to_numpy(), axis=0)[place - 1]
        basis = f"gene {place:,} of {len(usable):,}, by benchmark dose"
    amount = doses["amount"][doses["amount"] > 0]
    basis += "; extrapolated below the lowest dose" * bool(point[0] < amount.min())
    ends = amount[doses["responds"]].min(), amount.min(), amount.max()
    dose, low, high = (float(f"{own:.4g}") for own in point)
    return _Departure(dose, low, high, *ends, doses["unit"].iloc[0], len(usable), basis)
