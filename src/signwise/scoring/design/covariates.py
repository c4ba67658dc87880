"""The columns of `--covariate`, and the refusal of those that stand for the treatment."""

from dataclasses import dataclass

import numpy as np

from signwise.io.text.numbers import is_numeric, parse_number, proven_mark
from signwise.runtime.messages import InputError, flag, inform
from signwise.runtime.summaries import mean_by_row
from signwise.scoring.design.roles import Roles
from signwise.scoring.design.samples import Samples
from signwise.scoring.options import ScoreOptions

# More labels than this name samples, or belong in --batch.
_MOST_LABELS = 100
# A covariate with less of its variance inside the conditions cannot be told from them.
_LEAST_OWN_VARIANCE = 0.1
_ROUNDING = 1e-9


@dataclass
class Covariate:
    name: str
    # For each sample: a number, or the code of its label.
    values: np.ndarray
    is_numeric: bool

    def columns(self, unit: np.ndarray) -> np.ndarray:
        """Its mean in each unit, or the share of each of its labels. Unit -1 is left out."""
        own, values = unit[unit >= 0], self.values[unit >= 0]
        size = np.bincount(own)[:, None]
        if self.is_numeric:
            return np.asarray(np.bincount(own, values)[:, None] / size)
        labels = np.unique(values)
        return np.asarray(np.column_stack([np.bincount(own, values == v) for v in labels]) / size)


def read_covariates(samples: Samples, roles: Roles, options: ScoreOptions) -> list[Covariate]:
    """Samples that lack a covariate are left out of `roles`."""
    covariates = []
    for name in dict.fromkeys(samples.find(own, flag("covariate")) for own in options.covariate):
        if samples.holds_numbers(name):
            values = samples.numbers(name, flag("covariate"))
            roles.leave_out(~np.isfinite(values), f"no {name!r}")
            covariates.append(Covariate(name, values, True))
            continue
        labels = samples.labels(name, flag("covariate"))
        roles.leave_out(labels.codes < 0, f"no {name!r}")
        texts = labels[roles.used].remove_unused_categories().categories
        words = [text for text in texts if not is_numeric(text)]
        if not words:
            mark = proven_mark(texts) or "."
            numbers = [*(parse_number(text, mark) for text in labels.categories), None]
            values = np.array(numbers, float)[labels.codes]
            roles.leave_out(~np.isfinite(values), f"no {name!r}")
            covariates.append(Covariate(name, values, True))
            continue
        if len(texts) > _MOST_LABELS or len(words) < min(len(texts) / 2, len(texts) - 5):
            raise InputError(
                f"{samples.source(name)}: the covariate {name!r} has {len(texts):,} labels, such "
                f"as {words[0]!r}. If it is meant to hold numbers, mend that; if it names plates "
                f"or lanes, use it with {flag('batch')}."
            )
        # In the order of their names, so that the order of the samples never shows.
        order = np.argsort(np.argsort(np.asarray(labels.categories, str)))
        covariates.append(Covariate(name, order[labels.codes], False))
    return covariates


def varying_part(columns: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span what is left of `columns`, less each stratum's mean."""
    left = columns - mean_by_row(columns, stratum, int(stratum.max()) + 1)[stratum]
    size = np.linalg.norm(left, axis=0)
    varies = size > _ROUNDING * np.linalg.norm(columns, axis=0)
    basis, lengths, _ = np.linalg.svd(left[:, varies] / size[varies], full_matrices=False)
    return np.asarray(basis[:, lengths > _ROUNDING])


def within_conditions(
    basis: np.ndarray, stratum: np.ndarray, condition: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """What a term for each stratum and each condition leaves of these weighted columns."""
    from scipy.sparse import csr_array, hstack
    from scipy.sparse.linalg import lsqr

    samples = np.arange(len(stratum))
    terms = hstack([csr_array((weight, (samples, own))) for own in (stratum, condition)]).tocsr()
    fitted = [terms @ lsqr(terms, own, atol=_ROUNDING, btol=_ROUNDING)[0] for own in basis.T]
    return basis - np.reshape(fitted, basis.shape[::-1]).T


def refuse_confounded(
    source: str, columns: dict[str, np.ndarray], stratum: np.ndarray, condition: np.ndarray
) -> None:
    """Refuse a covariate, or a mixture of them, that the condition all but decides.

    Args:
        source: The input's name.
        columns: By covariate, from `Covariate.columns`.
        stratum: Each sample's.
        condition: Each sample's, with the controls of each context as one.
    """
    stratum, condition = (np.unique(own, return_inverse=True)[1] for own in (stratum, condition))
    free = len(stratum) - stratum.max() - condition.max() - 1
    together = {tuple(columns): np.hstack(list(columns.values()))}
    for names, own in ({(name,): own for name, own in columns.items()} | together).items():
        basis = varying_part(own, stratum)
        named, slopes = " with ".join(map(repr, names)), basis.shape[1]
        if not slopes and len(names) == 1:
            inform(
                f"The covariate {named} is the same for a condition and its controls, so there is "
                "nothing to adjust."
            )
        if not 0 < slopes <= free:
            continue
        left = within_conditions(basis, stratum, condition, np.ones(len(basis)))
        # What the conditions' means would leave of the least lucky mixture of random covariates:
        # the lower edge of Wachter's distribution.
        room, taken = np.array([free, slopes]) / (len(stratum) - stratum.max() - 1)
        by_chance = (np.sqrt(room * (1 - taken)) - np.sqrt(taken * (1 - room))) ** 2
        if np.linalg.eigvalsh(left.T @ left)[0] < max(_LEAST_OWN_VARIANCE * by_chance, _ROUNDING):
            raise InputError(
                f"{source}: the covariate {named} is confounded with the treatment: the condition "
                "all but decides its value, or one of its labels, so adjusting for it would remove "
                f"the effects. Drop that {flag('covariate')} or, if its labels have controls of "
                f"their own, name it with {flag('batch')}."
            )
