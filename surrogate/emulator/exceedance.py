"""Probabilities of exceeding a threshold, by Monte Carlo, without ever holding samples × points."""

from typing import NamedTuple

import numpy as np

from surrogate.emulator.calibration import EMPTY
from surrogate.emulator.field import TrainedField, in_threads
from surrogate.emulator.kernels import correlation
from surrogate.emulator.tile import Tile

BLOCK = 2048  # samples at a time: with a group of points, they stay in a core's own cache
PROBED_SAMPLES = 48
SAMPLING_Z = 1.0  # standard errors of the Monte Carlo that the bounds take in


class Exceedance(NamedTuple):
    """One probability per point: from the prediction, and with the surrogate's and the sampling error either way."""

    best: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def shared_error(field: TrainedField, tile: Tile, x: np.ndarray) -> float:
    """How much of the error's σ the samples have in common: 1 for one scenario, near 0 for a wide query."""
    probes = x[:PROBED_SAMPLES]
    if len(probes) < 2:
        return 1.0
    white = correlation(field.kernel, probes, field.design[: tile.witnesses], tile.lengths[0]) @ tile.whitener(
        field.kernel, field.design
    )
    covariance = correlation(field.kernel, probes, probes, tile.lengths[0]) - white @ white.T
    size = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    related = np.clip(covariance / np.outer(size, size), -1, 1)[~np.eye(len(probes), dtype=bool)]
    return float(np.sqrt(max(related.mean(), 0)))


def tile_cuts(field: TrainedField, tile: Tile, x: np.ndarray, margin: float | None) -> tuple[float, float, float]:
    return field.calibration.cuts(shared_error(field, tile, x)) if margin is None else (0.0, margin, -margin)


def bounded(tile: Tile, shares: np.ndarray, samples: int, margin: float | None) -> Exceedance:
    """From the shares counted at each cut. Calibrated bounds take in the sampling error; a failed tile has none."""
    best, lower, upper = shares
    if margin is None:
        lower = lower - SAMPLING_Z * np.sqrt(lower * (1 - lower) / samples)
        upper = upper + SAMPLING_Z * np.sqrt(upper * (1 - upper) / samples)
    return Exceedance(best, lower * (not tile.failed), np.maximum(upper, tile.failed))


def count_above(
    field: TrainedField, tile: Tile, x: np.ndarray, levels: np.ndarray, cuts: tuple[float, ...]
) -> np.ndarray:
    """(cuts, points): in how many samples each point's prediction is that many σ above the sample's level.

    σ is a product of a sample's part and a point's, so (prediction − level) / σ is one matrix product.
    """
    scores, distance = tile.scores(field.kernel, field.design, x)
    centre, samples = float(np.median(levels)), len(x)
    by_sample = np.zeros((samples + 1, len(tile.basis) + 2), np.float32)
    by_sample[:-1] = (
        np.column_stack([scores, np.ones(samples), centre - levels]) / (distance * tile.level(levels))[:, None]
    )
    by_sample[-1, -1] = -1e20  # a sample that exceeds nothing, to pad rows to whole words
    by_point = np.vstack([tile.basis, tile.mean - centre, np.ones_like(tile.mean)]).T.astype(np.float32)[tile.groups]

    # The points of a group are alike, so bounds on the whole group settle most samples with no product.
    high, low, spread = by_point.max(axis=1), by_point.min(axis=1), tile.spread[tile.groups].astype(np.float32)
    by_point /= spread[..., None]
    middle, reach = (high + low) / 2 @ by_sample[:-1].T, (high - low) * 0.5001 @ np.abs(by_sample[:-1]).T
    widest = max(map(abs, cuts)) * spread.max(axis=1, keepdims=True)
    above = middle - reach > widest
    unsure = ~above & (middle + reach >= -widest)

    # How far below its level each sample's empty ground lies, in σ times the point's spread.
    empty = np.full(samples + 1, -np.inf, np.float32)
    if field.transform.non_negative and np.ptp(tile.levels[1]) > 0:
        empty[:-1] = np.where(levels > 0, (EMPTY - 1) * levels * by_sample[:-1, -2], -np.inf)
    reaches_empty = empty.max() > min(cuts) * spread.max(axis=1)

    size = tile.groups.shape[1]
    counts = np.empty((len(tile.groups), len(cuts), size), np.int64)
    counts[:] = above.sum(axis=1)[:, None, None]
    padding = np.full(7, samples)
    values, flags = np.empty(size * BLOCK, np.float32), np.empty(len(cuts) * size * BLOCK, bool)
    for group in np.flatnonzero(unsure.any(axis=1)):
        chosen = np.flatnonzero(unsure[group])
        chosen = np.concatenate([chosen, padding[: -len(chosen) % 8]])
        for start in range(0, len(chosen), BLOCK):
            some = chosen[start : start + BLOCK]
            part = by_sample.take(some, axis=0)
            product = np.matmul(by_point[group], part.T, out=values[: size * len(part)].reshape(size, -1))
            passed = flags[: len(cuts) * product.size].reshape(len(cuts), size, -1)
            for row, cut in zip(passed, cuts, strict=True):
                np.greater(product, cut, out=row)
            if reaches_empty[group]:
                passed &= product > np.outer(1 / spread[group], empty[some])
            counts[group] += np.bitwise_count(passed.view(np.uint64)).sum(axis=2, dtype=np.uint16)
    result = np.empty((len(cuts), len(tile.points)), np.int64)
    result[:, tile.groups] = counts.transpose(1, 0, 2)
    return result


def exceedance(
    field: TrainedField, x: np.ndarray, threshold: float | np.ndarray, margin: float | None = None
) -> Exceedance:
    """`threshold` is one value, or one per sample. A stated `margin` (in σ) replaces the calibrated bounds."""
    thresholds = np.broadcast_to(np.asarray(threshold, float), len(x))
    levels, scaled = field.transform.forward(thresholds), field.scaled(x)
    if field.transform.non_negative:  # such a field exceeds any negative threshold, whatever is predicted
        levels = np.where(thresholds < 0, -1e9, levels)
    certain = np.searchsorted(np.sort(thresholds), field.constant) / len(x)
    result = np.empty((3, field.size), np.float32)
    result[:] = np.where(np.isnan(field.constant), np.nan, certain)

    def count(tile: Tile) -> None:
        shares = count_above(field, tile, scaled, levels, tile_cuts(field, tile, scaled, margin)) / len(x)
        result[:, tile.points] = bounded(tile, shares, len(x), margin)

    in_threads(count, field.tiles)
    return Exceedance(*result.clip(0, 1))
