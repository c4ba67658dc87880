"""What the samples' columns alone show. `info` asks about it, and `zscore` tries it on the data."""

import re
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from signwise.io.text.units import DOSE_WORDS, name_words
from signwise.io.wells import parse_well
from signwise.scoring.design.roles import combine

_TECHNICAL = re.compile(
    r"\b(batch|plate|lane|run|exp(eriment|t)?|date|operator|technician|flow ?cell|chip|slide|kit"
    r"|prep|extraction|instrument|sequencer|lab|study|session|plex|gem(group)?|pool|lib(rary)?)\b"
)
_DESCRIPTIVE = re.compile(
    r"\b(targets?|moa|mechanism|pathway|family|class|category|type|role|gene|guides?|s?grna"
    r"|s[ih]rna|smiles|inchi(key)?|drug|compound|treatment|pert(urbation)?|units?|controls?"
    r"|clusters?|leiden|louvain|mixscape|phase|qc|flag(ged)?|outlier|hit|active|toxic(ity)?"
    r"|rep(licate)?)\b"
)
_PLACE = re.compile(r"\b(well|row|col|column|position|field)\b")
_DATE = re.compile(r"20\d\d[-/.]?[01]\d[-/.]?[0-3]\d|\d\d?[-/.]\d\d?[-/.](20)?\d\d")
_NOTHING = re.compile(r"0+(\.0*)?|nan?|n/a|none|null|unknown|other|false|no|-+|-666", re.IGNORECASE)
_CONTROL = re.compile("control|ctrl|dmso|vehicle|non.?target|untreated", re.IGNORECASE)
# All of these were chosen by judgement.
_MOST_KINDS, _MOST_STATES = 4, 50
# A tenth of a condition's cells must have moved, at this level after Bonferroni's correction.
_LEAST_MOVED, _LEVEL = 0.1, 0.001
# The share of the treated cells that must be in states which the controls have too.
_COVERED = 0.8


@dataclass
class Compared:
    """Who is compared with whom. Each array has a number for each sample, or -1."""

    stratum: np.ndarray
    is_control: np.ndarray
    # Of the treated samples: the condition, and what was applied, whatever its dose.
    condition: np.ndarray
    agent: np.ndarray
    # One treatment, or the controls, in one replicate.
    culture: np.ndarray


@dataclass
class Separation:
    """The treated `samples` whose label in a column none of their controls has."""

    samples: np.ndarray
    # For each condition, a number that it shares with those of the same labels, or -1.
    block: np.ndarray
    # Whether the column's name or labels say that it is a batch.
    technical: bool
    # Whether other treated samples do share a label with their controls.
    crossing: bool


def find_separation(name: str, labels: pd.Categorical, compared: Compared) -> Separation | None:
    """The conditions that a column cuts off from their controls, unless it only describes them."""
    title, first = " ".join(name_words(name)), labels.categories[:20]
    technical = bool(_TECHNICAL.search(title)) or all(
        _DATE.fullmatch(own) or _TECHNICAL.search(" ".join(name_words(own))) for own in first
    )
    describes = bool(_DESCRIPTIVE.search(title) or DOSE_WORDS.intersection(title.split()))
    if (describes and not technical) or _is_place(name, labels):
        return None
    codes, stratum = labels.codes, compared.stratum
    known = (codes >= 0) & (stratum >= 0)
    controls = known & compared.is_control
    treated = known & (compared.condition >= 0) & np.isin(stratum, stratum[controls])
    # Under another name, a label that has controls anywhere may well be a running number.
    cell = stratum.astype(np.int64) * len(labels.categories) * technical + codes
    met = treated & np.isin(cell, cell[controls])
    apart = treated & ~met
    size = np.bincount(compared.condition[compared.condition >= 0])
    cut_off = 2 * np.bincount(compared.condition[apart], minlength=len(size)) >= size
    apart[apart] = cut_off[compared.condition[apart]]
    # Labels that each hold one culture are the samples' names.
    if not apart.any() or _fixes(codes, compared.culture, known):
        return None
    # Controls and drugs without an annotation share a label such as 'none', and nothing else.
    shared, of_controls = (labels.categories[np.unique(codes[own])] for own in (met, controls))
    if all(map(_NOTHING.fullmatch, shared)) and not (len(shared) and first.str.isdigit().all()):
        describes = describes or all(map(_CONTROL.search, of_controls))
        if describes or (not technical and _fixes(compared.condition, codes, treated)):
            return None
    block = np.full(len(size), len(labels.categories))
    np.minimum.at(block, compared.condition[apart], codes[apart])
    block[~cut_off] = -1
    if not technical:  # Only several treatments can show that a label is more than a description.
        own = block[compared.condition[apart]]
        agents = pd.Series(compared.agent[apart]).groupby(own).nunique()
        block[~np.isin(block, agents.index[agents > 1])] = -1
        apart[apart] = block[compared.condition[apart]] >= 0
    return Separation(apart, block, technical, bool(met.any())) if apart.any() else None


