"""One trained tile, and its predictions on the learned scale."""

from dataclasses import dataclass, field

import numpy as np

from surrogate.emulator.kernels import correlation

ROWS = 256  # of a kernel matrix at a time, so that it stays in the cache
SINGLE_PRECISION_NOISE = 2e-4  # below this much noise, float32 would show in the answer


def trend_factor(x: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(x @ trend / 2, -1, 1))


@dataclass(eq=False)
class Tile:
    """prediction = mean + scores(x) @ basis, and its error's σ = distance(x) · spread · level(prediction).

    distance is the GP's own posterior σ, raised where the inputs make runs harder to predict. spread is measured at
    each point by leave-one-out, and level lets
    the error be small where the field is empty and large where it is not.
    """

    points: np.ndarray  # (p,) indices into the whole field
    mean: np.ndarray  # (p,)
    basis: np.ndarray  # (modes, p)
    weights: np.ndarray  # (runs, modes)
    lengths: np.ndarray  # (kernels, inputs); the first is the tile's shared kernel
    kernel_of: np.ndarray  # (modes,)
    spread: np.ndarray  # (p,)
    levels: np.ndarray  # (2, knots): predictions, and the relative error at each
    groups: np.ndarray  # (groups, size) of points that behave alike, padded with repeats
    trend: np.ndarray  # (inputs,) the slope of log σ² on each input
    witnesses: int  # the distance is measured from so many of the runs, which are in random order
    noise: float
    floor: float  # of the squared distance: what truncation and the noisier modes add
    r2: float  # leave-one-out; NaN for a tile that could not be fitted
    _whitener: np.ndarray | None = field(default=None, repr=False)

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.r2))

    def level(self, prediction: np.ndarray) -> np.ndarray:
        return np.interp(prediction, *self.levels)

    def whitener(self, kind: str, design: np.ndarray) -> np.ndarray:
        """L⁻ᵀ for the shared kernel on the witnesses. It is quicker to rebuild than to store."""
        if self._whitener is None:
            known = design[: self.witnesses]
            covariance = correlation(kind, known, known, self.lengths[0]) + self.noise * np.eye(len(known))
            inverse = np.linalg.inv(np.linalg.cholesky(covariance)).T
            inverse[np.abs(inverse) < 1e-12] = 0  # subnormal products are slow
            single = self.noise > SINGLE_PRECISION_NOISE and np.abs(self.weights).max(initial=0) < 10 / self.noise
            self._whitener = np.ascontiguousarray(inverse, np.float32 if single else np.float64)
        return self._whitener

    def scores(
        self, kind: str, design: np.ndarray, x: np.ndarray, distance: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """(samples, modes), and each sample's distance (ones if not asked for)."""
        whitener = self.whitener(kind, design)
        dtype = whitener.dtype.type
        scores, explained = np.zeros((len(x), len(self.basis))), np.zeros(len(x))
        for number, lengths in enumerate(self.lengths):
            modes = np.flatnonzero(self.kernel_of == number)
            weights = self.weights[:, modes].astype(dtype if number == 0 else float)
            for start in range(0, len(x), ROWS):
                rows = slice(start, start + ROWS)
                near = correlation(kind, x[rows], design, lengths, weights.dtype.type)
                scores[rows, modes] = near @ weights
                if number == 0 and distance:
                    white = near[:, : self.witnesses] @ whitener
                    explained[rows] = np.einsum("ij,ij->i", white, white)
        return scores, np.sqrt(np.maximum(1 - explained, 0) + self.noise + self.floor) * trend_factor(x, self.trend)
