"""Picks the scale on which to learn a field, from the field itself."""

from dataclasses import replace

import numpy as np

from surrogate.emulator.field import in_threads
from surrogate.emulator.learning import Settings, learn_tile
from surrogate.emulator.likelihood import one_torch_thread
from surrogate.emulator.training import Design
from surrogate.emulator.transform import Transform

TRIAL_TILES, TRIAL_POINTS = 3, 128
WIDE = 30.0  # a field whose large values are this far above its small ones may be better learned by magnitude
GOOD_ENOUGH = 0.003
RELATIVE_WEIGHT = 0.3  # of relative errors beside absolute ones


def _unexplained(predicted: np.ndarray, truth: np.ndarray) -> float:
    """1 − Q², which stops counting once it is good enough."""
    return float(np.mean((predicted - truth) ** 2) / (truth.var(axis=0).mean() + 1e-300) + GOOD_ENOUGH)


def choose_transform(
    scale: str | float, design: Design, fields: np.ndarray, tiles: list[np.ndarray], settings: Settings
) -> Transform:
    """For "auto", the candidate with the least leave-one-out error, counted in the field's units and in magnitude."""
    non_negative = not (np.fmin.reduce(fields, axis=None) < 0)
    if scale not in ("auto", "linear"):
        if isinstance(scale, str) or not 0 < scale < np.inf:
            raise ValueError(f"transform_scale must be 'auto', 'linear' or a positive number, but is {scale!r}.")
        return Transform("asinh", float(scale), non_negative)
    if not tiles:
        return Transform("linear", 1.0, non_negative)
    thinned = [tile[:: -(-len(tile) // TRIAL_POINTS)] for tile in tiles]
    sizes = np.abs(fields[:, np.concatenate(thinned)[:: max(len(tiles) // 16, 1)]]).astype(float)
    low, small, high, top = np.quantile(sizes[sizes > 0], [0.05, 0.2, 0.9, 0.999])
    linear = Transform("linear", float(top), non_negative)
    if scale == "linear" or top < WIDE * small:
        return linear
    knees = np.geomspace(max(low, top * 1e-12), top / 10, 4)
    candidates = [linear, *(Transform("asinh", float(knee), non_negative) for knee in knees[:-1] if knee < high)]
    candidates.append(Transform("asinh", float(knees[-1]), non_negative))
    strength = np.array([np.std(fields[:, tile] / top) for tile in thinned])
    picked = np.argsort(-strength)[np.unique(np.linspace(0, len(tiles) // 2, TRIAL_TILES).astype(int))]
    samples = [design.merged(fields[:, thinned[at]].astype(float)) for at in picked]
    magnitude, truth = Transform("asinh", float(knees[0]), non_negative), np.hstack(samples)

    def error(transform: Transform) -> float:
        quick = replace(settings, own_kernels=False, likelihood_runs=128)
        left = [learn_tile(design.rows, quick, None, (np.arange(y.shape[1]), transform.forward(y)))[1] for y in samples]
        if any(part is None for part in left):
            return np.inf
        predicted = transform.inverse(np.hstack([part.prediction for part in left if part]))
        absolute, relative = (_unexplained(on.forward(predicted), on.forward(truth)) for on in (linear, magnitude))
        return float(np.log(absolute) + RELATIVE_WEIGHT * np.log(relative))

    with one_torch_thread():
        return candidates[int(np.argmin(in_threads(error, candidates)))]
