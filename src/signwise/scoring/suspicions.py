"""Warnings about what the scores show and no option corrected: loading, spike-ins and place."""

import re

import numpy as np
import pandas as pd

from signwise.io.stored.scores import FOLD_CHANGE
from signwise.io.wells import parse_well
from signwise.runtime.messages import InputError, counted, flag, inform, listing, warn
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.samples import Samples

SPIKE_INS = ("^ERCC-", "^ERCC[_.][0-9]{5}", "^SIRV[0-9]", "^POS_[A-F]", "^(?i:spike_?-?in)")
_CONTROL_PROBE = re.compile(
    r"NEG_[A-H]|Neg(ative|Control|Prb|Probe)|BLANK[-_]|Blank-|AFFX-|SystemControl|Unassigned"
    r"Codeword"
)
# All of these were chosen by judgement.
_SAMPLED_GENES, _FEWEST_GENES, _FEWEST_SPIKE_INS = 400, 50, 5
# The share of the genes, or of the spike-ins, that must move one way.
_NEARLY_ALL = 0.9
# The spike-ins must move by this much, in log2.
_LEAST_MOVE = 0.25
# Neighbouring wells' signs must correlate this well, and by this many standard errors.
_LEAST_AGREEMENT, _STANDARD_ERRORS = 0.03, 5
_SAMPLED_WELLS, _FEWEST_NEIGHBOURS = 2000, 20


def spike_ins(genes: list[str]) -> tuple[str, np.ndarray]:
    """The pattern that matches the most spike-ins among these genes, and their positions."""
    any_kind = re.compile("|".join(SPIKE_INS))
    likely = [(i, name) for i, name in enumerate(genes) if any_kind.match(name)]
    found = {own: [i for i, name in likely if re.search(own, name)] for own in SPIKE_INS}
    pattern = max(found, key=lambda own: len(found[own]))
    return pattern, np.array(found[pattern], int)


def control_probes(genes: list[str]) -> list[str]:
    """Those of the genes that are named like a platform's negative controls."""
    return list(filter(_CONTROL_PROBE.match, genes))


