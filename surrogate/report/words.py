"""Numbers and results as a planner would say them."""

from typing import Any

from surrogate.risk.query import Query, time_text
from surrogate.risk.zones import RiskMap
from surrogate.study.thresholds import Threshold

ZONE_COLUMNS = ("Threshold", "Effect", "Conservative zone", "Reach", "Best estimate", "Almost certain", "Deterministic")


def area(square_metres: float) -> str:
    return f"{square_metres / 1e6:.3g} km²" if square_metres >= 1e6 else f"{square_metres / 1e4:.3g} ha"


def length(metres: float | None) -> str:
    return "no source given" if metres is None else f"{metres / 1000:.2f} km" if metres >= 1000 else f"{metres:.0f} m"


def percent(share: float | None) -> str:
    return "–" if share is None else "under 0.1 %" if 0 < share < 0.001 else f"{100 * share:.1f} %"


def number(value: float | None, digits: int = 2) -> str:
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def size_of(zone: dict[str, Any]) -> str:
    return ("over " if zone["touches_edge"] else "") + area(zone["area_m2"])


def reach_of(zone: dict[str, Any]) -> str:
    return ("over " if zone["touches_edge"] and zone["reach_m"] else "") + length(zone["reach_m"])


def zone_row(risk: RiskMap) -> list[str]:
    zones = risk.summary()["zones"]
    others = (size_of(zones[which]) for which in ("best", "certain", "deterministic"))
    return [
        risk.threshold.name,
        risk.threshold.meaning,
        size_of(zones["conservative"]),
        reach_of(zones["conservative"]),
        *others,
    ]


def credit(threshold: Threshold) -> str:
    return f"{threshold.name}: {threshold.statement} ({threshold.issuer}; {threshold.status})."


def conditions(query: Query) -> str:
    when = f"up to {time_text(query.time)}" if query.time else "as imported"
    changed = "; ".join(f"{name} = {text}" for name, text in query.changed.items())
    return f"Exposure {when}, with " + (changed or "the study's own inputs")
