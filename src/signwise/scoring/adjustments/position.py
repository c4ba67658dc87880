"""The part of one plate's values that follows from the wells' places.

A Gaussian process over the treated wells finds a trend, in a few directions among the genes, and
predicts each well from the others alone. Such a trend can be the plate's, or that of treatments
that sit together. The controls, which it has not seen, tell the two apart: each direction keeps
only the share that the differences between the controls bear out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from signwise.runtime.summaries import MAD_TO_SD, median_of, members_by_label

Array = np.ndarray
# The widths of the kernel's bumps, and the reach of the plate's edge, in wells.
_WIDE, _NARROW, _EDGE_REACH = 5.0, 1.5, 1.5
_MOST_PATTERNS, _MOST_DIRECTIONS = 120, 12
# The variances of the trend, over that of the noise, among which the likelihood chooses.
_STRENGTHS = np.append(0, np.geomspace(0.01, 100, 13))
# A value counts as at most this many standard deviations from the trend, and a well as at most
# this many times as long as the median one.
_CLIP, _LONGEST = 2.5, 1.25
_ROUNDS = 2
# With less of a trend's variance than this among them, the controls cannot speak for it.
_LEAST_COVERAGE = 0.05
# The prior variance of the part of one direction's trend that belongs to another.
_MIXING = 0.05
# A trend is no accident if it has this many times the variance of any in so many shuffled plates.
_CLEAR, _SHUFFLES = 1.4, 3
_FEWEST_CONTROLS, FEWEST_TREATED = 3, 8


@dataclass
class Trend:
    """A plate's trend. Its summaries are NaN if there were too few wells to look for one.

    Attributes:
        values: Wells x genes: what is to be subtracted.
        before: Each well's place along the plate's strongest trend, in standard deviations.
        after: The same, once `values` are subtracted.
        removed: The variance of `values`, over that of the noise.
        untold: The same, of a trend that the controls cannot speak for.
    """

    values: Array
    before: Array
    after: Array
    removed: float
    untold: float


def plate_trend(values: Array, row: Array, column: Array, stratum: Array, control: Array) -> Trend:
    """Find what the place adds to each well.

    Args:
        values: One plate's wells x genes, NaN where not measured. They are overwritten.
        row: Each well's, from 0 on.
        column: Each well's, from 0 on.
        stratum: Each well's. A difference between strata is no trend.
        control: Which wells are controls. With none, treatments are taken to lie at random.
    """
    treated = ~control
    if treated.sum() < FEWEST_TREATED:
        unknown = np.full(len(row), np.nan)
        return Trend(np.zeros_like(values), unknown, unknown, np.nan, np.nan)
    scale = _standardise(values, stratum, treated)
    patterns, variance = _patterns(row.tobytes(), column.tobytes(), treated.tobytes())
    basis, quiet = patterns[treated], _winsorised(values[treated])
    smoothing = (basis * np.sqrt(variance / (variance + variance.mean()))).T
    for turn in range(_ROUNDS):
        directions = _leading_directions(smoothing @ quiet)
        predicted = _predict(quiet @ directions, patterns, variance, treated)[0]
        if turn + 1 < _ROUNDS:
            fitted = predicted[treated] @ directions.T
            quiet = fitted + _winsorised(values[treated] - fitted)
    noise = float(np.mean((quiet - predicted[treated] @ directions.T) ** 2)) or 1.0
    kept, told = predicted, np.zeros(directions.shape[1], bool)
    for turn in range(_ROUNDS * int(control.any())):
        # At first the controls are clipped without the trend, which would else bear itself out.
        fitted = (kept[control] * bool(turn)) @ directions.T
        left = values[control] - fitted
        seen = (fitted + _winsorised(left - median_of(left))) @ directions
        kept, told = _borne_out(seen, predicted, control, stratum)
    doubted = ~told & (predicted[treated].var(axis=0) > 0)
    clear = _beyond_chance(smoothing, quiet, directions) if doubted.any() else told
    kept = kept if control.any() else kept * clear
    size, removed = (
        own[treated].var(axis=0) / (noise * values.shape[1]) for own in (predicted, kept)
    )
    strongest = int(np.argmax(size))
    before = values @ directions[:, strongest] / np.sqrt(noise)
    after = before - kept[:, strongest] / np.sqrt(noise)
    untold = size[clear & ~told & control.any()].sum()
    return Trend(kept @ (directions.T * scale), before, after, float(removed.sum()), float(untold))


def _standardise(values: Array, stratum: Array, treated: Array) -> Array:
    """Centre each stratum and scale each gene, in place. Returns the scales."""
    for own in members_by_label(stratum):
        values[own] -= median_of(values[own[treated[own]] if treated[own].any() else own])
    sizes = np.abs(values[treated])
    np.nan_to_num(values, copy=False)
    # Where most wells tie, as in a rare gene, the median deviation is 0.
    scale = np.fmax(MAD_TO_SD * median_of(sizes), np.abs(values).mean(axis=0) / 2)
    values /= np.where(scale > 0, scale, 1)
    return np.asarray(scale)


def _winsorised(left: Array) -> Array:
    left = np.clip(left, -_CLIP, _CLIP)
    length = np.sqrt(np.einsum("wg,wg->w", left, left))
    limit = _LONGEST * np.median(length)
    left *= (limit / np.maximum(length, max(limit, 1e-12)))[:, None]
    return np.asarray(left)


@lru_cache(maxsize=4)
def _grid_features(rows: int, columns: int) -> Array:
    """Rows x columns x features, whose products are the kernel's leading part."""

    def bump(length: int, width: float) -> Array:
        places = np.arange(length)
        variance, shapes = np.linalg.eigh(np.exp(-(((places[:, None] - places) / width) ** 2) / 2))
        return np.asarray(shapes * np.sqrt(np.maximum(variance, 0)))

    row, column = np.divmod(np.arange(rows * columns), columns)
    inset = np.minimum(np.minimum(row, rows - 1 - row), np.minimum(column, columns - 1 - column))
    bumps = np.hstack([np.kron(bump(rows, own), bump(columns, own)) for own in (_WIDE, _NARROW)])
    bumps = bumps[:, np.argsort(-(bumps**2).sum(axis=0), kind="stable")[:_MOST_PATTERNS]]
    edge = [2 * np.exp(-inset / _EDGE_REACH), inset == 0]
    features = np.column_stack([bumps, np.eye(rows)[row], np.eye(columns)[column], *edge])
    return features.reshape(rows, columns, -1)


