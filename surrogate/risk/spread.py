"""What is said of a quantity that varies over the samples."""

from typing import Any, NamedTuple

import numpy as np

CURVE = np.array([0.999, 0.99, *np.arange(95, 9, -5) / 100, 0.075, 0.05, 0.025, 0.01, 0.005, 0.002, 0.001])


class Spread(NamedTuple):
    """`cv` is the standard deviation over the mean; NaN where the mean is zero."""

    mean: Any
    p5: Any
    p50: Any
    p95: Any
    cv: Any

    @classmethod
    def of(cls, values: np.ndarray) -> "Spread":
        """Over the first axis."""
        mean, (low, middle, high) = values.mean(axis=0), np.quantile(values, (0.05, 0.5, 0.95), axis=0)
        return cls(mean, low, middle, high, values.std(axis=0) / np.where(mean > 0, mean, np.nan))


def described(values: np.ndarray, curve: bool = False) -> dict[str, Any]:
    """As JSON data. The exceedance `curve` gives the value that is exceeded with each probability."""
    found: dict[str, Any] = {key: float(value) for key, value in Spread.of(values)._asdict().items()}
    if curve:
        found["exceedance"] = {"probability": CURVE.tolist(), "value": np.quantile(values, 1 - CURVE).tolist()}
    return found
