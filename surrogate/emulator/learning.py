"""Fits one tile: PCA, a vector GP, and leave-one-out in closed form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from surrogate.emulator.kernels import SMOOTHNESS, correlation
from surrogate.emulator.likelihood import fit_kernel
from surrogate.emulator.tile import Tile, trend_factor
from surrogate.emulator.tiles import split

LEAST_VARIANCE = 1e-9  # of a mode, against the first
NOISE_FACTORS = np.geomspace(0.03, 1e4, 12)  # tried on the shared noise for each mode
OWN_KERNELS = 12  # at most so many modes of a tile try a kernel of their own
TREND_PENALTY = 10.0
FLATTERY = 4.0  # twice Akaike's penalty for each length scale
KNOTS, SAMPLED_POINTS, GROUP = 10, 128, 96


@dataclass(frozen=True)
class Settings:
    """`tile_size` of None is chosen from the number of points. Without `by_level`, each point has one error
    variance.
    """

    modes: int = 32
    kernel: str = "matern52"
    tile_size: int | None = None
    own_kernels: bool = False
    by_level: bool = True
    likelihood_runs: int = 256  # length scales settle long before the runs are used up, and cost runs³
    witnesses: int = 160  # a variance from all the runs would take most of a query's time
    device: str = "cpu"

    def __post_init__(self) -> None:
        if self.kernel not in SMOOTHNESS:
            raise ValueError(f"unknown kernel '{self.kernel}'. Use one of: {', '.join(SMOOTHNESS)}.")
        if self.modes < 1 or (self.tile_size is not None and self.tile_size < 1):
            raise ValueError("modes and tile_size must be at least 1.")


class LeftOut(NamedTuple):
    """Leave-one-out results at a sample of a tile's points: (runs, points) on the learned scale."""

    truth: np.ndarray
    prediction: np.ndarray
    sigma: np.ndarray  # distance · spread, without the level
    run_errors: np.ndarray  # (runs,) summed squares over all the tile's points