@lru_cache(maxsize=16)
def _patterns(rows: bytes, columns: bytes, flags: bytes) -> tuple[Array, Array]:
    """The kernel's eigenvectors over the treated wells, extended to all, and their variances."""
    row, column = (np.frombuffer(own, np.int64) for own in (rows, columns))
    row, column, treated = row - row.min(), column - column.min(), np.frombuffer(flags, bool)
    features = _grid_features(int(row.max()) + 1, int(column.max()) + 1)[row, column]
    features = features - features[treated].mean(axis=0)
    variance, axes = np.linalg.eigh(features[treated].T @ features[treated])
    kept = variance > 1e-6 * variance[-1]
    patterns = features @ axes[:, kept] / np.sqrt(variance[kept])
    variance = variance[kept] * treated.sum() / variance.sum()
    return patterns.astype(np.float32), variance.astype(np.float32)


def _leading_directions(smooth: Array) -> Array:
    """Genes x directions: the leading right singular vectors."""
    wide = smooth.shape[1] > len(smooth)
    _, axes = np.linalg.eigh(smooth @ smooth.T if wide else smooth.T @ smooth)
    axes = axes[:, ::-1][:, :_MOST_DIRECTIONS]
    return np.asarray(np.linalg.qr(smooth.T @ axes)[0] if wide else axes)


def _beyond_chance(smoothing: Array, quiet: Array, directions: Array) -> Array:
    """Which directions have more of a trend than the same wells have in other places.

    Among many genes, some direction always seems to follow the plate.
    """
    random, found = np.random.default_rng(0), ((smoothing @ quiet @ directions) ** 2).sum(axis=0)
    chance = np.zeros(len(found))
    for _ in range(_SHUFFLES):
        smooth = random.permutation(smoothing, axis=1) @ quiet
        square = smooth @ smooth.T if len(smooth) < quiet.shape[1] else smooth.T @ smooth
        chance = np.maximum(chance, np.linalg.eigvalsh(square)[::-1][: len(found)])
    return np.asarray(np.logical_and.accumulate(found > _CLEAR * chance))


def _predict(seen: Array, patterns: Array, variance: Array, treated: Array) -> tuple[Array, Array]:
    """Every well's trend from the other treated wells, and each direction's strength."""
    basis, seen = patterns[treated], seen - seen.mean(axis=0)
    weights = basis.T @ seen
    signal = _STRENGTHS[:, None] * variance
    left = np.maximum((seen**2).sum(axis=0) - (signal / (1 + signal)) @ weights**2, 1e-12)
    cost = (len(seen) - 1) * np.log(left) + np.log1p(signal).sum(axis=1)[:, None]
    best = cost.argmin(axis=0)
    kept = (signal / (1 + signal))[best].T.astype(np.float32)
    predicted = patterns @ (kept * weights)
    leverage = basis**2 @ kept
    predicted[treated] = (predicted[treated] - leverage * seen) / (1 - leverage)
    return predicted, _STRENGTHS[best]


def _borne_out(
    seen: Array, predicted: Array, control: Array, stratum: Array
) -> tuple[Array, Array]:
    """The part of the trend that the controls show, and the directions for which they can speak.

    It is their regression on the trend, with an intercept, since the treatments may be what sets
    all the treated wells apart.
    """
    expected, strata = predicted[control], members_by_label(stratum[control])
    for own in strata:
        expected[own] -= expected[own].mean(axis=0)
        seen[own] -= seen[own].mean(axis=0)
    spread, dof = (expected**2).sum(axis=0), len(seen) - len(strata)
    variance = predicted[~control].var(axis=0)
    told = (spread > _LEAST_COVERAGE * dof * variance) & (dof >= _FEWEST_CONTROLS - 1)
    share = np.clip((expected * seen).sum(axis=0) / np.where(told, spread, np.inf), 0, 1)
    # Where the plate and the treatments both make trends, a direction mixes the two. A ridge
    # regression on the other directions, by as much as their trends allow, parts them again.
    left, expected = seen - expected * share, expected.astype(np.float64)
    ratio = variance[:, None] / np.where(told, variance, np.inf)
    prior = _MIXING * np.minimum(ratio, 1) * told[:, None]
    np.fill_diagonal(prior, 0)
    noise = (left**2).sum(axis=0) / max(dof, 1) + 1e-9
    system = prior[:, :, None] * (expected.T @ expected) + noise[:, None, None] * np.eye(len(told))
    mixing = np.linalg.solve(system, (prior * (left.T @ expected))[:, :, None])[:, :, 0]
    return (predicted @ (np.diag(share) + mixing.T)).astype(np.float32), told