def control_kinds(name: str, labels: pd.Categorical, compared: Compared) -> list[list[str]]:
    """The labels of each kind of control that a column shows to be pooled, the commonest first."""
    controls = compared.is_control & (compared.stratum >= 0) & (labels.codes >= 0)
    own = pd.unique(labels.codes[controls])
    own = np.sort(own[~np.isin(own, labels.codes[compared.condition >= 0])])
    if len(own) < 2 or _is_place(name, labels):
        return []
    texts = labels.categories[own]
    # Many numbered guides are of one kind.
    kind, names = pd.factorize(texts.str.replace(r"\d+", "", regex=True))
    if len(own) <= _MOST_KINDS:
        kind, names = np.arange(len(own)), texts
    if len(names) > _MOST_KINDS:
        return []
    controls &= np.isin(labels.codes, own)
    table = pd.crosstab(
        compared.stratum[controls], kind[np.searchsorted(own, labels.codes[controls])]
    )
    table = table[(table > 0).sum(axis=1) > 1]
    # A label that one stratum alone has is a sample's name.
    sizes = table.loc[:, (table > 0).sum() > 1].sum().sort_values(ascending=False, kind="stable")
    return [list(texts[kind == i]) for i in sizes.index] if len(sizes) > 1 else []


@dataclass
class StateShift:
    """The `conditions` whose cells moved, with their and their controls' shares of each label."""

    conditions: np.ndarray
    treated: np.ndarray
    controls: np.ndarray


def find_shift(labels: pd.Categorical, compared: Compared) -> StateShift | None:
    """The conditions whose cells are spread over a column's labels unlike their controls."""
    states, known = len(labels.categories), (labels.codes >= 0) & (compared.stratum >= 0)
    if not 1 < states <= _MOST_STATES:
        return None

    def counts(group: np.ndarray, cells: np.ndarray) -> np.ndarray:
        flat = group[cells].astype(np.int64) * states + labels.codes[cells]
        return np.bincount(flat, minlength=(group.max() + 1) * states).reshape(-1, states)

    by_stratum = counts(compared.stratum, known & compared.is_control)
    n_control = by_stratum.sum(axis=1)
    treated = known & (compared.condition >= 0) & (n_control[compared.stratum] > 0)
    seen = by_stratum[compared.stratum[treated], labels.codes[treated]] > 0
    if not treated.any() or seen.mean() < _COVERED:
        return None
    found = counts(compared.condition, treated)
    group, example = combine([compared.condition, compared.stratum], treated)
    size, stratum = np.bincount(group[treated])[:, None], compared.stratum[example]
    share = by_stratum[stratum] / n_control[stratum, None]
    expected, weight = np.zeros((2, *found.shape))
    np.add.at(expected, compared.condition[example], size * share)
    np.add.at(weight, compared.condition[example], size * (1 + size / n_control[stratum, None]))
    cells = np.maximum(found.sum(axis=1, keepdims=True), 1)
    found, expected = found / cells, expected / cells
    # On this scale a share's variance is the same for rare and common states.
    z = 2 * (np.arcsin(found**0.5) - np.arcsin(expected.clip(0, 1) ** 0.5))
    z *= cells / np.sqrt(np.maximum(weight, 1))
    beyond_chance = np.abs(z) > NormalDist().inv_cdf(1 - _LEVEL / 2 / z.size)
    moved = np.abs(found - expected).sum(axis=1) / 2
    shifted = np.flatnonzero(beyond_chance.any(axis=1) & (moved >= _LEAST_MOVED))
    shifted = shifted[np.argsort(-moved[shifted], kind="stable")]
    return StateShift(shifted, found[shifted], expected[shifted]) if len(shifted) else None


def _fixes(first: np.ndarray, second: np.ndarray, samples: np.ndarray) -> bool:
    """Whether, among these samples, each number of `first` goes with one of `second`."""
    return len(combine([first, second], samples)[1]) == len(combine([first], samples)[1])


def _is_place(name: str, labels: pd.Categorical) -> bool:
    """Controls have wells of their own in every fixed layout. Other checks look at the place."""
    some = labels.categories[:200]
    wells = len({own[:1] for own in some}) > 3 and min(map(parse_well, some))[0] >= 0
    return wells or bool(_PLACE.search(" ".join(name_words(name))))
