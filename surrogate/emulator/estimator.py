"""`FieldEmulator`: the surrogate for any simulator's fields, as a scikit-learn estimator."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from surrogate.emulator.choice import choose_transform
from surrogate.emulator.exceedance import Exceedance, exceedance
from surrogate.emulator.learning import Settings
from surrogate.emulator.likelihood import torch_device
from surrogate.emulator.tiles import split
from surrogate.emulator.training import Design, train_field

BATCH_VALUES = 50_000_000
OWN_KERNEL_TILES = 4  # with more tiles than this, "auto" shares each tile's kernel between its modes


class FieldEmulator(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """PCA and a vector Gaussian process for each tile of a field, with intervals calibrated by leave-one-out.

    Parameters
    ----------
    transform_scale : "auto", "linear" or float
        The field is learned as asinh(Y / transform_scale), or as it is. "auto" chooses by leave-one-out.
    modes : int or None
        The most principal modes in a tile. None is 32, or 64 for a field of one tile.
    tile_size : int or None
        The most points in a tile. None chooses from the number of points.
    kernel : "matern52", "matern32" or "rbf"
    own_kernels : "auto" or bool
        Whether a mode may have its own length scales, where that predicts better.
    periods : dict or None
        The period of each input that wraps round, by column: {0: 360}.
    device : "auto", "cpu" or "cuda"

    Attributes
    ----------
    r2_ : leave-one-out R² of each tile, on the learned scale; NaN for a tile that could not be fitted.
    failed_runs_ : rows of Y that held NaN or infinity, and were left out.
    transform_ : the transform that was used.
    """

    def __init__(
        self,
        transform_scale: str | float = "auto",
        modes: int | None = None,
        tile_size: int | None = None,
        kernel: str = "matern52",
        own_kernels: str | bool = "auto",
        periods: dict[int, float] | None = None,
        device: str = "auto",
    ) -> None:
        self.transform_scale = transform_scale
        self.modes = modes
        self.tile_size = tile_size
        self.kernel = kernel
        self.own_kernels = own_kernels
        self.periods = periods
        self.device = device

    def _features(self, X: ArrayLike, reset: bool = False) -> np.ndarray:
        if not reset:
            check_is_fitted(self)
        x, periods = validate_data(self, X, reset=reset, dtype=float), self.periods or {}
        if any(not (0 <= column < x.shape[1] and period > 0) for column, period in periods.items()):
            raise ValueError(f"periods must map columns of X, from 0 to {x.shape[1] - 1}, to positive periods.")
        turns = x[:, list(periods)] * 2 * np.pi / np.array(list(periods.values()))
        return np.hstack([np.delete(x, list(periods), axis=1), np.sin(turns), np.cos(turns)])

    def fit(self, X: ArrayLike, y: ArrayLike, coordinates: ArrayLike | None = None) -> "FieldEmulator":
        """X is runs × inputs, y is runs × points, and `coordinates`, points × dimensions, keep tiles compact."""
        x = self._features(X, reset=True)
        if y is None:
            raise ValueError("FieldEmulator requires y to be passed, but the target y is None.")
        fields = check_array(
            y, dtype=(np.float64, np.float32), ensure_2d=False, ensure_all_finite=False, input_name="y"
        )
        self.single_output_ = fields.ndim == 1
        fields = fields.reshape(len(fields), -1)
        if len(fields) != len(x):
            raise ValueError(f"X has {len(x)} runs and y has {len(fields)}. y must be runs × points.")
        size, finite = fields.shape[1], np.isfinite(fields)
        if coordinates is not None:
            coordinates = np.asarray(check_array(coordinates, ensure_2d=False, input_name="coordinates"))
            if len(coordinates) != size:
                raise ValueError(f"y has {size} points and coordinates has {len(coordinates)}.")
        masked = ~finite.any(axis=0)  # no run has a value there: inside a building, say
        good = (finite | masked).all(axis=1) & ~masked.all()
        del finite
        self.failed_runs_ = np.flatnonzero(~good)
        if good.sum() < 3:
            raise ValueError(
                f"at least 3 runs without NaN or infinity are needed, but there are n_samples = {good.sum()}."
            )
        if not good.all():
            warnings.warn(
                f"{len(self.failed_runs_)} runs hold NaN or infinity and were left out: see failed_runs_.", stacklevel=2
            )
            x, fields = x[good], fields[good]

        varying = np.flatnonzero(fields.max(axis=0) > fields.min(axis=0))
        if coordinates is None:  # neighbouring columns are taken to be neighbours only where a tile would be too large
            tiles = split(varying[:, None], self.tile_size or 10_000)
        else:
            tiles = split(np.reshape(coordinates, (size, -1))[varying], self.tile_size, least=400)
        tiles = [varying[tile] for tile in tiles]
        own = len(tiles) <= OWN_KERNEL_TILES if self.own_kernels == "auto" else bool(self.own_kernels)
        modes = (32 if len(tiles) > 1 else 64) if self.modes is None else self.modes
        settings = Settings(modes, self.kernel, self.tile_size, own, device=torch_device(self.device))
        if len(tiles) <= OWN_KERNEL_TILES:
            settings = replace(settings, witnesses=len(x))
        design = Design.of(x)
        self.transform_ = choose_transform(self.transform_scale, design, fields, tiles, settings)
        step = max(BATCH_VALUES // (len(x) * max(map(len, tiles), default=1)), 1)
        batches = ([(tile, fields[:, tile]) for tile in tiles[at : at + step]] for at in range(0, len(tiles), step))
        constant = np.where(masked, np.nan, fields[0].astype(float))
        self.field_ = train_field(design, batches, size, self.transform_, settings, constant=constant)
        self.r2_ = np.array([tile.r2 for tile in self.field_.tiles])
        if failed := int(np.isnan(self.r2_).sum()):
            warnings.warn(f"{failed} tiles could not be fitted. Their upper probability is always 1.", stacklevel=2)
        return self

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] if self.single_output_ else values

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """(samples, points). The σ is half the width of the central 68 % on the learned scale, in the units of y."""
        x = self._features(X)
        if not return_std:
            return self._shaped(self.field_.predict(x))
        mean, sigma = self.field_.learned(x)
        inverse = self.transform_.inverse
        return self._shaped(inverse(mean)), self._shaped(
            (self.transform_.unclipped(mean + sigma) - self.transform_.unclipped(mean - sigma)) / 2
        )

    def predict_interval(self, X: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Bounds, each (samples, points), that held the share `level` of the values in leave-one-out."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, but is {level}.")
        x = self._features(X)
        lower, upper = self.field_.interval(x, level)
        return self._shaped(lower), self._shaped(upper)

    def exceedance(self, X: ArrayLike, threshold: ArrayLike) -> Exceedance:
        """For each point, the share of the samples X in which y is above `threshold` (one value, or one per sample)."""
        x, limits = self._features(X), np.asarray(threshold, float)
        if limits.shape not in ((), (len(x),)) or not np.isfinite(limits).all():
            raise ValueError("threshold must be one finite number, or one for each sample.")
        return exceedance(self.field_, x, limits)
