"""A scenario's releases as particles."""

import math
from dataclasses import dataclass

import numpy as np

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.cloud import CLOUD_AGES, MIXING, SWELLING, WIDENING, Cloud
from surrogate.solver.mesh import Mesh
from surrogate.solver.outflow import Outflow, outflow
from surrogate.solver.sampling import AGES
from surrogate.solver.swarm import new_particles
from surrogate.study.schema import Release, Spec, Weather
from surrogate.study.substances import Substance


def weather_at(scenario: Spec, time: float) -> Weather:
    return [weather for weather in scenario.weather if weather.start <= time][-1]


def outflows(scenario: Spec, substance: Substance) -> list[Outflow]:
    return [outflow(release, substance, weather_at(scenario, release.start)) for release in scenario.release]


def _births(release: Release, source: Outflow, end: float, count: int) -> tuple[np.ndarray, float]:
    """Times at which equal masses leave before `end`, and their total."""
    duration, shares = max(min(source.duration, end - release.start), 0), np.arange(count) + 0.5
    if release.rates is None:
        return release.start + duration * shares / count, duration * source.rate
    times = np.union1d(np.linspace(0, duration, 2001), release.schedule[0].clip(0, duration))
    rates = np.interp(times, *release.schedule)
    released = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)]
    return release.start + np.interp(shares / count * released[-1], released, times), float(released[-1])


def _places(mesh: Mesh, release: Release, xy: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, 3) in cells and metres: a point, or the part of a disc that lies outdoors."""
    grid = mesh.site.grid
    spots, height = xy[None], max(release.height, float(mesh.roofs[grid.index(*xy)]))
    if release.diameter is not None:
        radius, angle = release.diameter / 2 * np.sqrt(rng.random(count)), 2 * math.pi * rng.random(count)
        disc = xy + np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
        outdoors = disc[mesh.roofs[grid.index(*disc.T)] <= height]
        spots = np.resize(outdoors, disc.shape) if len(outdoors) else spots
    cells = np.clip((spots - (grid.x0, grid.y0)) / grid.cell, 0.002, [grid.nx - 0.002, grid.ny - 0.002])
    return np.column_stack([cells, np.full(len(cells), height)])


@dataclass(frozen=True)
class Emission:
    """`records` are of `Particle`, in order of birth. `seats` are as `Drive` has them; None if all is passive."""

    scenario: Spec
    sources: list[Outflow]
    records: np.ndarray
    seats: np.ndarray | None

    @classmethod
    def of(
        cls, scenario: Spec, substance: Substance, mesh: Mesh, particles: int, rng: np.random.Generator
    ) -> "Emission":
        """Each release gets a share of the particles by its mass, but never a small one."""
        assert scenario.output is not None
        end, sources = scenario.output.duration, outflows(scenario, substance)
        masses = np.array([_births(*pair, end, 1)[1] for pair in zip(scenario.release, sources, strict=True)])
        shares = masses / (masses.sum() or 1) + 0.5 / len(masses)
        parts = []
        for release, source, xy, share in zip(scenario.release, sources, mesh.site.sources, shares, strict=True):
            count = 2 * max(round(particles * share / shares.sum() / 2), 1)
            births, mass = _births(release, source, end, count)
            parts.append(new_particles(_places(mesh, release, xy, count, rng), births, np.asarray(mass / count), rng))
        records, owners = parts[0], np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        if len(parts) > 1:  # pairs stay together, so that every release has as many even particles as odd ones
            records = np.concatenate(parts, dtype=parts[0].dtype)
            order = (2 * np.argsort(records["birth"][::2], kind="stable")[:, None] + (0, 1)).ravel()
            records, owners = records[order], owners[order]
        if all(release.follows_wind for release in scenario.release):
            return cls(scenario, sources, records, None)
        return cls(scenario, sources, records, np.column_stack([rng.standard_normal((len(records), 3)), owners]))

    def own_width(self, sources: np.ndarray, downwind: np.ndarray, motions: np.ndarray | None) -> np.ndarray:
        """σy at AGES that owes nothing to the air: from the sources' places and sizes, and the clouds' own motion."""
        variance = np.var(sources @ (-downwind[1], downwind[0]))
        variance += np.mean([(release.diameter or 0) ** 2 / 16 for release in self.scenario.release])
        grown = 0.0 if motions is None else (motions[..., SWELLING] ** 2 + motions[..., WIDENING] ** 2 / 3).mean(axis=0)
        return np.interp(AGES, CLOUD_AGES, np.sqrt(variance + grown + np.zeros(len(CLOUD_AGES))))

    def motions(self, weather: Weather, layer: BoundaryLayer) -> tuple[np.ndarray, float]:
        """(releases, CLOUD_AGES, 9): each release's cloud in this weather; and the widest that lies below the map."""
        assert self.scenario.output is not None
        tables = np.zeros((len(self.sources), len(CLOUD_AGES), 9))
        tables[..., MIXING] = 1
        shallow = [0.0]
        made: dict[str, np.ndarray] = {}
        for table, release, source in zip(tables, self.scenario.release, self.sources, strict=True):
            if (kind := repr(release.model_copy(update={"at": None}))) in made:  # the same release, elsewhere
                table[:] = made[kind]
            elif not release.follows_wind and source.flow > 0:
                turn = 0.0 if release.towards is None else math.radians(weather.direction + 180 - release.towards)
                cloud = Cloud(source, weather, layer, self.scenario.solver)
                table[:] = made[kind] = cloud.table(release, turn, self.scenario.output.duration)
                shallow += [width for depth, width in cloud.slabs if depth < self.scenario.output.height]
        return tables, max(shallow)
