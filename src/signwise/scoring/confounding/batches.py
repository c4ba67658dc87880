"""Treatments that a column, such as a batch, separates from all their controls."""

import numpy as np
import pandas as pd

from signwise.io.labels import natural_order
from signwise.runtime.messages import flag, inform, listing, warn
from signwise.scoring.confounding.evidence import Evidence
from signwise.scoring.confounding.sheet import Separation, find_separation

# All of these were chosen by judgement.
_SAMPLED_GENES, _SAMPLED_ROWS, _SAMPLED_BLOCKS = 2000, 100, 50
# Treatments share a response if they correlate this well, and by this many standard errors.
_LEAST_SHARED, _STANDARD_ERRORS = 0.15, 2
# A drug's own few strong genes must not drown a shift of many.
_LARGEST_Z = 4


def warn_about_batch(evidence: Evidence, column: str, labels: pd.Categorical) -> bool:
    """Warn if a column cuts treatments off, unless their scores clear it. True if it warned."""
    found = find_separation(column, labels, evidence.compared)
    if found is None:
        return False
    blocks = np.unique(found.block[found.block >= 0])
    verdicts = [_share_a_response(evidence, found, own) for own in blocks[:_SAMPLED_BLOCKS]]
    doubtful = any(verdicts) or (found.technical and None in verdicts)
    if not (doubtful or found.technical):
        return False
    lacking = sorted(labels[found.samples].unique(), key=natural_order)
    problem = (
        f"{evidence.job.samples.source(column)}: {column!r} separates "
        f"{listing(evidence.names(np.flatnonzero(found.block >= 0)), 5)} from their controls, "
        f"none of which has their label ({listing(lacking, 5)})."
    )
    if not doubtful:
        inform(f"{problem} They share no response that the other treatments lack.")
        return False
    why = "Their effects cannot be told from an effect of that label."
    if any(verdicts):
        why = (
            "Different treatments with such a label share a response that the others lack. Unless "
            "the label describes what was applied, that is its own effect, and would be called."
        )
    fix = "No option can mend that: repeat them beside controls."
    if found.crossing and evidence.job.options.batch:
        fix = f"Leave those samples out with {evidence.leaving_out(column, lacking)}."
    elif found.crossing:
        fix = (
            f"Add {flag('batch', column)}, which compares samples inside each label, and leaves "
            "out those without a control there."
        )
    warn(f"{problem} {why} {fix}")
    return True


def _share_a_response(evidence: Evidence, found: Separation, block: int) -> bool | None:
    """Whether a block's treatments move alike, and unlike the others. None if nothing can tell."""
    design, compared = evidence.grouping.design, evidence.compared
    example = design.rows["example"].to_numpy()
    apart = np.isin(np.arange(len(example)), evidence.row[found.samples])
    real = evidence.condition >= 0
    own = np.where(real, found.block[evidence.condition], -1)
    pool = design.pool[design.stratum[design.group[example]]]
    members, others = apart & (own == block), real & (own < 0)
    step = -(-evidence.z.shape[1] // _SAMPLED_GENES)

    def profiles(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(rows)[:: -(-rows.sum() // _SAMPLED_ROWS)]
        z = np.nan_to_num(evidence.z[rows, ::step]).clip(-_LARGEST_Z, _LARGEST_Z)
        return z, compared.agent[example[rows]]

    correlations: list[float] = []
    for at in np.intersect1d(pool[members], pool[others])[:_SAMPLED_BLOCKS]:
        z, agent = profiles(members & (pool == at))
        if (agent != agent[0]).any():
            mates = (agent[:, None] != agent) @ z
            # The other treatments have the same controls, so the controls' noise cancels here.
            z -= np.median(profiles(others & (pool == at))[0], axis=0)
            norms = np.linalg.norm(z, axis=1) * np.linalg.norm(mates, axis=1)
            correlations += list((z * mates).sum(axis=1) / np.maximum(norms, 1e-9))
    if not correlations:
        return None
    chance = _STANDARD_ERRORS / np.sqrt(evidence.z.shape[1] / step)
    return bool(np.median(correlations) > max(_LEAST_SHARED, chance))
