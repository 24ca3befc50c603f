"""The density of a release as it mixes with moist air, with no heat from outside."""

import numpy as np

from surrogate.solver.outflow import AIR_HEAT_CAPACITY, Outflow
from surrogate.study.schema import Weather
from surrogate.study.units import AIR_MOLAR_MASS, GAS_CONSTANT

WATER_MOLAR_MASS, WATER_LATENT_HEAT = 0.018015, 2.5e6  # kg/mol, J/kg
# Mass of the mixture over that of the release in it. The last stands for pure air.
DILUTIONS = np.r_[1 + np.geomspace(1e-4, 1e6, 120), 1e15]


def water_pressure(temperature: np.ndarray | float) -> np.ndarray:
    """Pa over liquid water: the Magnus formula, with the constants of Alduchov and Eskridge (1996)."""
    celsius = np.maximum(temperature, 120.0) - 273.15
    return 610.94 * np.exp(17.625 * celsius / (celsius + 243.04))


def mixture(source: Outflow, air: Weather) -> tuple[np.ndarray, np.ndarray]:
    """Temperature and density at DILUTIONS. Droplets of the release, and fog, are in equilibrium with their vapours."""
    released, pressure = 1 / DILUTIONS, air.pressure
    moist = air.humidity * float(water_pressure(air.temperature)) / pressure
    air_moles = (1 - released) / ((1 - moist) * AIR_MOLAR_MASS + moist * WATER_MOLAR_MASS)
    dry, water, own = air_moles * (1 - moist), air_moles * moist, released / source.molar_mass

    def vapour(moles: np.ndarray, others: np.ndarray, saturation: np.ndarray) -> np.ndarray:
        return np.minimum(moles, others * saturation / np.maximum(1 - saturation, 1e-12))

    def state(temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Enthalpy above that of the unmixed parts, and volume, each per kg."""
        gas, heat, volume = own, np.zeros_like(own), np.zeros_like(own)
        if liquid := source.liquid:
            slope = liquid.latent_heat * source.molar_mass / GAS_CONSTANT  # Clausius–Clapeyron
            gas = vapour(own, dry, np.exp(slope * (1 / liquid.boiling_point - 1 / temperature)))
            droplets = (own - gas) * source.molar_mass
            heat, volume = (released * source.liquid_share - droplets) * liquid.latent_heat, droplets / liquid.density
        steam = vapour(water, dry + gas, water_pressure(temperature) / pressure)
        heat = heat - (water - steam) * WATER_MOLAR_MASS * WATER_LATENT_HEAT
        heat += released * source.heat_capacity * (temperature - source.temperature)
        heat += (1 - released) * AIR_HEAT_CAPACITY * (temperature - air.temperature)
        return heat, volume + (dry + gas + steam) * GAS_CONSTANT * temperature / pressure

    low = np.full(len(DILUTIONS), min(source.temperature, air.temperature) / 2)
    high = np.full(len(DILUTIONS), max(source.temperature, air.temperature) + 20)
    for _ in range(36):
        middle = (low + high) / 2
        too_warm = state(middle)[0] > 0
        low, high = np.where(too_warm, low, middle), np.where(too_warm, middle, high)
    return high, 1 / state(high)[1]
