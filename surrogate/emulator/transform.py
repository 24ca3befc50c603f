"""The scale on which a field is learned."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Transform:
    """y / scale, or asinh(y / scale): linear below the scale, logarithmic above it, and signed."""

    kind: str
    scale: float
    non_negative: bool

    def forward(self, y: ArrayLike) -> np.ndarray:
        scaled = np.divide(y, self.scale)
        return np.arcsinh(scaled) if self.kind == "asinh" else scaled

    def unclipped(self, learned: np.ndarray) -> np.ndarray:
        learned = np.asarray(learned, float)
        return self.scale * (np.sinh(np.clip(learned, -300, 300)) if self.kind == "asinh" else learned)

    def inverse(self, learned: np.ndarray) -> np.ndarray:
        return np.maximum(self.unclipped(learned), 0) if self.non_negative else self.unclipped(learned)

    def straight(self, learned: np.ndarray) -> np.ndarray:
        """A non-negative field over `scale`, kept above zero. It stays in single precision, for speed."""
        if self.kind != "asinh":
            return np.maximum(learned, 1e-9)
        values = np.clip(learned, 0, 40)
        np.exp(values, out=values)  # several times faster than sinh
        values -= 1 / values
        values *= 0.5
        return np.maximum(values, 1e-9, out=values)
