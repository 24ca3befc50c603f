"""Exposure at single points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrogate.risk.zones import RiskMap
from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import Position
from surrogate.study.thresholds import field_unit, match_name

QUANTILES = (0.05, 0.5, 0.95, 0.975)
BATCH_VALUES = 10_000_000
Place = str | tuple[float, float]


def find_point(risk: RiskMap, place: Place) -> tuple[int, str, tuple[float, float]]:
    """The point's index in a field, its name and its coordinates."""
    grid, receptors = risk.site.grid, risk.site.receptors
    if isinstance(place, str):
        if (name := match_name(place, dict.fromkeys(receptors.names))) is None:
            raise InputError(f"there is no place '{place}'. {suggest(place, receptors.names[:50])} Or give x,y.")
        at = receptors.names.index(name)
        return grid.size + at, name, (float(receptors.xyz[at, 0]), float(receptors.xyz[at, 1]))
    if len(place) != 2:
        raise InputError(f"a point is x,y, but {len(place)} numbers were given.")
    x, y = grid.locate(Position.model_construct(x=place[0], y=place[1]), "the point")
    row, column = grid.index(x, y)
    if risk.site.known is not None and not risk.site.known[row, column]:
        raise InputError(f"the runs do not cover ({x:.0f}, {y:.0f}), so nothing is known there.")
    return int(row * grid.nx + column), f"{x:.0f}, {y:.0f}", (x, y)


def exposures(risk: RiskMap, places: Sequence[Place] | None = None) -> list[dict[str, Any]]:
    """By default, at every receptor.

    `ratio` is exposure over the threshold, as concentration; `dose` is the same in the threshold's own measure.
    """
    query, site, size = risk.query, risk.site, risk.site.grid.size
    found = [find_point(risk, place) for place in places or []]
    if places is None:
        found = [(size + at, name, site.receptors.xyz[at, :2].tolist()) for at, name in enumerate(site.receptors.names)]
    points = np.array([point for point, _, _ in found], int)
    quantiles = np.zeros((len(QUANTILES), len(points)))
    step = max(BATCH_VALUES // len(query.limits), 1)
    for start in range(0, len(points), step):
        ratios = query.ratios(points[start : start + step])
        quantiles[:, start : start + step] = np.quantile(ratios, QUANTILES, axis=0)
    bounds = {
        name: np.r_[getattr(risk, name).ravel(), own][points] for name, own in risk.at_receptors._asdict().items()
    }
    modelled = np.isin(points, np.concatenate([np.zeros(0, int), *(tile.points for tile in query.field.tiles)]))
    measure, limit = max(risk.threshold.limits.items(), key=lambda item: float(item[0].partition("_")[2] or 0))
    keys = [f"p{100 * share:g}" for share in QUANTILES]
    return [
        {
            "name": name,
            "x": x,
            "y": y,
            "threshold": risk.threshold.name,
            "probability": {bound: float(values[at]) for bound, values in bounds.items()},
            "ratio": dict(zip(keys, quantiles[:, at].tolist(), strict=True)),
            "dose": dict(zip(keys, (quantiles[:, at] ** risk.threshold.exponent * limit).tolist(), strict=True)),
            "dose_unit": field_unit(measure),
            "modelled": bool(modelled[at]),
        }
        for at, (_, name, (x, y)) in enumerate(found)
    ]
