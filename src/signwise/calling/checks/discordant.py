"""Names the replicates, plates and samples that agree with no other, and why, if that shows."""

from collections import Counter

import numpy as np
import pandas as pd

from signwise.calling.checks.findings import finding
from signwise.calling.summary.entries import Finding
from signwise.io.labels import as_labels
from signwise.io.stored.scores import CONTROL_SET_COLUMN, PLATE_MAP, Scores
from signwise.io.wells import parse_well
from signwise.runtime.blocks.lazy import lazily
from signwise.runtime.discordance import SURELY_ALIKE, Discordance
from signwise.runtime.messages import counted, flag, listing, step

_CHECK = "Discordant replicates"
# For speed, causes are sought on this many plates, each with up to this many profiles.
_MOST_PLATES, _MOST_PROFILES = 50, 400
# It takes this many wells that resemble their mirror images to name a plate's mistake.
_FEWEST_MOVED = 4
_MOST_VALUES = 5_000_000
# Whether the rows, and the columns, are reversed.
_MISTAKES = {
    (True, True): "turned by 180 degrees",
    (False, True): "mirrored from left to right",
    (True, False): "mirrored from top to bottom",
}


def check_discordance(scores: Scores, left_out: np.ndarray) -> Finding:
    """Compare all the replicates, held-out ones too.

    Args:
        scores: The scores, with every profile.
        left_out: R x P, true for the profiles that the fit left out, and so the rule as well.
    """
    profiles, sets = scores.profiles(scores.replicates), scores.control_sets(scores.replicates)
    found = Discordance.of(profiles.without_empty(), sets, ~scores.is_sham)
    out = found.profiles | left_out
    sentences = [*_names(scores, found, sets, out), *_causes(scores, found, sets, out)]
    if (out & ~left_out).any():
        sentences.append(
            "The fit did not leave all those scores out, which can cost calls, and for a whole "
            f"replicate most of them. Unless you meant to keep them, run {step('fit')} again with "
            f"all the replicates and without {flag('keep_discordant', True)}, or leave them out "
            f"with {flag('where')} in {step('zscore')}."
        )
    elif out.any():
        sentences.append(
            "Those scores were left out of the fit, the calls and the effect sizes. If they are "
            f"right, as for a donor who does not respond, fit with {flag('keep_discordant', True)}."
        )
    if sentences:
        fix = f"Nothing was relabelled: correct any wrong label, and run {step('zscore')} again."
        return finding(_CHECK, "warning", " ".join([*sentences, fix]))
    if np.isnan(found.noise) or (profiles.present.sum(axis=0) < 3).all():
        text = "It takes three replicates of two conditions, or four of one, to tell which is out."
        return finding(_CHECK, "not run", text)
    return finding(_CHECK, "passed", "No replicate, plate or sample disagrees with all the others.")


def _names(scores: Scores, found: Discordance, sets: np.ndarray, out: np.ndarray) -> list[str]:
    present, sentences = found.directions.present, []
    is_whole = out.any(axis=1) & (out == present).all(axis=1)
    if number := int(is_whole.sum()):
        names = listing(np.array(scores.replicates)[is_whole])
        verb = "Replicates {} agree" if number > 1 else "Replicate {} agrees"
        sentences.append(f"{verb.format(names)} with no other.")
    if len(plates := np.unique(sets[found.whole & ~is_whole[:, None]])):
        names = listing(_plate_name(scores, sets == own) for own in plates)
        sentences.append(f"The samples of {names} agree with those of no other replicate.")
    if (single := out & ~found.whole & ~is_whole[:, None]).any():
        names = listing((_sample_name(scores, *own) for own in np.argwhere(single)), 5)
        sentences.append(
            f"{counted(int(single.sum()), 'sample')} of {int(present.sum()):,} lacked a response "
            f"that the other replicates share: {names}. conditions.tsv has a note for each."
        )
    return sentences


