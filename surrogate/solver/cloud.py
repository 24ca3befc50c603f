"""An integral model of a release for as long as it moves by itself: as a jet, a rising plume, or a slumping cloud.

It follows one parcel, and gives the motion that the parcel has beyond the wind's and its turbulence. Particles
take that motion on top of their own, so they meet the site's buildings and slopes from the start, and are
left passive when it ends. docs/releases.md has the equations.
"""

import math
from dataclasses import dataclass

import numpy as np

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.mixing import DILUTIONS, mixture
from surrogate.solver.outflow import Outflow
from surrogate.study.schema import USUAL_AVERAGING, Release, SolverSection, Weather
from surrogate.study.units import GRAVITY

FIRST_AGE, ROWS_PER_E, LAST_AGE = 0.01, 16, 1e5  # s; row = ROWS_PER_E ln(1 + age / FIRST_AGE)
CLOUD_AGES = FIRST_AGE * np.expm1(np.arange(round(ROWS_PER_E * math.log(LAST_AGE / FIRST_AGE))) / ROWS_PER_E)
HEIGHTS = np.geomspace(0.02, 2500, 80)  # m
STEP_SHARE = 0.04  # of the parcel's age
FRONT_ENTRAINMENT = 0.6  # at the edge of a puff (van Ulden 1974, Picknett 1981); a plume's edge has none
SHEAR_STRETCH = 2 * math.sqrt(3)  # half-length over u* t: σx = 2 u* t (Hanna and Franzese 2000)
# Columns of the table. All but the last are sums over the parcel's life.
DOWNWIND, SIDEWAYS, UPWARD, SWELLING, LENGTHENING, WIDENING, SLIDING, STRETCH, MIXING = range(9)


def damping(richardson: float) -> float:
    """How much a dense layer slows vertical mixing: DEGADIS's 0.88 + 0.099 Ri^1.04, over its passive value."""
    return 1 + 0.099 / 0.88 * max(richardson, 0) ** 1.04


def shear_entrainment(speed: float, head: float) -> float:
    """m/s through the top of a current that moves at `speed` under the air, with g′h = `head` (Parker et al. 1987)."""
    return 0.075 * speed / math.sqrt(1 + 718 * (max(head, 0) / (speed**2 + 1e-9)) ** 2.4)


@dataclass
class Parcel:
    """`velocity` is downwind, to the left and up. On the ground it is the excess over the wind, and `width` is set."""

    dilution: float
    velocity: np.ndarray
    height: float
    width: float | None = None  # half of it
    ends: float = 0.0  # how far each end has spread along the wind
    lost_buoyancy: float = 0.0  # to a stratified atmosphere, times the dilution
    rose: bool = False


