"""Risk maps: probabilities on the grid, their zones, and what must be said of them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from surrogate.emulator.calibration import ZONE_PROBABILITY
from surrogate.emulator.exceedance import Exceedance, exceedance
from surrogate.risk.query import Query
from surrogate.risk.sweep import fluctuating_exceedance
from surrogate.site.site import Site
from surrogate.study.errors import InputError, warn
from surrogate.study.thresholds import Threshold

CERTAIN_PROBABILITY = 1 - ZONE_PROBABILITY
FEW_CELLS = 30
GOOD_R2, POOR_SHARE = 0.75, 0.25  # a boundary that lies this much in poorer tiles is not to be trusted
ZONES = {
    "conservative": "probability above 0.025, allowing for the surrogate's error",
    "best": "probability above 0.025, best estimate",
    "certain": "probability above 0.975, best estimate",
    "deterministic": "exceeded with every input at its mode",
}


def measure(site: Site, zone: np.ndarray) -> dict[str, Any]:
    """A zone's area, its reach from the nearest source, its people, and whether it meets the edge of the known."""
    cells = np.flatnonzero(zone)
    return {
        "area_m2": len(cells) * site.grid.cell**2,
        "reach_m": float(site.distance(cells).max(initial=0)) if len(site.sources) else None,
        "people": None if site.population is None else round(float(site.population.flat[cells].sum(dtype=float)), 1),
        "touches_edge": bool(site.edge.flat[cells].any()),
    }


def zone_warnings(site: Site, name: str, zone: np.ndarray) -> list[str]:
    if (zone & site.edge).any():
        return [
            f"The {name} zone touches the edge of the domain and goes on beyond it. Its area and reach are too small."
        ]
    if zone.sum() < FEW_CELLS:
        size = f"covers only {zone.sum()} cells" if zone.any() else "is empty on this grid"
        return [f"The {name} zone {size}. Close to the source, cells of {site.grid.cell:g} m understate the gas."]
    return []


@dataclass(frozen=True, eq=False)
class RiskMap:
    """`best`, `lower` and `upper` are probabilities (ny, nx), with row 0 in the south. Read `warnings` first."""

    query: Query
    best: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    deterministic: np.ndarray
    at_receptors: Exceedance
    warnings: list[str]
    fluctuation: bool = False  # whether turbulence is among what the probabilities are over

    @functools.cached_property
    def measures(self) -> dict[str, dict[str, Any]]:
        return {which: measure(self.site, self.zone(which)) for which in ZONES}

    @property
    def site(self) -> Site:
        return self.query.model.site

    @property
    def threshold(self) -> Threshold:
        return self.query.threshold

    def zone(self, which: str = "conservative") -> np.ndarray:
        """A boolean map: "conservative", "best", "certain" or "deterministic"."""
        if which not in ZONES:
            raise InputError(f"unknown zone '{which}'. Use one of: {', '.join(ZONES)}.")
        if which == "deterministic":
            return self.deterministic
        limit = CERTAIN_PROBABILITY if which == "certain" else ZONE_PROBABILITY
        return (self.upper if which == "conservative" else self.best) > np.float32(limit)

    def summary(self) -> dict[str, Any]:
        """Area and reach of each zone, as JSON data."""
        threshold = self.threshold
        return {
            "threshold": threshold.name,
            "statement": threshold.statement,
            "issuer": threshold.issuer,
            "status": threshold.status,
            "time_s": self.query.time,
            **self.query.belief.summary(),
            "fluctuation": self.fluctuation,
            "zones": self.measures,
            "warnings": self.warnings,
        }

    def at(self, place: str | tuple[float, float]) -> dict[str, Any]:
        """Probability, and quantiles of exposure, at a receptor's name or at (x, y)."""
        from surrogate.risk.places import exposures

        return exposures(self, [place])[0]

    def plot(self) -> Any:
        """The map as a Matplotlib figure."""
        from surrogate.report.notebook import draw_risk

        return draw_risk(self)

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_map

        return show_map(self)

    def __repr__(self) -> str:
        area = self.zone().sum() * self.site.grid.cell**2 / 1e4
        return f"<RiskMap {self.threshold.name}: conservative zone {area:.1f} ha, {len(self.warnings)} warnings>"


def _fit_warnings(query: Query, zone: np.ndarray) -> list[str]:
    r2 = np.ones(query.field.size)
    for tile in query.field.tiles:
        r2[tile.points] = -1 if tile.failed else tile.r2
    found = []
    if any(tile.failed for tile in query.field.tiles):
        found.append("Some tiles could not be fitted. The conservative zone takes them in whole.")
    boundary = r2[: zone.size][(zone & ~ndimage.binary_erosion(zone, border_value=1)).ravel()]
    if len(boundary) and (share := (boundary < GOOD_R2).mean()) > POOR_SHARE:
        found.append(
            f"The surrogate predicts poorly (R² under {GOOD_R2}) along {share:.0%} of the {query.threshold.name} "
            "boundary. Train on more runs."
        )
    return found


def map_risk(query: Query, quiet: bool = False, fluctuation: bool = False) -> RiskMap:
    """A peak already allows for `fluctuation`."""
    model, grid, modes = query.model, query.model.site.grid, query.belief.modes
    if fluctuation and query.threshold.kind != "peak":
        found = fluctuating_exceedance(query)
    else:
        found = exceedance(query.field, query.belief.x, query.limits, query.margin)
    best, lower, upper = (values[: grid.size].reshape(grid.shape) for values in found)
    at_modes = query.field.predict(model.features.matrix(modes))[0, : grid.size] * model.features.factor(modes)
    zone = upper > np.float32(ZONE_PROBABILITY)
    warnings = [*query.warnings, *zone_warnings(model.site, query.threshold.name, zone), *_fit_warnings(query, zone)]
    for message in [] if quiet else warnings:
        warn(message)
    at_receptors = Exceedance(*(values[grid.size :] for values in found))
    return RiskMap(
        query, best, lower, upper, at_modes.reshape(grid.shape) > query.level, at_receptors, warnings, fluctuation
    )