def warn_about_suspicions(
    samples: Samples, grouping: Grouping, genes: list[str], z: np.ndarray, effect: np.ndarray
) -> None:
    """Look for each of the three, unless an option has dealt with it.

    Args:
        samples: The inputs' annotations.
        grouping: The design.
        genes: The scored genes.
        z: Rows x genes.
        effect: Rows x genes.
    """
    options, conditions = grouping.options, grouping.design.rows["condition_id"].to_numpy()
    step = -(-len(genes) // _SAMPLED_GENES)
    if options.precomputed:
        return
    if probes := control_probes(genes):
        inform(
            f"{samples.name} has {counted(len(probes), 'control probe')} ({listing(probes, 3)}), "
            "scored as genes. They measure the background, so any call on them is wrong."
        )
    if options.size_genes is None and not options.size_column:
        _warn_about_spike_ins(samples.name, conditions, genes, effect, options.effect_layer)
    if not (options.counts or options.centre or options.ranked):
        _warn_about_loading(samples.name, conditions, z[:, ::step])
    if not (options.well or options.cells):
        _warn_about_place(samples, grouping, z[:, ::step])


def _moving_together(conditions: np.ndarray, values: np.ndarray) -> pd.Series:
    """The mean move of the conditions that move nearly all these genes one way, largest first."""
    condition, names = pd.factorize(conditions)
    votes, seen, moves = np.zeros((3, len(names)))
    for gene in values.T:
        move = np.bincount(condition, np.nan_to_num(gene)) / np.bincount(condition)
        votes, seen, moves = votes + np.sign(move), seen + (move != 0), moves + move
    together = (np.abs(votes) >= (2 * _NEARLY_ALL - 1) * seen) & (seen > values.shape[1] / 2)
    found = pd.Series(moves[together] / seen[together], names[together])
    return found.sort_values(key=np.abs, ascending=False, kind="stable")


def _warn_about_spike_ins(
    name: str, conditions: np.ndarray, genes: list[str], effect: np.ndarray, layer: str
) -> None:
    pattern, found = spike_ins(genes)
    if len(found) < 3:
        return
    # Half of a mix is too dilute to be seen.
    seen = found[(np.abs(effect[:, found]) > 0).mean(axis=0) > _NEARLY_ALL]
    moved = _moving_together(conditions, effect[:, seen])
    least = _LEAST_MOVE if layer == FOLD_CHANGE else 0
    moved = moved[(moved.abs() > least) & (len(seen) >= _FEWEST_SPIKE_INS)]
    has = f"{name} has {counted(len(found), 'spike-in')}, such as {genes[found[0]]!r}"
    if not len(moved):
        inform(
            f"{has}, scored as genes. To take the sizes from them, add "
            f"{flag('size_genes', pattern)}."
        )
        return
    warn(
        f"{has}, and they {'rise' if moved.iloc[0] > 0 else 'fall'} together in "
        f"{listing(moved.index, 5)}. If each sample got the same amount for each cell, then most "
        "genes moved the other way there, and these scores miss that: add "
        f"{flag('size_genes', pattern)}."
    )


def _warn_about_loading(name: str, conditions: np.ndarray, z: np.ndarray) -> None:
    if z.shape[1] >= _FEWEST_GENES and len(moved := _moving_together(conditions, z)):
        warn(
            f"{name}: the samples' medians differ by condition. In {listing(moved.index, 5)}, over "
            f"{_NEARLY_ALL:.0%} of the genes move the same way, as they do when samples differ in "
            "their loading. Unless that shift is the effect that you look for, add "
            f"{flag('centre', True)}, and also {flag('log', True)} if the values are not yet "
            "logarithms."
        )


def _warn_about_place(samples: Samples, grouping: Grouping, z: np.ndarray) -> None:
    """Warn if a column names wells, and different treatments side by side score alike."""
    design = grouping.design
    treated = np.flatnonzero(design.group[: len(samples)] >= design.strata)
    treated = treated[np.argsort(design.stratum[design.group[treated]], kind="stable")]
    treated = treated[:_SAMPLED_WELLS]
    row, stratum = design.row[design.group[treated]], design.stratum[design.group[treated]]
    for column in (own for own in samples.columns() if "well" in own.lower()):
        try:
            labels = samples.labels(column, flag("well"))[treated]
        except InputError:
            continue
        place = np.array([*map(parse_well, labels.categories), (-1, -1)])[labels.codes]
        spots = {
            (own, *at): i for i, (own, at) in enumerate(zip(stratum, place.tolist(), strict=True))
        }
        pairs = [
            (i, j)
            for (own, down, across), i in spots.items()
            for beside in ((own, down + 1, across), (own, down, across + 1))
            if down >= 0 and (j := spots.get(beside)) is not None and row[i] != row[j]
        ]
        if len(pairs) >= _FEWEST_NEIGHBOURS and _neighbours_agree(z[row], stratum, np.array(pairs)):
            warn(
                f"{samples.name}: wells that lie side by side score alike. Unless their treatments "
                "are alike too, that is an effect of the place on the plate, which repeats with "
                f"the layout and would be called. To correct it, add {flag('well', column)}."
            )
            return


def _neighbours_agree(z: np.ndarray, stratum: np.ndarray, pairs: np.ndarray) -> bool:
    table = pd.DataFrame(z)
    signs = np.sign(table - table.groupby(stratum).transform("median")).fillna(0).to_numpy()
    agreement = (signs[pairs[:, 0]] * signs[pairs[:, 1]]).mean(axis=1)
    error = agreement.std() / np.sqrt(len(pairs))
    return bool(agreement.mean() > max(_LEAST_AGREEMENT, _STANDARD_ERRORS * error))