class Cloud:
    def __init__(self, source: Outflow, weather: Weather, layer: BoundaryLayer, constants: SolverSection) -> None:
        self.source, self.layer, self.constants = source, layer, constants
        densities = mixture(source, weather)[1]
        self.air = float(densities[-1])
        self.log_dilutions, self.excess = np.log(DILUTIONS[:-1]), ((densities - self.air) * DILUTIONS)[:-1]
        self.winds, self.sigmas = layer.speed(HEIGHTS), np.sqrt(layer.variance(HEIGHTS))
        self.diffusivities = layer.diffusivity(HEIGHTS) * constants.diffusivity_factor
        self.stratification = layer.stratification(HEIGHTS)
        self.meander, self.meander_time = layer.meander(min(source.duration, USUAL_AVERAGING))
        self.slabs: list[tuple[float, float]] = []  # depth and half-width at each dense step

    def density(self, dilution: float) -> float:
        # Excess density falls as 1 / dilution, so that is what is interpolated.
        return self.air + float(np.interp(math.log(dilution), self.log_dilutions, self.excess)) / dilution

    def at(self, profile: np.ndarray, height: float) -> float:
        return float(np.interp(height, HEIGHTS, profile))

    def _radius(self, parcel: Parcel) -> float:
        speed = max(math.hypot(*parcel.velocity), 0.05)
        return math.sqrt(self.source.flow * parcel.dilution / (self.density(parcel.dilution) * speed * math.pi))

    def fly(self, parcel: Parcel, age: float, dt: float) -> tuple[np.ndarray, bool]:
        """A round jet or plume (Hoult, Fay and Forney 1969). Returns the step's row, and whether it is now passive."""
        constants, density, radius = self.constants, self.density(parcel.dilution), self._radius(parcel)
        level = max(parcel.height, radius / 2)
        wind, sigma = np.array([self.at(self.winds, level), 0, 0]), self.at(self.sigmas, level)
        relative = parcel.velocity - wind
        axis = parcel.velocity / (math.hypot(*parcel.velocity) + 1e-9)
        along = float(relative @ axis)
        across = relative - along * axis
        own = constants.jet_entrainment * math.sqrt(density / self.air) * abs(along)
        own += constants.crosswind_entrainment * math.hypot(*across)
        own *= min(0.5 + 0.5 * parcel.height / radius, 1)  # the ground shields the rest
        ambient = constants.passive_entrainment * sigma
        ambient /= math.sqrt(1 + age * sigma**2 / (2 * self.at(self.diffusivities, level)))
        reach = 2 * self.air / (density * radius) * dt  # turns a speed through the surface into a share of the mass
        gained = min(reach * (own + ambient), 1.0)
        buoyancy = GRAVITY * (self.air - density) / density - parcel.lost_buoyancy / parcel.dilution
        held_down = parcel.height < radius and 0 < buoyancy * radius < constants.lift_off * self.layer.friction**2
        push = -min(constants.drag * math.hypot(*across) * reach / 2, 1) * across
        push[2] += 0 if held_down else buoyancy * dt

        parcel.lost_buoyancy += self.at(self.stratification, level) * parcel.velocity[2] * parcel.dilution * dt
        before = parcel.velocity
        parcel.velocity = (before + push + gained * wind) / (1 + gained)
        parcel.dilution *= 1 + gained
        row = np.zeros(9)
        row[:3] = ((before + parcel.velocity) / 2 - wind) * dt
        row[UPWARD] = max(row[UPWARD], -parcel.height)
        parcel.height += row[UPWARD]
        by_air = radius * (math.sqrt(1 + gained * ambient / (own + ambient)) - 1)
        row[SWELLING], row[MIXING] = max(self._radius(parcel) - radius - by_air, 0) / 2, 1  # σ is half the radius
        parcel.rose |= buoyancy > 0 and parcel.velocity[2] > 0 and parcel.height > radius
        if density > self.air and parcel.height < radius and parcel.velocity[2] <= 0:
            self._land(parcel)
            return row, False
        levelled_off = parcel.rose and buoyancy < 0 and density < self.air
        slow = math.hypot(*relative) < constants.passive_speed * sigma
        return row, levelled_off or (slow and abs(buoyancy) * radius < constants.passive_richardson * sigma**2)

    def _land(self, parcel: Parcel) -> None:
        """The round section becomes a slab of the same area, twice as wide as deep. Its fall is lost."""
        parcel.width = parcel.height = parcel.ends = self._radius(parcel) * math.sqrt(math.pi / 2)
        parcel.velocity = parcel.velocity * (1, 1, 0) - (self.at(self.winds, parcel.height / 2), 0, 0)

    def slump(self, parcel: Parcel, age: float, dt: float) -> tuple[np.ndarray, bool]:
        """A slab on the ground, as long as the release makes it; for a short release that is a puff."""
        assert parcel.width is not None
        constants, friction, density = self.constants, self.layer.friction, self.density(parcel.dilution)
        wind = np.array([self.at(self.winds, parcel.height / 2), 0, 0])
        speed, excess = max(math.hypot(*(wind + parcel.velocity)), 0.05), math.hypot(*parcel.velocity)
        length = speed * self.source.duration + 2 * parcel.ends
        volume = self.source.flow * self.source.duration * parcel.dilution / density
        depth = volume / (2 * parcel.width * length)
        head = GRAVITY * (density - self.air) / self.air * depth
        richardson = head / friction**2
        heavy = max(richardson, 0) / (max(richardson, 0) + constants.passive_richardson)
        ground_drag = (friction / self.at(self.winds, max(depth / 2, 0.5))) ** 2
        falling, puff = math.sqrt(max(head, 0)) * heavy, 2 * parcel.ends / length
        # The pressure g′h²/2 pushes the front, and the ground holds back a flow that is linear across the slab.
        front = falling / math.sqrt(constants.spreading**-2 + 2 / 3 * ground_drag * parcel.width / depth)
        jet = constants.jet_entrainment * excess
        edge = (constants.side_entrainment + FRONT_ENTRAINMENT * puff) * front + jet
        own = (
            shear_entrainment(math.hypot(excess, front), head) / depth + edge / parcel.width + 2 * edge / length
        ) * dt
        mixing = 1 / damping(richardson)
        meander = math.sqrt(3) * self.meander / math.sqrt(1 + age / self.meander_time) * dt
        stretch = SHEAR_STRETCH * friction * math.sqrt(mixing) * dt
        ambient = mixing * self.at(self.diffusivities, depth) / depth**2 * dt
        ambient = constants.passive_entrainment * (ambient + meander / parcel.width + 2 * stretch / length)
        gained = min((own + ambient) * self.air / density, 1.0)
        rubbing = ground_drag * (speed + wind[0]) / depth * dt

        row, before = np.zeros(9), parcel.velocity
        parcel.velocity = before / (1 + gained + rubbing)
        row[:3] = (before + parcel.velocity) / 2 * dt
        row[WIDENING], row[SLIDING], row[MIXING] = (
            (front + jet) * dt,
            constants.spreading * falling * dt,
            math.sqrt(mixing),
        )
        row[LENGTHENING] = front * max(puff, front**2 / (front**2 + speed**2)) * dt  # in light wind, upwind too
        slowed = max(math.hypot(*(wind + parcel.velocity)), 0.05) - speed
        swollen = (1 + gained * own / (own + ambient)) * density / self.density(parcel.dilution * (1 + gained))
        spread = (1 + row[WIDENING] / parcel.width) * (
            1 + (2 * row[LENGTHENING] + slowed * self.source.duration) / length
        )
        row[STRETCH] = math.log(swollen / spread)
        parcel.dilution *= 1 + gained
        parcel.width += row[WIDENING] + meander
        parcel.ends += row[LENGTHENING] + stretch
        parcel.height = depth
        if heavy > 0.5:
            self.slabs.append((depth, parcel.width))
        if richardson < -constants.lift_off:
            parcel.velocity, parcel.height, parcel.width = wind + parcel.velocity, depth / 2, None
        calm = excess < constants.passive_speed * friction
        return row, calm and abs(richardson) < 0.1 * constants.passive_richardson

    def _start(self, release: Release, turn: float) -> tuple[Parcel, float]:
        """The parcel, and the σ that it has at birth beyond the width of its source."""
        source, density = self.source, self.density(1.0)
        rise = math.radians(release.elevation)
        direction = np.array([math.cos(rise) * math.cos(turn), math.cos(rise) * math.sin(turn), math.sin(rise)])
        wind = self.at(self.winds, max(release.height, 1.0))
        if release.is_jet:
            parcel = Parcel(1.0, source.speed * direction, release.height)
            return parcel, 0.0 if release.diameter else self._radius(parcel) / 2
        # With no momentum of its own, the gas is picked up by the wind, or at first just piles up.
        volume = source.flow * source.duration / density
        radius = min(math.sqrt(source.flow / (density * wind * math.pi)), (volume / (2 * math.pi)) ** (1 / 3))
        if density <= self.air or release.height > radius:
            return Parcel(1.0, np.array([wind, 0, source.speed]), release.height), radius / 2
        width = max(radius, (release.diameter or 0) / 2)
        depth = volume / (2 * width * (wind * source.duration + 2 * width))
        return Parcel(1.0, np.zeros(3), depth, width, width), min(depth, width) * 0.6

    def table(self, release: Release, turn: float, lifetime: float) -> np.ndarray:
        """(CLOUD_AGES, 9). `turn` is the jet's direction in radians, anticlockwise from downwind."""
        parcel, sigma = self._start(release, turn)
        first = np.zeros(9)
        first[MIXING] = 1
        ages, rows, passive = [0.0, 1e-6], [first, first + sigma * (np.arange(9) == SWELLING)], False
        front = math.sqrt(GRAVITY * abs(self.density(1.0) / self.air - 1) * self._radius(parcel))
        scale = min((parcel.width or self._radius(parcel)) / (self.source.speed + front + 1), 1.0)
        while not passive and ages[-1] < lifetime:
            dt = STEP_SHARE * (ages[-1] + scale)
            row, passive = (self.fly if parcel.width is None else self.slump)(parcel, ages[-1], dt)
            ages.append(ages[-1] + dt)
            rows.append(row)
        steps = np.array(rows)
        sums = np.cumsum(steps[:, :MIXING], axis=0).T
        mixing = np.interp(CLOUD_AGES, ages[2:], steps[2:, MIXING], right=1.0)
        return np.column_stack([*(np.interp(CLOUD_AGES, ages, column) for column in sums), mixing])
