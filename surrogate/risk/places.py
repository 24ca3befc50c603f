"""Exposure at single points."""

from typing import Any

import numpy as np

from surrogate.risk.zones import RiskMap
from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import Position
from surrogate.study.thresholds import field_unit, match_name

QUANTILES = (0.05, 0.5, 0.95, 0.975)


def find_point(risk: RiskMap, place: str | tuple[float, float]) -> tuple[int, str, tuple[float, float]]:
    """The point's index in a field, its name and its coordinates."""
    grid, receptors = risk.site.grid, risk.site.receptors
    if isinstance(place, str):
        if (name := match_name(place, dict.fromkeys(receptors.names))) is None:
            raise InputError(f"there is no place '{place}'. {suggest(place, receptors.names[:50])} Or give x,y.")
        at = receptors.names.index(name)
        return grid.size + at, name, (float(receptors.xyz[at, 0]), float(receptors.xyz[at, 1]))
    x, y = grid.locate(Position.model_construct(x=place[0], y=place[1]), "the point")
    row, column = grid.index(x, y)
    if risk.site.known is not None and not risk.site.known[row, column]:
        raise InputError(f"the runs do not cover ({x:.0f}, {y:.0f}), so nothing is known there.")
    return int(row * grid.nx + column), f"{x:.0f}, {y:.0f}", (x, y)


def exposure_at(risk: RiskMap, place: str | tuple[float, float]) -> dict[str, Any]:
    """`ratio` is exposure over the threshold, as concentration; `dose` is the same in the threshold's own measure."""
    query, size = risk.query, risk.site.grid.size
    point, name, (x, y) = find_point(risk, place)
    ratios = query.field.predict(query.x, np.array([point]))[:, 0] / query.limits
    probability = {
        bound: float(
            getattr(risk, bound).flat[point] if point < size else getattr(risk.at_receptors, bound)[point - size]
        )
        for bound in ("best", "lower", "upper")
    }
    measure, limit = max(risk.threshold.limits.items(), key=lambda item: float(item[0].partition("_")[2] or 0))
    quantiles = dict(zip((f"p{100 * q:g}" for q in QUANTILES), np.quantile(ratios, QUANTILES).tolist(), strict=True))
    return {
        "name": name,
        "x": x,
        "y": y,
        "threshold": risk.threshold.name,
        "probability": probability,
        "ratio": quantiles,
        "dose": {key: ratio**risk.threshold.exponent * limit for key, ratio in quantiles.items()},
        "dose_unit": field_unit(measure),
        "modelled": any(point in tile.points for tile in query.field.tiles),
    }
