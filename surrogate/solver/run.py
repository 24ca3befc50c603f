"""One scenario, from its inputs to its fields."""

import threading
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from surrogate.site.fields import Fields
from surrogate.site.site import Site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import pick_device
from surrogate.solver.emission import Emission
from surrogate.solver.exposure import Exposure
from surrogate.solver.fluctuation import Fluctuation
from surrogate.solver.mesh import build_mesh, default_rows
from surrogate.solver.sampling import build_layout
from surrogate.solver.section import SectionCounts
from surrogate.solver.swarm import Clouds, Swarm
from surrogate.solver.timeline import windows
from surrogate.solver.validity import check_solvable, doubts, site_to_solve
from surrogate.solver.wind import Winds, heading
from surrogate.study.errors import warn
from surrogate.study.quantity import Reference, references, resolve
from surrogate.study.schema import STABILITY_KEYS, Weather
from surrogate.study.study import Study

PARTICLES = 20_000  # in each run of a campaign, where the surrogate averages the noise of hundreds
SINGLE_RUN_PARTICLES = 400_000
GPU_PARTICLES = 400_000  # a launch has one thread per particle, and a GPU needs this many to be full


class Solver:
    """Solves any scenario of one study. Threads may share it: wind fields are then solved once for all."""

    def __init__(
        self,
        study: Study,
        site: Site | None = None,
        device: str = "auto",
        single: bool = False,
        fields: list[str] | None = None,
    ) -> None:
        self.fields = fields or study.field_names
        self.study, self.site = study, site or site_to_solve(study)
        check_solvable(study, self.site)
        self.device = pick_device(device)
        settings = study.spec.solver
        roughness = resolve(study.site.roughness, study.modes)
        self.mesh = build_mesh(self.site, self.device, default_rows(self.site, settings.first_layer), roughness)
        self.winds = Winds(self.mesh)
        self.layout = build_layout(self.mesh, study.output.height, self.site.receptors.xyz)
        default = SINGLE_RUN_PARTICLES if single else GPU_PARTICLES if self.device.is_cuda else PARTICLES
        self.particles = settings.particles or default
        self.direct = single or settings.wind == "direct" or isinstance(study.site.roughness, Reference)
        self._own = threading.local()

    def _wind(self, period: int, weather: Weather, layer: BoundaryLayer) -> Any:
        bearing = weather.direction + self.site.grid.north
        if self.direct or self.winds.uniform:
            return self.winds.direct(bearing, layer)
        stated = self.study.spec.weather[period]
        varying = {key for key, reference in references(stated) if not self.study.training_inputs[reference.name].fixed}
        sets_stability = {*STABILITY_KEYS}
        if stated.temperature_gradient is not None:
            sets_stability |= {"speed", "measured_at", "temperature"}
        exact = "direction" not in varying, not varying & sets_stability
        self._own.wind = self.winds.blended(bearing, layer, exact, getattr(self._own, "wind", None))
        return self._own.wind

    def run(self, values: Mapping[str, float] | None = None, seed: tuple[int, ...] = (0,)) -> Fields:
        """`values` are the inputs in SI; any left out are at their modes."""
        scenario, device, times = self.study.scenario(values), self.device, self.study.times
        assert scenario.site is not None and self.study.substance is not None
        layers = [BoundaryLayer.of(weather, scenario.site.roughness) for weather in scenario.weather]
        rng = np.random.default_rng((0,) if scenario.solver.common_noise else seed)
        emission = Emission.of(scenario, self.study.substance, self.mesh, self.particles, rng)
        swarm = Swarm(self.mesh, emission.records, scenario.solver.time_step_factor)
        edges, resolution = windows(
            scenario, [(r.start, s.duration) for r, s in zip(scenario.release, emission.sources, strict=True)], times
        )
        stated = self.study.output.section
        section = SectionCounts(stated, self.site, device) if stated else None
        exposure = Exposure(self.layout, self.fields, edges, resolution, device, section.arcs if section else None)
        starts = [weather.start for weather in scenario.weather]
        current, shallow, fluctuation = -1, 0.0, None
        for start, end in pairwise(edges):
            if not swarm.known_to_be_gone():
                period = int(np.searchsorted(starts, start, side="right")) - 1
                if period != current:
                    current, layer, weather, clouds = period, layers[period], scenario.weather[period], None
                    downwind = heading(weather.direction + self.site.grid.north)
                    if emission.seats is not None:
                        motions, width = emission.motions(weather, layer)
                        clouds, shallow = Clouds(downwind, motions, emission.seats), max(shallow, width)
                    if start <= min(release.start for release in scenario.release):
                        own = emission.own_width(self.site.sources, downwind, clouds.motions if clouds else None)
                        fluctuation = Fluctuation(layer, scenario.averaging_time, own)
                    wind = self._wind(period, weather, layer)
                    swarm.set_weather(wind, layer, scenario.averaging_time, scenario.solver.diffusivity_factor, clouds)
                swarm.advance(start, end, exposure.sampler)
                exposure.close_window(self.site.grid.cell)
                if section:
                    section.close_window(period, end in starts)
            if end in times:
                exposure.snapshot()
        left, fields = swarm.particles.numpy(), exposure.collect(times)
        if fluctuation and "dose_variance" in self.fields:
            fields["dose_variance"] = fluctuation.dose_variance(fields["dose"], fields["peak"], fields["travel_time"])
        airborne = float(np.maximum(left["mass"], 0).sum() / (emission.records["mass"].sum() or 1))
        settled = airborne < 0.01 and len(layers) == 1 and all(release.rates is None for release in scenario.release)
        steady = min(source.duration for source in emission.sources) if settled else None
        return Fields(
            self.site,
            times,
            fields,
            doubts(scenario, layers, emission.sources, airborne, shallow) + (section.doubts(left) if section else []),
            {"steps": int(left["steps"].sum())},
            section.collect(edges, resolution, times, steady) if section else {},
        )


def solve(study: Study, device: str = "auto") -> Fields:
    """One run at the inputs' modes, with a wind solved for it alone and twenty times a campaign's particles."""
    fields = Solver(study, device=device, single=True).run(seed=(study.spec.design.seed,))
    for note in [*fields.site.warnings, *fields.doubts]:
        warn(note)
    return fields
