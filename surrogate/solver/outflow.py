"""What leaves a release, once it has expanded to the air's pressure: rate, speed, temperature and droplets."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surrogate.study.errors import InputError
from surrogate.study.schema import Release, Weather
from surrogate.study.substances import Substance
from surrogate.study.units import AIR_MOLAR_MASS, GAS_CONSTANT, GRAVITY, gas_density

AIR_HEAT_CAPACITY = 1006.0  # J/(kg K)
LIQUID_DISCHARGE, GAS_DISCHARGE = 0.61, 1.0  # a sharp-edged hole; and the usual cautious value
SMOKE_TEMPERATURE = 1000.0  # K, above the flames, if the study gives none


class Liquid(NamedTuple):
    """At the boiling point in the open air."""

    boiling_point: float
    latent_heat: float
    density: float


@dataclass(frozen=True)
class Outflow:
    """All in SI. `rate` is of the substance; the rest is of the whole `flow`, which may hold air or smoke too."""

    rate: float
    flow: float
    duration: float
    molar_mass: float
    heat_capacity: float
    temperature: float
    speed: float = 0.0
    liquid_share: float = 0.0
    liquid: Liquid | None = None


def gas_leak(
    pressure: float, temperature: float, ambient: float, molar_mass: float, gamma: float
) -> tuple[float, float]:
    """Mass flux of an ideal gas through a nozzle, choked or not, in kg/(m² s); and its speed after expanding.

    The speed keeps the jet's momentum and the throat's excess pressure (Birch, Hughes and Swaffield 1987).
    """
    throat = max(ambient, pressure * (2 / (gamma + 1)) ** (gamma / (gamma - 1)))
    cooled = temperature * (throat / pressure) ** ((gamma - 1) / gamma)
    speed = math.sqrt(2 * gamma / (gamma - 1) * GAS_CONSTANT / molar_mass * (temperature - cooled))
    flux = gas_density(molar_mass, cooled, throat) * speed
    return flux, speed + (throat - ambient) / flux


def liquid_leak(excess_pressure: float, head: float, density: float) -> tuple[float, float]:
    """Mass flux and speed by Bernoulli. The liquid does not boil before it is out, as through a thin wall."""
    speed = math.sqrt(2 * (excess_pressure / density + GRAVITY * head))
    return density * speed, speed


@functools.lru_cache(maxsize=256)
def saturated(substance_cas: str, key: str, value: float) -> dict[str, float]:
    """The boiling liquid at a temperature (key "T") or a pressure ("P"), from CoolProp."""
    from CoolProp.CoolProp import PropsSI  # slow to import

    def state(output: str, quality: float = 0) -> float:
        return float(PropsSI(output, key, value, "Q", quality, substance_cas))

    return {name: state(name) for name in "TPDH"} | {"latent": state("H", 1) - state("H")}


def _liquid_outflow(release: Release, substance: Substance, air: Weather, gas: Outflow) -> tuple[Outflow, float]:
    """With the mass flux through a hole. All the liquid that does not flash stays airborne as droplets."""
    temperature = release.storage_temperature or air.temperature
    try:
        stored, boiling = saturated(substance.cas, "T", temperature), saturated(substance.cas, "P", air.pressure)
    except ValueError:
        raise InputError(
            f"{substance.name} at {temperature:.0f} K is not a liquid whose properties are known. "
            'Check storage_temperature, or use phase = "gas".'
        ) from None
    if stored["H"] <= boiling["H"]:
        raise InputError(
            f"{substance.name} at {temperature:.0f} K does not flash: it forms a pool. State the pool's diameter, "
            "evaporation and temperature instead."
        )
    flashed = min((stored["H"] - boiling["H"]) / boiling["latent"], 1.0)
    pressure = max(release.storage_pressure or 0.0, stored["P"])
    flux, speed = liquid_leak(pressure - air.pressure, release.liquid_head, stored["D"])
    liquid = Liquid(boiling["T"], boiling["latent"], boiling["D"])
    outflow = replace(gas, temperature=liquid.boiling_point, speed=speed, liquid_share=1 - flashed, liquid=liquid)
    return outflow, flux * (release.discharge_coefficient or LIQUID_DISCHARGE)


def _carrier_flow(release: Release, air: Weather, temperature: float) -> float | None:
    """kg/s from a stack or a fire, taken as air."""
    if release.heat is not None:
        if temperature <= air.temperature:
            raise InputError("a release with heat must be warmer than the air. Raise its temperature.")
        return release.heat / (AIR_HEAT_CAPACITY * (temperature - air.temperature))
    if release.velocity is not None and release.diameter is not None:
        return gas_density(AIR_MOLAR_MASS, temperature, air.pressure) * release.area * release.velocity
    return None


def outflow(release: Release, substance: Substance, air: Weather) -> Outflow:
    """A rate that varies is given as its mean; `release.schedule` has its course."""
    usual = air.temperature if release.heat is None else SMOKE_TEMPERATURE
    temperature = release.temperature or release.storage_temperature or usual
    capacity = substance.gamma / (substance.gamma - 1) * GAS_CONSTANT / substance.molar_mass
    result, flux = Outflow(0, 0, release.duration, substance.molar_mass, capacity, temperature), 0.0
    if release.phase == "liquid":
        result, flux = _liquid_outflow(release, substance, air, result)
    elif release.storage_pressure is not None:
        if release.storage_pressure <= air.pressure:
            raise InputError("storage_pressure is absolute, and must be above the air's pressure.")
        flux, speed = gas_leak(
            release.storage_pressure, temperature, air.pressure, substance.molar_mass, substance.gamma
        )
        result, flux = replace(result, speed=speed), flux * (release.discharge_coefficient or GAS_DISCHARGE)

    carrier = _carrier_flow(release, air, temperature)
    if release.rate is not None:
        rate = release.rate
    elif release.rates is not None:
        times, rates = release.schedule
        rate = float(np.trapezoid(rates, times)) / release.duration
    elif release.hole is not None:
        rate = flux * math.pi / 4 * release.hole**2
    elif release.evaporation is not None:
        rate = release.evaporation * release.area
    elif release.fraction is not None:
        rate = release.fraction * substance.molar_mass / AIR_MOLAR_MASS * (carrier or 0.0)
    else:
        rate = (release.mass or 0.0) / release.duration
    duration = release.duration if release.mass is None or not rate else min(release.duration, release.mass / rate)
    result = replace(result, rate=rate, flow=rate, duration=duration, speed=release.velocity or result.speed)
    if carrier is not None:
        air_flow = max(carrier - rate * AIR_MOLAR_MASS / substance.molar_mass, 0.0)  # what is left of the volume
        flow = rate + air_flow
        molar_mass = flow / (rate / substance.molar_mass + air_flow / AIR_MOLAR_MASS)
        capacity = (rate * capacity + air_flow * AIR_HEAT_CAPACITY) / flow
        result = replace(result, flow=flow, molar_mass=molar_mass, heat_capacity=capacity)
    if not result.speed and release.diameter is not None:
        result = replace(
            result, speed=result.flow / gas_density(result.molar_mass, temperature, air.pressure) / release.area
        )
    return result
