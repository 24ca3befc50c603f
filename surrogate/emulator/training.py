"""Trains a whole field, tile by tile."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from surrogate.emulator.calibration import calibrate
from surrogate.emulator.field import TrainedField, in_threads
from surrogate.emulator.learning import Settings, learn_kernel, learn_tile, principal_modes
from surrogate.emulator.likelihood import one_torch_thread
from surrogate.emulator.transform import Transform

BATCH_VALUES = 100_000_000  # runs × points held at a time
TWIN_DISTANCE = 1e-4  # in standard deviations
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


@dataclass(frozen=True)
class Design:
    """The distinct rows of X, scaled and shuffled. Twins are averaged: left out, one would predict the other."""

    scaling: np.ndarray
    rows: np.ndarray
    row_of: np.ndarray  # for each row of X

    @classmethod
    def of(cls, x: np.ndarray) -> "Design":
        varies = np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)
        scaling = np.array([x.mean(axis=0), np.where(varies, x.std(axis=0), np.inf)])
        scaled = (x - scaling[0]) / scaling[1]
        first = np.array([min(near) for near in KDTree(scaled).query_ball_point(scaled, TWIN_DISTANCE)])
        kept, row_of = np.unique(first, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(kept))
        return cls(scaling, scaled[kept[order]], np.argsort(order)[row_of])

    def merged(self, values: np.ndarray) -> np.ndarray:
        if len(self.rows) == len(values):
            return values[np.argsort(self.row_of)]
        share = (self.row_of == np.arange(len(self.rows))[:, None]).astype(values.dtype)
        return share / share.sum(axis=1, keepdims=True) @ values


@dataclass(frozen=True)
class Focus:
    """The thresholds that a field will be asked about, (draws, runs), and the factor that counts as near one."""

    thresholds: np.ndarray
    factor: float = 10.0

    def near(self, truth: np.ndarray) -> np.ndarray:
        ratio = truth / self.thresholds[0][:, None]
        return (ratio > 1 / self.factor) & (ratio < self.factor)


def in_batches(
    tiles: list[np.ndarray], runs: int, read: Callable[[np.ndarray], np.ndarray]
) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
    """Tiles with their values, from `read`, which takes ascending points."""
    group = np.cumsum([len(tile) for tile in tiles]) * runs // BATCH_VALUES
    for number in np.unique(group):
        chosen = [tile for tile, own in zip(tiles, group, strict=True) if own == number]
        points = np.sort(np.concatenate(chosen))
        values = read(points)
        batch = [(tile, values[:, np.searchsorted(points, tile)]) for tile in chosen]
        del values
        yield batch


def train_field(
    design: Design,
    batches: Iterable[list[tuple[np.ndarray, np.ndarray]]],
    size: int,
    transform: Transform,
    settings: Settings,
    *,
    constant: np.ndarray | None = None,
    focus: Focus | None = None,
    mapper: Mapper = in_threads,
) -> TrainedField:
    """Each batch is a list of tiles, as their points and values (runs, points). One batch is held at a time."""
    fitted, start = [], None
    with one_torch_thread():
        for batch in batches:
            tasks = [(points, design.merged(_learned(values, transform))) for points, values in batch]
            if start is None and len(tasks) > 2:  # a kernel for all, from which each tile has little way to go
                start = _common_kernel(design.rows, [values for _, values in tasks], settings)
            fitted += mapper(partial(learn_tile, design.rows, settings, start), tasks)
            del tasks, batch
    good = [(tile, left) for tile, left in fitted if left is not None]
    tiles, left_out = [tile for tile, _ in good], [left for _, left in good]
    levels = near = None
    if focus and good:
        focus = Focus(design.merged(focus.thresholds.T).T, focus.factor)
        levels = transform.forward(focus.thresholds)
        near = focus.near(transform.inverse(np.hstack([left.truth for left in left_out])))
    calibration, coverage = calibrate(tiles, left_out, levels, near)
    errors = sum((left.run_errors for left in left_out), np.zeros(len(design.rows)))[design.row_of]
    return TrainedField(
        size,
        design.scaling,
        design.rows,
        settings.kernel,
        transform,
        [tile for tile, _ in fitted],
        calibration,
        np.zeros(1) if constant is None else constant,
        errors,
        coverage,
    )


def _learned(values: np.ndarray, transform: Transform) -> np.ndarray:
    """Single precision for a large tile, unless its variation is so slight that it would be lost."""
    learned = transform.forward(values)
    coarse = learned.shape[1] > 150 and np.ptp(learned, axis=0).max() > 1e-2 * np.abs(learned).max()
    return learned.astype(np.float32 if coarse else float, copy=False)


def _common_kernel(x: np.ndarray, tiles: list[np.ndarray], settings: Settings) -> np.ndarray | None:
    sample = np.hstack([values[:, :: -(-values.shape[1] * len(tiles) // 1000)] for values in tiles])
    scores, basis = principal_modes(sample[:, np.isfinite(sample).all(axis=0)], 8)
    return learn_kernel(x, scores * np.linalg.norm(basis, axis=1), settings, None) if len(basis) else None
