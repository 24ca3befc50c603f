"""Probabilities of exceeding a threshold, by Monte Carlo, without ever holding samples × points."""

from typing import NamedTuple

import numpy as np

from surrogate.emulator.field import TrainedField, in_threads
from surrogate.emulator.kernels import correlation
from surrogate.emulator.tile import Tile

BLOCK = 160_000  # values compared at a time: they stay in a core's own cache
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
    white = correlation(field.kernel, probes, field.design, tile.lengths[0]) @ tile.whitener(field.kernel, field.design)
    covariance = correlation(field.kernel, probes, probes, tile.lengths[0]) - white @ white.T
    size = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    related = np.clip(covariance / np.outer(size, size), -1, 1)[~np.eye(len(probes), dtype=bool)]
    return float(np.sqrt(max(related.mean(), 0)))


def standardised(field: TrainedField, tile: Tile, x: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors (points, k) and (k, samples) whose product is (prediction − threshold) / σ."""
    scores, distance = tile.scores(field.kernel, field.design, x)
    centre = float(levels.mean())
    by_sample = np.column_stack([scores, np.ones(len(x)), centre - levels]) / (distance * tile.level(levels))[:, None]
    by_point = np.vstack([tile.basis, tile.mean - centre, np.ones(len(tile.points), np.float32)]) / tile.spread
    return np.ascontiguousarray(by_point.T, np.float32), np.ascontiguousarray(by_sample.T, np.float32)


def count_above(by_point: np.ndarray, by_sample: np.ndarray, cuts: tuple[float, ...]) -> np.ndarray:
    """(cuts, points): for each point, how many entries of by_point @ by_sample are above each cut."""
    samples = by_sample.shape[1]
    counts = np.zeros((len(cuts), len(by_point)), np.int64)
    # A point whose whole range of values lies on one side of the cuts needs no product.
    middle = (by_sample.max(axis=1) + by_sample.min(axis=1)) / 2
    centre, reach = by_point @ middle, np.abs(by_point) @ (by_sample.max(axis=1) - middle) * 1.001
    counts[:, centre - reach > max(cuts)] = samples
    unsure = np.flatnonzero((centre - reach <= max(cuts)) & (centre + reach > min(cuts)))
    rows = max(BLOCK // samples, 1)
    product, above = np.empty((rows, samples), np.float32), np.zeros((len(cuts), rows, -(-samples // 8) * 8), bool)
    for start in range(0, len(unsure), rows):
        block = unsure[start : start + rows]
        np.matmul(by_point[block], by_sample, out=product[: len(block)])
        for flags, cut in zip(above, cuts, strict=True):
            np.greater(product, np.float32(cut), out=flags[:, :samples])
        counts[:, block] = np.bitwise_count(above.view(np.uint64)).sum(axis=2, dtype=np.uint32)[:, : len(block)]
    return counts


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
        cuts = field.calibration.cuts(shared_error(field, tile, scaled)) if margin is None else (0.0, margin, -margin)
        best, lower, upper = count_above(*standardised(field, tile, scaled, levels), cuts) / len(x)
        if margin is None:
            lower = lower - SAMPLING_Z * np.sqrt(lower * (1 - lower) / len(x))
            upper = upper + SAMPLING_Z * np.sqrt(upper * (1 - upper) / len(x))
        result[:, tile.points] = best, lower * (not tile.failed), np.maximum(upper, tile.failed)

    in_threads(count, field.tiles)
    return Exceedance(*result.clip(0, 1))