def _causes(scores: Scores, found: Discordance, sets: np.ndarray, out: np.ndarray) -> list[str]:
    """Look for each profile's response under another label of its plate, in the other replicates.

    Two replicates cannot show which is out, but they can show that one is the other's mirror image.
    """
    directions, wells, sentences = found.directions, _wells(scores), []
    suspects = (
        out if len(out) > 2 or wells is None else directions.present & [[False], [True]][: len(out)]
    )
    plates = np.unique(sets[suspects])[:_MOST_PLATES]
    total = lazily(lambda some, kept: some.total(kept.T[some.present]), directions, ~out.T)
    for plate in plates:
        replicate, rows = np.nonzero((sets == plate) & directions.present & ~scores.is_sham)
        if len(rows) < 2:
            continue
        # In a replicate of thousands of conditions, the suspects come first.
        most = _MOST_VALUES // directions.shape[2] + _MOST_PROFILES
        rows = np.sort(rows[np.argsort(~out[replicate[0], rows], kind="stable")[:most]])
        r, is_out = replicate[0], out[replicate[0], rows]
        own = directions.values[directions.row[r, rows]]
        others = total[rows] - own * ~is_out[:, None]
        others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-12
        # For some conditions, the profile of this plate that is most like their other ones.
        some = np.argsort(~is_out, kind="stable")[:_MOST_PROFILES]
        cosines = others[some] @ own.T
        best, sure = cosines.argmax(axis=1), cosines.max(axis=1) > SURELY_ALIKE / 2 * found.noise
        label, seen_in = rows[some][sure], rows[best][sure]
        moved = label != seen_in
        mistake = None if wells is None else _mistake(wells[r], label[moved], seen_in[moved])
        if mistake and mistake[1] >= max(_FEWEST_MOVED, (~moved).sum()):
            name = _plate_name(scores, sets == plate)
            sentences.append(
                f"{name!r} looks {mistake[0]} against the others: {mistake[1]:,} of its wells "
                "respond as the opposite well does there. Check the plate map."
            )
        elif not found.whole[r, rows].any():
            is_close = (cosines.max(axis=1) > SURELY_ALIKE * found.noise)[sure]
            pairs = np.column_stack([label, seen_in])[moved & is_close & out[r, label]]
            # Where a condition resembles another anyway, that one's sample says nothing of a swap.
            usual = np.einsum("pg,pg->p", *(others[rows.searchsorted(own)] for own in pairs.T))
            for pair in np.unique(np.sort(pairs[usual < 0.25], axis=1), axis=0)[:3]:
                first, second = (_sample_name(scores, r, own) for own in pair)
                sentences.append(f"The samples {first!r} and {second!r} look swapped.")
    return sentences


def _mistake(wells: np.ndarray, label: np.ndarray, seen_in: np.ndarray) -> tuple[str, int] | None:
    """The reversal that takes the most of these conditions' wells to the others', and how many.

    Args:
        wells: P x 2, each condition's row and column in one replicate, or -1.
        label: Some conditions.
        seen_in: For each, the condition whose sample has its response.
    """
    known = (wells[label] >= 0).all(axis=1) & (wells[seen_in] >= 0).all(axis=1)
    first, second = wells[label[known]], wells[seen_in[known]]
    best = None
    for reversed_, text in _MISTAKES.items():
        # A reversed axis keeps the sum of the two places, and any other their difference of 0.
        kept = np.where(reversed_, first + second, first - second)
        kept = kept[((kept == 0) | reversed_).all(axis=1)]
        count = max(Counter(map(tuple, kept.tolist())).values(), default=0)
        best = (text, count) if count > (best[1] if best else 0) else best
    return best


def _wells(scores: Scores) -> np.ndarray | None:
    """R x P x 2: each profile's row and column, or -1. None if the scores name no wells."""
    wells = np.full((len(scores.replicates), len(scores.conditions), 2), -1)
    if (table := scores.data.uns.get(PLATE_MAP)) is not None:
        replicate = pd.Index(scores.replicates).get_indexer(table["replicate_id"].astype(str))
        condition = scores.conditions.index.get_indexer(table["condition_id"].astype(str))
        known = (replicate >= 0) & (condition >= 0)
        wells[replicate[known], condition[known]] = table[["row", "column"]].to_numpy()[known]
        return wells
    for name in (own for own in scores.conditions if "well" in own.lower()):
        labels = as_labels(scores.conditions[name])
        wells[:] = np.array([*map(parse_well, labels.categories), (-1, -1)])[labels.codes]
        if (wells >= 0).any():
            return wells
    return None


def _plate_name(scores: Scores, profiles: np.ndarray) -> str:
    """The name of the controls of these R x P profiles, which is that of their plate."""
    replicate, condition = np.argwhere(profiles)[0]
    name, obs = scores.replicates[replicate], scores.data.obs
    row = scores.rows(name)[condition]
    return str(obs[CONTROL_SET_COLUMN].iloc[row]) if CONTROL_SET_COLUMN in obs else name


def _sample_name(scores: Scores, replicate: int, condition: int) -> str:
    return f"{scores.conditions.index[condition]} in {scores.replicates[replicate]}"
