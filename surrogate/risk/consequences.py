"""Who is affected, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from surrogate.emulator.calibration import ZONE_PROBABILITY
from surrogate.risk.arrival import earliest
from surrogate.risk.places import exposures
from surrogate.risk.query import Query, ask
from surrogate.risk.spread import described
from surrogate.risk.sweep import can_fluctuate
from surrogate.risk.totals import PEOPLE, Totals, point_weights, total
from surrogate.risk.zones import RiskMap
from surrogate.study.probits import LEARNED

Area = str | Path | Sequence[float] | None  # a file of polygons, or xmin, ymin, xmax, ymax


@dataclass(frozen=True, eq=False)
class Consequences:
    """`totals` and `earliest` are by threshold; `earliest` is (ny, nx) in seconds, NaN outside the conservative zone.

    `casualties` holds the expected deaths in each sample, for each way of counting. Read `warnings` first.
    """

    risks: list[RiskMap]
    inside: str | None
    zone_people: dict[str, float | None]
    totals: dict[str, Totals]
    casualties: dict[str, np.ndarray]
    earliest: dict[str, np.ndarray]
    places: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """As JSON data."""

        def by_way(values: dict[str, np.ndarray]) -> dict[str, Any] | None:
            return {way: described(samples, curve=True) for way, samples in values.items()} or None

        query = self.risks[0].query
        zones = [
            {
                "threshold": name,
                "people_in_conservative_zone": self.zone_people[name],
                "area_m2": by_way(own.area),
                "people": by_way(own.people),
                "reach_m": None if own.reach is None else described(own.reach),
                "share_touching_edge": float(own.cut.mean()),
            }
            for name, own in self.totals.items()
        ]
        return {
            "time_s": query.time,
            **query.belief.summary(),
            "inside": self.inside,
            "zones": zones,
            "casualties": by_way(self.casualties),
            "places": self.places,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def plot(self) -> Any:
        """The exceedance curves as a Matplotlib figure."""
        from surrogate.report.notebook import draw_curves

        return draw_curves(self)

    def _repr_html_(self) -> str:
        from surrogate.report.notebook import show_consequences

        return show_consequences(self)


def _notes(queries: list[Query], lethal: Query | None) -> list[str]:
    site = queries[0].model.site
    notes = ["Everyone is taken to stay outdoors, where they are."]
    if site.population is None:
        notes = ["The study has no population, so only areas are given. Add site.population, or use --population."]
    elif lethal is None:
        notes.append("The study names no probit, so there are no casualties. Add output.probit, and run it again.")
    else:
        notes.append(f"Casualties are deaths by the {lethal.threshold.issuer} ({lethal.threshold.status}).")
    if any(query.threshold.kind != "peak" and not can_fluctuate(query) for query in queries):
        notes.append("The runs hold no variance of dose, so only the mean dose is used.")
    if "wind run" not in queries[0].model.arrays:
        notes.append("The runs hold no travel times, so the earliest time is the output time before a zone is reached.")
    return notes


def cut_warnings(name: str, totals: Totals) -> list[str]:
    if totals.cut.mean() <= ZONE_PROBABILITY / 5:
        return []
    return [f"In {totals.cut.mean():.0%} of the samples {name} is exceeded at the edge, so its totals are too low."]


def count(risks: list[RiskMap], inside: Area = None) -> Consequences:
    """For maps of one model, time and belief."""
    queries, site, share = [risk.query for risk in risks], risks[0].site, None
    notes: list[str] = []
    if inside is not None:
        from surrogate.site.vectors import read_area

        share = read_area(inside, site.grid, notes)
    weights, size, first = point_weights(site, share), site.grid.size, queries[0]
    has_probit = LEARNED in first.model.layers and first.model.thresholds[LEARNED].probit
    lethal = replace(ask(first.belief, LEARNED), time_index=first.time_index) if has_probit else None
    deadly = total(lethal, weights, deaths=True) if lethal else None
    totals = {
        query.threshold.name: deadly if deadly and query.threshold.name == LEARNED else total(query, weights)
        for query in queries
    }
    soonest = {risk.threshold.name: earliest(risk) for risk in risks}
    places = [
        place | {"earliest_s": None if np.isnan(time) else float(time)}
        for risk in risks
        for place, time in zip(exposures(risk), soonest[risk.threshold.name][size:], strict=True)
    ]
    warnings = [message for risk in risks for message in risk.warnings]
    warnings += lethal.warnings if lethal else []
    if source := first.model.facts.get("population") or getattr(first.model.study.spec.site, "population", None):
        warnings += [note for note in site.notes if note.startswith(Path(source).name)]
    for name, own in (totals | ({LEARNED: deadly} if deadly else {})).items():
        warnings += cut_warnings(name, own)
    return Consequences(
        risks,
        None if inside is None else str(inside),
        {
            risk.threshold.name: None
            if site.population is None
            else float(weights[:size, PEOPLE] @ risk.zone().ravel())
            for risk in risks
        },
        totals,
        deadly.casualties if deadly else {},
        {name: times[:size].reshape(site.grid.shape) for name, times in soonest.items()},
        places,
        [*_notes(queries, lethal), *notes],
        list(dict.fromkeys(warnings)),
    )
