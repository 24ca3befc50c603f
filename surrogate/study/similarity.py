"""The surface layer by Monin–Obukhov similarity: how wind, stability class and temperature gradient go together."""

import math

import numpy as np
from numpy.typing import ArrayLike

from surrogate.study.units import GRAVITY

KARMAN = 0.4
SCHMIDT = 0.74  # eddy viscosity over the diffusivity of heat or gas, in neutral air
DRY_ADIABATIC = 0.0098  # K/m
GRADIENT_HEIGHTS = (10.0, 100.0)  # m; a temperature gradient is the mean between these
STABILITY_RANGE = (-1.0, 0.25)  # 1/L in 1/m
LIGHT_WIND = 1.0  # m/s at 10 m; similarity, and so the solver, does not hold below it
# 1/L = a + b log10(z0) for classes A to F: Golder's (1972) chart, as fitted by Seinfeld and Pandis.
# The chart has no G; twice F stands in.
GOLDER = np.array(
    [(-0.096, 0.029), (-0.037, 0.029), (-0.002, 0.018), (0, 0), (0.004, -0.018), (0.035, -0.036), (0.07, -0.072)]
)
CLASS_NUMBERS = np.arange(1, 8)


def _stable_tail(zeta: np.ndarray) -> np.ndarray:
    return 2 / 3 * ((zeta - 5 / 0.35) * np.exp(-0.35 * zeta) + 5 / 0.35)


def psi_momentum(zeta: ArrayLike) -> np.ndarray:
    """Paulson (1970) for z/L < 0; Beljaars and Holtslag (1991) for z/L > 0."""
    x, stable = (1 - 16 * np.minimum(zeta, 0)) ** 0.25, np.maximum(zeta, 0)
    unstable = np.log((1 + x) ** 2 * (1 + x * x) / 8) - 2 * np.arctan(x) + math.pi / 2
    return unstable - stable - _stable_tail(stable)


def psi_heat(zeta: ArrayLike) -> np.ndarray:
    stable = np.maximum(zeta, 0)
    unstable = 2 * np.log((1 + np.sqrt(1 - 16 * np.minimum(zeta, 0))) / 2)
    return unstable + 1 - (1 + 2 / 3 * stable) ** 1.5 - _stable_tail(stable)


def phi_heat(zeta: ArrayLike) -> np.ndarray:
    """Dyer's (1974) forms, with the neutral value of Businger et al. (1971)."""
    return SCHMIDT * (1 - 16 * np.minimum(zeta, 0)) ** -0.5 + 5 * np.maximum(zeta, 0)


def wind_shape(z: ArrayLike, roughness: float, inverse_length: ArrayLike) -> np.ndarray:
    """κU/u* at height z in metres. Similarity ends near 250 m, or 5 L in stable air; above, the wind is constant."""
    height = np.minimum(z, 1 / (1 / 250 + np.maximum(inverse_length, 0) / 5)) + roughness
    return (
        np.log(height / roughness)
        - psi_momentum(height * np.asarray(inverse_length))
        + psi_momentum(roughness * np.asarray(inverse_length))
    )


def class_chart(roughness: float) -> np.ndarray:
    """1/L of classes A to G. The chart ends at a roughness of 0.5 m."""
    return GOLDER @ (1, math.log10(min(roughness, 0.5)))


def potential_rise(friction: ArrayLike, temperature: ArrayLike, inverse_length: np.ndarray) -> np.ndarray:
    """Kelvins of potential temperature between GRADIENT_HEIGHTS."""
    low, high = GRADIENT_HEIGHTS
    theta_star = np.square(friction) * temperature * inverse_length / (KARMAN * GRAVITY)
    return (
        theta_star / KARMAN * (math.log(high / low) - psi_heat(high * inverse_length) + psi_heat(low * inverse_length))
    )