def principal_modes(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores (runs, modes) of unit variance, and the basis (modes, points) that they multiply."""
    count = max(min(most, len(values) // 2, values.shape[1]), 1)
    if not np.ptp(values, axis=0).any():
        return np.zeros((len(values), 0)), np.zeros((0, values.shape[1]), values.dtype)
    solver = "randomized" if min(values.shape) > 4 * count else "full"
    pca = PCA(count, svd_solver=solver, iterated_power=2, random_state=0).fit(values)
    components = pca.components_[pca.explained_variance_ > LEAST_VARIANCE * pca.explained_variance_[0]]
    scores = ((values - pca.mean_) @ components.T).astype(float)
    size = scores.std(axis=0)
    return scores / size, (components * size[:, None]).astype(values.dtype)


class Regression(NamedTuple):
    weights: np.ndarray  # (runs, modes)
    errors: np.ndarray  # (runs, modes), leave-one-out


def regress(kind: str, x: np.ndarray, scores: np.ndarray, logs: np.ndarray) -> Regression:
    """Each mode takes the noise that predicts it best; one eigendecomposition serves them all (Dubrule 1983)."""
    eigenvalues, vectors = np.linalg.eigh(correlation(kind, x, x, np.exp(logs[:-1])))
    eigenvalues, noise = np.maximum(eigenvalues, 0), np.exp(logs[-1])
    squares, rotated = vectors**2, vectors.T @ scores
    weights, errors = np.zeros_like(scores), scores * len(x) / max(len(x) - 1, 1)
    for trial in np.unique(np.r_[noise, noise * NOISE_FACTORS, 0.1, 1.0].clip(1e-9, 30)):
        solved = vectors @ (rotated / (eigenvalues + trial)[:, None])
        left_out = solved / (squares @ (1 / (eigenvalues + trial)))[:, None]
        better = (left_out**2).sum(axis=0) < (errors**2).sum(axis=0)
        weights[:, better], errors[:, better] = solved[:, better], left_out[:, better]
    return Regression(weights, errors)


def left_out_distance(kind: str, x: np.ndarray, logs: np.ndarray, witnesses: int) -> np.ndarray:
    """The GP's posterior σ at each run, given the first `witnesses` runs but for that one."""
    across, noise = correlation(kind, x, x[:witnesses], np.exp(logs[:-1])), np.exp(logs[-1])
    inverse = np.linalg.inv(np.linalg.cholesky(across[:witnesses] + noise * np.eye(witnesses)))
    others = np.maximum(1 - ((across[witnesses:] @ inverse.T) ** 2).sum(axis=1), 0) + noise
    return np.sqrt(np.r_[1 / (inverse**2).sum(axis=0), others])


def learn_kernel(x: np.ndarray, scores: np.ndarray, settings: Settings, start: np.ndarray | None) -> np.ndarray:
    rows = slice(max(settings.likelihood_runs, len(x) // 3))
    scores = scores[rows][:, np.ptp(scores[rows], axis=0) > 0]
    return fit_kernel(settings.kernel, x[rows], scores, start, settings.device)


def _error_model(prediction: np.ndarray, squares: np.ndarray, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Tile.spread` and `Tile.levels`, from squared errors that are already divided by the distance."""
    low, high = float(prediction.min()), float(prediction.max()) + 1e-12
    overall = float(squares.mean()) + 1e-30
    by_point = squares[:, sample].mean(axis=0) + 0.1 * overall

    def knot_of(values: np.ndarray) -> np.ndarray:
        return np.minimum(np.sqrt((values - low) / (high - low)) * KNOTS, KNOTS - 1).astype(np.uint8)

    knots = knot_of(prediction[:, sample]).ravel()
    # Points differ in error mostly because they differ in level, so the level takes as much as it can explain.
    counts = np.bincount(
        knots, np.broadcast_to(overall / by_point, (len(prediction), len(sample))).ravel() ** 0.5, KNOTS
    )
    summed = np.bincount(knots, (squares[:, sample] * (overall / by_point) ** 0.5).ravel(), KNOTS)
    relative = (summed + 3 * overall) / (counts + 3) / overall
    expected = relative.astype(np.float32)[knot_of(prediction)].sum(axis=0)
    prior = 3 * np.median(relative)  # a point that few runs reach borrows the tile's error
    spread = np.sqrt((squares.sum(axis=0) + prior * overall) / (expected + prior))
    centres = low + (high - low) * ((np.arange(KNOTS) + 0.5) / KNOTS) ** 2
    return np.maximum(spread, 1e-12), np.array([centres, np.sqrt(relative)])


def _distance_floor(distance: np.ndarray, run_errors: np.ndarray) -> float:
    """The constant which, added to the squared distance, makes it most nearly proportional to the runs' errors."""
    floors = np.r_[0, np.geomspace(0.03, 100, 15)] * np.median(distance) ** 2
    variances = distance**2 + floors[:, None]
    return float(
        floors[np.argmin(np.log((run_errors / variances).mean(axis=1) + 1e-300) + np.log(variances).mean(axis=1))]
    )


def _error_trend(x: np.ndarray, excess: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Slopes of a log-linear model of each run's squared error over that expected: a gamma regression, shrunk."""
    terms, weights = np.column_stack([np.ones(len(x)), x]), weights / weights.sum()
    weights = weights / (weights**2).sum()  # so that they add up to the number of runs that count
    penalty, slopes = np.diag(np.r_[1e-6, np.full(x.shape[1], TREND_PENALTY)]), np.zeros(x.shape[1] + 1)
    for _ in range(8):
        pull = terms.T @ (weights * np.minimum(excess * np.exp(-terms @ slopes) - 1, 5)) - penalty @ slopes
        slopes += 0.7 * np.linalg.solve((terms.T * weights) @ terms + penalty, pull)
    return slopes[1:]


def _groups(traits: np.ndarray) -> np.ndarray:
    parts = split(traits, GROUP)
    return np.array([np.resize(part, max(map(len, parts))) for part in parts], np.int32)


def _learn(
    x: np.ndarray, points: np.ndarray, values: np.ndarray, settings: Settings, start: np.ndarray | None
) -> tuple[Tile, LeftOut]:
    mean = values.mean(axis=0, dtype=float).astype(values.dtype)
    scores, basis = principal_modes(values, settings.modes)
    sizes = np.linalg.norm(basis, axis=1)
    logs = learn_kernel(x, scores * sizes, settings, start) if len(basis) else np.zeros(x.shape[1] + 1)
    weights, errors = regress(settings.kernel, x, scores, logs)
    witnesses = min(settings.witnesses, len(x))
    distance = left_out_distance(settings.kernel, x, logs, witnesses)
    lengths, kernel_of, row_of = [np.exp(logs[:-1])], [0] * len(basis), list(range(len(basis)))
    missed = (errors**2).sum(axis=0) * sizes**2
    for mode in np.argsort(-missed)[: OWN_KERNELS if settings.own_kernels and len(basis) > 1 else 0]:
        if missed[mode] < 0.005 * missed.sum():
            break
        own_logs = learn_kernel(x, scores[:, [mode]], settings, logs)
        own = regress(settings.kernel, x, scores[:, [mode]], own_logs)
        # A kernel fitted to one mode flatters its own leave-one-out error, the more so the more inputs it has
        # for each run. The two predictions are averaged, by what is left of its advantage.
        gain = (errors[:, mode] ** 2).sum() / ((own.errors**2).sum() + 1e-300) * np.exp(-FLATTERY * len(logs) / len(x))
        if gain > 0.8:
            share = 1 / (1 + gain**-2)
            weights = np.column_stack([weights, share * own.weights])
            weights[:, mode] *= 1 - share
            errors[:, mode] += share * (own.errors[:, 0] - errors[:, mode])
            kernel_of.append(len(lengths))
            row_of.append(mode)
            lengths.append(np.exp(own_logs[:-1]))

    # A run helped to make the basis, so less of it is truncated than of a new run: by its leverage.
    centred = values - mean
    leverage = np.minimum((1 + (scores**2).sum(axis=1)) / len(x), 0.7)
    error = (centred - scores.astype(values.dtype) @ basis) / (1 - leverage).astype(values.dtype)[:, None]
    error += errors.astype(values.dtype) @ basis
    prediction, squares = values - error, error**2
    run_errors, total = squares.sum(axis=1, dtype=float), np.square(centred).sum(dtype=float)
    sample = np.linspace(0, len(points) - 1, min(SAMPLED_POINTS, len(points))).astype(int)
    floor = _distance_floor(distance, run_errors)
    distance = np.sqrt(distance**2 + floor)
    squares /= (distance**2).astype(values.dtype)[:, None]
    trend = np.zeros(x.shape[1])
    spread, levels = np.sqrt(squares.mean(axis=0)) + 1e-12, np.ones((2, 1))
    if settings.by_level:
        spread, levels = _error_model(prediction, squares, sample)
        expected = ((np.interp(prediction[:, sample], *levels) * spread[sample]) ** 2).sum(axis=1)
        trend = _error_trend(x, squares[:, sample].sum(axis=1) / expected, expected)
        distance = distance * trend_factor(x, trend)
        squares /= (trend_factor(x, trend) ** 2).astype(values.dtype)[:, None]
        spread, levels = _error_model(prediction, squares, sample)
    useful = weights.any(axis=0)
    tile = Tile(
        points,
        mean,
        basis[row_of][useful],
        weights[:, useful],
        np.array(lengths),
        np.array(kernel_of, int)[useful],
        spread.astype(values.dtype),
        levels,
        _groups(np.vstack([mean, basis[:8]]).T),
        trend,
        witnesses,
        float(np.exp(logs[-1])),
        floor,
        float(1 - run_errors.sum() / total) if total else 1.0,
    )
    if not all(np.isfinite(part).all() for part in (weights, spread, levels, tile.r2)):
        raise FloatingPointError("the fit is not finite")
    return tile, LeftOut(values[:, sample], prediction[:, sample], np.outer(distance, spread[sample]), run_errors)


def learn_tile(
    x: np.ndarray, settings: Settings, start: np.ndarray | None, task: tuple[np.ndarray, np.ndarray]
) -> tuple[Tile, LeftOut | None]:
    """`task` is the tile's points and their values (runs, points). A tile that fails is marked, and sinks no other."""
    points, values = task
    try:
        return _learn(x, points, values, settings, start)
    except (ArithmeticError, ValueError):  # which includes LinAlgError
        finite = np.nan_to_num(values, posinf=0, neginf=0)
        empty = (
            np.zeros((0, len(points)), values.dtype),
            np.zeros((len(x), 0)),
            np.ones((1, x.shape[1])),
            np.zeros(0, int),
        )
        return Tile(
            points,
            finite.mean(axis=0),
            *empty,
            np.ptp(finite, axis=0) + 1e-12,
            np.ones((2, 1)),
            _groups(points[:, None]),
            np.zeros(x.shape[1]),
            1,
            1.0,
            0.0,
            np.nan,
        ), None
