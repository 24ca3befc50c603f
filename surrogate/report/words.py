"""Numbers and results as a planner would say them."""

import shlex
from typing import Any, NamedTuple

from surrogate.risk.belief import Belief
from surrogate.risk.zones import RiskMap
from surrogate.study.schema import SAMPLES
from surrogate.study.thresholds import Threshold
from surrogate.study.units import time_text

NEGLIGIBLE = 0.001  # a probability below which a place is left out of tables
ZONE_COLUMNS = (
    "Threshold",
    "Effect",
    "Conservative zone",
    "Reach",
    "People",
    "Best estimate",
    "Almost certain",
    "Deterministic",
)


class Table(NamedTuple):
    title: str
    columns: tuple[str, ...]
    rows: list[list[str]]


def area(square_metres: float) -> str:
    return f"{square_metres / 1e6:.3g} km²" if square_metres >= 1e6 else f"{square_metres / 1e4:.3g} ha"


def length(metres: float | None) -> str:
    return "no source given" if metres is None else f"{metres / 1000:.2f} km" if metres >= 1000 else f"{metres:.0f} m"


def percent(share: float | None) -> str:
    return "–" if share is None else "under 0.1 %" if 0 < share < NEGLIGIBLE else f"{100 * share:.1f} %"


def number(value: float | None, digits: int = 2) -> str:
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def size_of(zone: dict[str, Any]) -> str:
    return ("over " if zone["touches_edge"] else "") + area(zone["area_m2"])


def reach_of(zone: dict[str, Any]) -> str:
    return ("over " if zone["touches_edge"] and zone["reach_m"] else "") + length(zone["reach_m"])


def people_of(zone: dict[str, Any]) -> str:
    return "–" if zone["people"] is None else ("over " if zone["touches_edge"] else "") + f"{zone['people']:,.0f}"


def amount(value: float | None) -> str:
    """To three figures, with no exponent unless it is vast."""
    if value is None or value != value:
        return "–"
    if 0 < abs(value) < 1e-3:
        return "under 0.001"
    return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"


def minutes(seconds: float | None) -> str:
    """Rounded down, which is the safe side."""
    return "–" if seconds is None else "under 1 min" if seconds < 60 else f"{seconds // 60:.0f} min"


def dose_range(risk: RiskMap, place: dict[str, Any]) -> str:
    """The 5th to the 95th percentile at a place, in the threshold's own measure."""
    (unit, scale), threshold = risk.query.model.study.concentration_unit, risk.threshold
    if threshold.kind in ("load", "dose"):
        unit = (
            f"{unit}·min"
            if threshold.exponent == 1
            else f"({unit})^{threshold.exponent:g}·min".replace("(ppm)", "ppm").replace("^2·", "²·")
        )
        scale = scale**threshold.exponent / 60
    return " to ".join(amount(place["dose"][key] * scale) for key in ("p5", "p95")) + f" {unit}"


def zone_row(risk: RiskMap) -> list[str]:
    zones = risk.measures
    others = (size_of(zones[which]) for which in ("best", "certain", "deterministic"))
    return [
        risk.threshold.name,
        risk.threshold.meaning,
        size_of(zones["conservative"]),
        reach_of(zones["conservative"]),
        people_of(zones["conservative"]),
        *others,
    ]


def credit(threshold: Threshold) -> str:
    return f"{threshold.name}: {threshold.statement} ({threshold.issuer}; {threshold.status})."


def changes(belief: Belief) -> list[str]:
    recorded = [f"the weather of {belief.hours.path.name}"] if belief.hours else []
    return [*recorded, *(f"{name} = {text}" for name, text in belief.changed.items())]


def conditions(risk: RiskMap) -> str:
    query = risk.query
    when = f"up to {time_text(query.time)}" if query.time else "as imported"
    stated = "; ".join(changes(query.belief)) or "the study's own inputs"
    return f"Exposure {when}, with {stated}" + (", and turbulent fluctuation" if risk.fluctuation else "")


def command(risk: RiskMap, model_path: str, verb: str = "map") -> str:
    """The command that gives the same answer."""
    query = risk.query
    parts = ["--threshold", query.threshold.name] * (verb == "map") + ["--fluctuation"] * risk.fluctuation
    parts += ["--time", time_text(query.time)] if query.time != query.model.times[-1] else []
    return belief_command(query.belief, model_path, verb, parts)


def belief_command(belief: Belief, model_path: str, verb: str, options: list[str]) -> str:
    parts = ["surrogate", verb, model_path, *options]
    for name, text in belief.changed.items():
        parts += ["--set", f"{name}={text}"]
    parts += ["--weather", str(belief.hours.path)] if belief.hours else []
    parts += ["--population", belief.model.facts["population"]] if "population" in belief.model.facts else []
    parts += ["--samples", str(len(belief.cube))] if len(belief.cube) != SAMPLES else []
    return shlex.join([*parts, "--out", "maps" if verb == "map" else "report.html"])
