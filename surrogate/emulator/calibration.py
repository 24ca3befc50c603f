"""Turns leave-one-out errors into the widths of intervals and of the conservative zone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from surrogate.emulator.tile import Tile

if TYPE_CHECKING:
    from surrogate.emulator.learning import LeftOut

COVERAGES = np.array([0.0, 0.3, 0.5, 0.68, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997])
BANDS, LEAST_VALUES = 8, 400
ZONE_PROBABILITY = 0.025
LEAST_MARGIN = 0.2
# A margin uses the error that predictions have at the threshold. One below this share of it, on the learned
# scale, is empty ground, whose error is far smaller.
EMPTY = 0.05
MISSED = 0.005  # the share of a zone that its conservative version may miss, in leave-one-out


@dataclass(frozen=True)
class Calibration:
    """Multiples of a tile's σ. Errors have heavier tails than a normal, so each is measured, not assumed."""

    predictions: np.ndarray  # (bands,) on the learned scale
    widths: np.ndarray  # (bands, COVERAGES)
    one_scenario: float  # makes the zone of a single scenario conservative
    all_scenarios: float  # the same for the whole design, where errors partly cancel
    shift: float = 0.0  # gives the whole design's zone its true area: predictions scatter less than runs do

    def width(self, prediction: np.ndarray, coverage: float) -> np.ndarray:
        z, known = ndtri((1 + coverage) / 2), ndtri((1 + COVERAGES) / 2)
        by_band = [np.interp(z, known, row) * max(z / known[-1], 1) for row in self.widths]
        return np.interp(prediction, self.predictions, by_band)

    def cuts(self, shared: float) -> tuple[float, float, float]:
        """How many σ above a threshold a prediction must be to count as best, lower and upper.

        `shared` is the share of their error's σ that a query's samples have in common.
        """
        margin = self.all_scenarios + (self.one_scenario - self.all_scenarios) * shared
        return -self.shift * (1 - shared), margin, -margin


def _quantile(values: np.ndarray, weights: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(shares, np.cumsum(weights[order]) / weights.sum(), values[order])


def zone_margins(tiles: list[Tile], left_out: list["LeftOut"], levels: np.ndarray) -> tuple[float, float, float]:
    """The least multiples of σ that miss under MISSED of the training runs' own zones, singly and together;
    and the multiple at which their joint zone has its true area.

    `levels` (draws, runs) are thresholds on the learned scale: one may differ between runs, and between draws.
    """
    rank = int(ZONE_PROBABILITY * levels.size)
    single, joint, everywhere = [], [], []
    for tile, left in zip(tiles, left_out, strict=True):
        weight = len(tile.points) / left.truth.shape[1]
        exceeded = (left.truth > levels[..., None]).reshape(levels.size, -1)
        # How many σ must be added to each prediction for it to pass the threshold.
        needed = ((levels[..., None] - left.prediction) / (left.sigma * tile.level(levels)[..., None])).reshape(
            exceeded.shape
        )
        single.append((needed[exceeded], weight))
        to_enter = np.partition(needed, rank, axis=0)[rank]
        joint.append((to_enter[exceeded.sum(axis=0) > rank], weight))
        everywhere.append((to_enter, weight))

    def least(parts: list[tuple[np.ndarray, float]], share: float = 1 - MISSED) -> float:
        weights = np.concatenate([np.full(len(needed), weight) for needed, weight in parts])
        return float(_quantile(np.concatenate([needed for needed, _ in parts]), weights, share))

    if sum(len(needed) for needed, _ in joint) < 20:  # too small a zone to measure anything on
        return 2.5, 1.0, 0.0
    area = sum(len(needed) * weight for needed, weight in joint) / sum(len(tile.points) for tile in tiles)
    together = max(least(joint), LEAST_MARGIN)
    return max(least(single), together, 1.0), together, float(np.clip(least(everywhere, area), 0, together))


def calibrate(
    tiles: list[Tile], left_out: list["LeftOut"], levels: np.ndarray | None, near: np.ndarray | None
) -> tuple[Calibration, float]:
    """The calibration, and how well it carries over: the lower 95 % coverage of either half of the runs by the other's.

    `levels` are as for `zone_margins`; without them, the margins are the widest that three typical thresholds need.
    `near` marks the left-out values, tile after tile, for which intervals must be right; by default, all.
    """
    normal = ndtri((1 + COVERAGES) / 2)
    if not tiles:
        return Calibration(np.zeros(1), normal[None], 1.96, 1.96), np.nan
    truth, prediction = (np.hstack([getattr(left, name) for left in left_out]) for name in ("truth", "prediction"))
    sigma = np.hstack([left.sigma * tile.level(left.prediction) for tile, left in zip(tiles, left_out, strict=True)])
    weight = np.hstack(
        [
            np.full(left.truth.shape, len(t.points) / left.truth.shape[1])
            for t, left in zip(tiles, left_out, strict=True)
        ]
    )
    score = np.abs(truth - prediction) / sigma
    low, high = prediction.min(), prediction.max() + 1e-12
    band = np.minimum(np.sqrt((prediction - low) / (high - low)) * BANDS, BANDS - 1).astype(int)
    used = [inside for number in range(BANDS) if (inside := band == number).sum() >= LEAST_VALUES] or [band >= 0]
    centres = np.array([np.median(prediction[inside]) for inside in used])
    widths = np.array([_quantile(score[inside], weight[inside], COVERAGES) for inside in used])
    if near is None or near.sum() < LEAST_VALUES:
        near = band >= 0
    score /= Calibration(centres, widths, 0, 0).width(prediction, 0.95).clip(1e-9)
    odd = (np.arange(len(truth)) % 2 == 1)[:, None]
    carried = [
        np.average(score[other] <= _quantile(score[one], weight[one], 0.95), weights=weight[other])
        for one, other in ((near & odd, near & ~odd), (near & ~odd, near & odd))
        if one.any() and other.any()
    ]
    if levels is None:
        peaks = np.quantile(np.quantile(truth, 1 - ZONE_PROBABILITY, axis=0), [0.25, 0.5, 0.75])
        margins = np.max([zone_margins(tiles, left_out, np.full((1, len(truth)), peak)) for peak in peaks], axis=0) * (
            1,
            1,
            0,
        )
    else:
        margins = zone_margins(tiles, left_out, levels)
    calibration = Calibration(centres, widths * _quantile(score[near], weight[near], 0.95), *map(float, margins))
    return calibration, float(min(carried)) if carried else np.nan
