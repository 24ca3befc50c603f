"""Correlation functions for prediction, in NumPy, so that a query never loads PyTorch."""

import numpy as np

SMOOTHNESS = {"matern32": 1.5, "matern52": 2.5, "rbf": None}


def correlation(kind: str, a: np.ndarray, b: np.ndarray, lengths: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """(len(a), len(b)). With r the distance in length scales and s = r √(2ν):

    matern32 = (1 + s) e⁻ˢ,  matern52 = (1 + s + s²/3) e⁻ˢ,  rbf = exp(−r²/2).
    """
    smoothness = SMOOTHNESS[kind]
    stretch = np.sqrt(2 * smoothness if smoothness else 0.5) / lengths
    a, b = a * stretch, b * stretch
    left = np.column_stack([-2 * a, (a * a).sum(axis=1), np.ones(len(a))])
    right = np.column_stack([b, np.ones(len(b)), (b * b).sum(axis=1)])
    square: np.ndarray = left.astype(dtype) @ right.astype(dtype).T
    np.clip(square, 0, 50.0**2 if smoothness else 50.0, out=square)  # beyond, the result would be a slow subnormal
    if smoothness is None:
        return np.exp(np.negative(square, out=square), out=square)
    distance = np.sqrt(square)
    square *= 1 / 3 if smoothness == 2.5 else 0
    square += distance
    square += 1
    square *= np.exp(np.negative(distance, out=distance), out=distance)
    return square
