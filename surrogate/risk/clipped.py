"""The clipped normal: a fluctuating dose is max(0, G), with G normal (Lewellen and Sykes 1986).

With m and s the parameters of G, and a = m / s:

    mean = s (a Φ(a) + φ(a)),    mean square = s² ((a² + 1) Φ(a) + a φ(a)).

So the intensity, σ over the mean, depends on a alone, and one table inverts it for any map.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

UNCLIPPED = 9.0  # a; above it, clipping changes nothing that a float64 holds
MOST_INTERMITTENT = -7.0  # a, at an intensity of a million
NODES, QUADRATURE = 2**16, 96


def moments(m: ArrayLike, s: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of max(0, G), for s above zero."""
    a = np.divide(m, s)
    above, below, density = ndtr(a), ndtr(-a), np.exp(-a * a / 2) / math.sqrt(2 * math.pi)
    # Written so that nothing cancels when the dose hardly fluctuates.
    variance = above + a * a * above * below + a * density * (below - above) - density**2
    return np.multiply(s, a * above + density), np.square(s) * variance


@functools.cache
def _inverse_table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced logs of the intensity; and at each, a and the log of s over the mean."""
    a = np.linspace(UNCLIPPED, MOST_INTERMITTENT, 8 * NODES)
    mean, variance = moments(a, 1.0)
    logs = np.log(variance) / 2 - np.log(mean)
    even = np.linspace(logs[0], logs[-1], NODES)
    return even, np.interp(even, logs, a), np.interp(even, logs, -np.log(mean))


def parameters(mean: ArrayLike, variance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """m and s. With no variance, or no mean, s is 0."""
    mean, sigma = np.broadcast_arrays(np.asarray(mean, float), np.sqrt(np.asarray(variance, float)))
    logs, shapes, scales = _inverse_table()
    intensity = np.divide(sigma, mean, out=np.zeros(mean.shape), where=mean > 0)
    place = (np.log(np.maximum(intensity, 1e-9)) - logs[0]) / (logs[1] - logs[0])
    node = np.clip(place, 0, NODES - 2).astype(int)
    share = np.minimum(place - node, 1).clip(0)
    a, scale = (table[node] + share * (table[node + 1] - table[node]) for table in (shapes, scales))
    s = mean * np.where(place < 0, intensity, np.exp(scale))
    return np.where(place < 0, mean, a * s), s


def probability_above(mean: ArrayLike, variance: ArrayLike, level: ArrayLike) -> np.ndarray:
    """For a level above zero."""
    m, s = parameters(mean, variance)
    return np.where(s > 0, ndtr((m - level) / np.maximum(s, 1e-150)), m > level)


def expected_share(mean: ArrayLike, variance: ArrayLike, probit: tuple[float, float]) -> np.ndarray:
    """The mean of Φ(offset + slope · ln dose), by Gauss–Legendre over the probabilities at which there is gas."""
    m, s = parameters(mean, variance)
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE)
    present = np.where(s > 0, ndtr(m / np.maximum(s, 1e-150)), m > 0)
    total = np.zeros(m.shape)
    # Nodes are squared, to crowd into the upper tail: that is where a weak plume does its harm.
    for node, weight in zip((nodes + 1) / 2, weights, strict=True):
        dose = m - s * ndtri(np.maximum(present * node**2, 1e-300))
        total += weight * node * ndtr(probit[0] + probit[1] * np.log(np.maximum(dose, 1e-300)))
    return total * present
