"""What the solver refuses, and what it doubts."""

import numpy as np

from surrogate.site.grid import make_grid
from surrogate.site.site import Site, build_site
from surrogate.solver.boundary_layer import BoundaryLayer, inverse_obukhov
from surrogate.solver.emission import outflows
from surrogate.solver.mesh import first_layer, layer_rows
from surrogate.solver.outflow import Outflow
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.quantity import Reference
from surrogate.study.schema import Spec
from surrogate.study.similarity import LIGHT_WIND, STABILITY_RANGE
from surrogate.study.study import Study
from surrogate.study.units import AIR_MOLAR_MASS, GRAVITY, gas_density

LEAST_SPEED = 0.5  # m/s at 10 m
DENSE = 0.15  # Britter and McQuaid's (1988) criterion, with a cell as the source's size
SHALLOW_CELLS = 5  # half-width of a cloud that lies below the map, from which that matters
STILL_AIRBORNE = 0.05  # of the released mass


def site_to_solve(study: Study) -> Site:
    """The study's site. One that is sure to have too many cells is refused before its files are read."""
    section = study.site
    if (section.terrain or section.buildings) and not study.spec.command:
        layers = len(layer_rows(first_layer(section.cell, study.spec.solver.first_layer), section.cell, 0)) - 1
        check_limit("solver cells", make_grid(section).size * layers, "Use a larger site.cell.")
    return build_site(study)


def check_solvable(study: Study, site: Site) -> None:
    for key, present in (("[[release]]", study.spec.release), ("[[weather]]", study.spec.weather)):
        if not present:
            raise InputError(f"study '{study.name}' has no {key}, which the solver needs.")
    grid = site.grid
    for number, (release, (x, y)) in enumerate(zip(study.spec.release, site.sources, strict=True), 1):
        lowest = release.height
        if isinstance(lowest, Reference):
            lowest = float(study.training_inputs[lowest.name].quantile(1e-5))
        if lowest < (roof := float(site.buildings[grid.index(x, y)])) - 0.5:
            rows, columns = np.nonzero(site.buildings == 0)
            nearest = np.hypot(grid.x[columns] - x, grid.y[rows] - y).argmin()
            raise InputError(
                f"release[{number}] at a height of {lowest:.3g} m is inside a building {roof:.3g} m high. Raise it to "
                f"the roof, or move it: the nearest open cell is at [{grid.x[columns[nearest]]:.0f}, "
                f"{grid.y[rows[nearest]]:.0f}]. A smaller site.cell follows the walls more closely."
            )
    scenario = study.scenario()
    assert scenario.site is not None and study.substance is not None
    outflows(scenario, study.substance)
    for number, weather in enumerate(scenario.weather, 1):
        if (speed := float(BoundaryLayer.of(weather, scenario.site.roughness).speed(10.0))) < LEAST_SPEED - 1e-6:
            raise InputError(
                f"weather[{number}]: a wind of {speed:.2g} m/s at 10 m is too calm for the model, which needs "
                f'{LEAST_SPEED} m/s. Use that speed with every direction: "uniform(0, 360) deg".'
            )


def doubts(
    scenario: Spec, layers: list[BoundaryLayer], sources: list[Outflow], airborne: float, shallow: float
) -> list[str]:
    """Reasons not to trust one run. The words are the same in every run, so that a campaign can count them.

    `shallow` is the half-width to which a dense cloud spreads while it is thinner than the map's height.
    """
    found = []
    for weather, layer in zip(scenario.weather, layers, strict=True):
        if layer.speed(10.0) < LIGHT_WIND:
            found.append(f"The wind is under {LIGHT_WIND:g} m/s, outside the model's validity: gas may drift any way.")
        if not STABILITY_RANGE[0] < inverse_obukhov(weather, layer.roughness) < STABILITY_RANGE[1]:
            found.append("The air is more stable or unstable than the model allows; the nearest allowed was used.")
        if any(release.height > layer.depth for release in scenario.release):
            found.append("A release is above the mixing height, so none of it reaches the ground. Check mixing_height.")
    assert scenario.site is not None
    for release, source in zip(scenario.release, sources, strict=True):
        air, wind = scenario.weather[0], min(float(layer.speed(10.0)) for layer in layers)
        density = gas_density(source.molar_mass, source.temperature, air.pressure) / (1 - source.liquid_share)
        excess = GRAVITY * (density / gas_density(AIR_MOLAR_MASS, air.temperature, air.pressure) - 1)
        if release.follows_wind and excess * source.flow / density / (wind**3 * scenario.site.cell) > DENSE**3:
            found.append(
                "The gas is heavy enough to slump, but is treated as passive, so zones may be too narrow and miss "
                "low ground. Describe the release's state, or set passive = false."
            )
    if shallow > SHALLOW_CELLS * scenario.site.cell:
        found.append(
            "Near its source the cloud is shallower than the map's height, and is stronger lower down, so zones may "
            "be too small there. Lower output.height."
        )
    instants_only = (
        scenario.output
        and scenario.output.times
        and not (scenario.output.thresholds or scenario.threshold or scenario.output.probit)
    )
    if airborne > STILL_AIRBORNE and not instants_only:
        found.append(
            "Gas is still over the site when the output ends, so zones may be too small. Lengthen output.duration."
        )
    return list(dict.fromkeys(found))
