"""Similarity profiles of wind and turbulence over flat ground. docs/solver.md lists the sources."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surrogate.study.schema import MEANDER_POWER, USUAL_AVERAGING, Weather
from surrogate.study.similarity import (
    CLASS_NUMBERS,
    DRY_ADIABATIC,
    GRADIENT_HEIGHTS,
    KARMAN,
    STABILITY_RANGE,
    class_chart,
    phi_heat,
    potential_rise,
    wind_shape,
)
from surrogate.study.units import GRAVITY

HOURLY = 3600.0  # s; the turbulence constants are for hourly means
SIGMA_V, SIGMA_W = 1.9, 1.25  # over u*, in the neutral surface layer (Panofsky and Dutton 1984)
LEAST_SIGMA_V, LEAST_SIGMA_W = 0.2, 0.02  # m/s, as in AERMOD
CONVECTIVE_DEPTH = 1100.0  # m, the default of TA Luft for unstable air
LEAST_DEPTH, MODEL_TOP = 50.0, 2500.0  # m


def _from_gradient(weather: Weather, gradient: float, roughness: float) -> float:
    """The 1/L whose profiles give this mean temperature gradient in this wind."""
    low, high = GRADIENT_HEIGHTS
    steps = np.geomspace(1e-6, 1, 200)
    trial = np.concatenate([STABILITY_RANGE[0] * steps[::-1], STABILITY_RANGE[1] * steps])
    friction = KARMAN * weather.speed / wind_shape(weather.measured_at, roughness, trial)
    rise = potential_rise(friction, weather.temperature, trial)
    return float(np.interp((gradient + DRY_ADIABATIC) * (high - low), np.maximum.accumulate(rise), trial))


def inverse_obukhov(weather: Weather, roughness: float) -> float:
    """1/L in 1/m, from whichever key sets the stability."""
    if weather.obukhov_length is not None:
        return 1 / weather.obukhov_length if weather.obukhov_length else math.inf
    if weather.temperature_gradient is not None:
        return _from_gradient(weather, weather.temperature_gradient, roughness)
    if weather.stability is not None:
        return float(np.interp(weather.stability, CLASS_NUMBERS, class_chart(roughness)))
    return 0.0


@dataclass(frozen=True)
class BoundaryLayer:
    """All in SI. Turbulence has two parts: small eddies, the same in all directions, and slow horizontal meander."""

    roughness: float
    inverse_length: float
    friction: float
    depth: float
    temperature: float
    stated_sigma_v: float | None = None

    @classmethod
    def of(cls, weather: Weather, roughness: float) -> "BoundaryLayer":
        inverse = float(np.clip(inverse_obukhov(weather, roughness), *STABILITY_RANGE))
        friction = KARMAN * weather.speed / float(wind_shape(weather.measured_at, roughness, inverse))
        depth = weather.mixing_height
        if depth is None:
            depth = max(2300 * friction**1.5, LEAST_DEPTH)  # Venkatram (1980)
            # Blended in as the air turns unstable, so that nothing jumps at neutral.
            depth += max(CONVECTIVE_DEPTH - depth, 0) * -math.expm1(200 * min(inverse, 0))
        spread = None if weather.direction_spread is None else math.radians(weather.direction_spread) * weather.speed
        return cls(roughness, inverse, friction, min(depth, MODEL_TOP), weather.temperature, spread)

    @property
    def convective_velocity(self) -> float:
        return self.friction * (max(-self.inverse_length, 0) * self.depth / KARMAN) ** (1 / 3)

    def speed(self, z: ArrayLike) -> np.ndarray:
        return self.friction / KARMAN * wind_shape(z, self.roughness, self.inverse_length)

    def variance(self, z: ArrayLike) -> np.ndarray:
        """σw²: shear, fading with height, plus convection (Lenschow et al. 1980)."""
        share = np.minimum(np.asarray(z) / self.depth, 1)
        shear = (SIGMA_W * self.friction) ** 2 * (1 - 0.8 * share) ** 1.5
        convection = 1.8 * self.convective_velocity**2 * share ** (2 / 3) * (1 - 0.8 * share) ** 2
        return shear + convection + LEAST_SIGMA_W**2

    def diffusivity(self, z: ArrayLike) -> np.ndarray:
        """K = κ u* z / φh near the ground; higher up, no eddy outlasts 0.15 h / σw (Hanna 1982) by much."""
        height = np.asarray(z) + self.roughness
        fading = (1 - 0.8 * np.minimum(height / self.depth, 1)) ** 2
        surface = KARMAN * self.friction * height / phi_heat(height * self.inverse_length) * fading
        return (surface**-2 + (0.15 * self.depth) ** -2 / self.variance(z)) ** -0.5

    @property
    def sigma_v(self) -> float:
        if self.stated_sigma_v is not None:
            return self.stated_sigma_v
        return max(math.sqrt((SIGMA_V * self.friction) ** 2 + 0.35 * self.convective_velocity**2), LEAST_SIGMA_V)

    def meander(self, averaging_time: float) -> tuple[float, float]:
        """σ and Lagrangian time of the horizontal eddies that are left once the small ones are taken out."""
        variance = max(self.sigma_v**2 - (SIGMA_W * self.friction) ** 2, 0.2 * self.sigma_v**2)
        convective = 0.35 * self.convective_velocity**2
        share = convective / (convective + (SIGMA_V * self.friction) ** 2)
        # Hanna (1982): 0.15 h / σv in convection, and up to 0.07 h / σv without.
        time = (0.07 + 0.08 * share) * self.depth / self.sigma_v
        reference = HOURLY if self.stated_sigma_v is None else USUAL_AVERAGING
        return math.sqrt(variance) * (averaging_time / reference) ** MEANDER_POWER, time

    def stratification(self, z: ArrayLike) -> np.ndarray:
        """N² in 1/s²: zero in a mixed layer, and at least that of the standard atmosphere above it."""
        height = np.maximum(z, 1.0)
        inverse = max(self.inverse_length, 0)
        stable = self.friction**2 * inverse * phi_heat(height * inverse) / (KARMAN**2 * height)
        stable = np.minimum(stable, GRAVITY / self.temperature * 0.06)
        return np.where(height > self.depth, np.maximum(stable, GRAVITY / self.temperature * 0.005), stable)
