"""Lines through a vertical section, and the figures that are read off them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surrogate.site.fields import Fields
from surrogate.study.schema import VerticalSection
from surrogate.study.study import Study

CENTRE = "on the centre line"


class Line(NamedTuple):
    name: str
    along: str  # "distance" or "height"
    axis: np.ndarray


class Scalar(NamedTuple):
    """One value per run or sample. `cut` marks those that are only lower bounds."""

    name: str
    unit: str
    values: np.ndarray
    cut: np.ndarray = np.zeros(1, bool)


def lines(section: VerticalSection) -> list[Line]:
    distances, heights = section.axes
    return [
        Line(CENTRE, "distance", distances),
        *(Line(f"at a height of {height:g} m", "distance", distances) for height in section.heights),
        *(Line(f"{distance:g} m downwind", "height", heights) for distance in section.distances),
    ]


def between(axis: np.ndarray, values: np.ndarray, place: float) -> np.ndarray:
    """Linear along the last axis of `values`."""
    return values @ np.array([np.interp(place, axis, one) for one in np.eye(len(axis))])


def along_lines(section: VerticalSection, values: np.ndarray) -> list[np.ndarray]:
    """From (..., heights, distances), the profile along each of `lines`. The centre line takes the worst height."""
    distances, heights = section.axes
    return [
        values.max(axis=-2),
        *(between(heights, np.swapaxes(values, -1, -2), height) for height in section.heights),
        *(between(distances, values, distance) for distance in section.distances),
    ]


def distance_to(axis: np.ndarray, profiles: np.ndarray, level: float) -> np.ndarray:
    """How far each of (profiles, points) is above `level`: 0 if nowhere, and the last point if it still is there."""
    above = profiles > level
    last = np.minimum(len(axis) - 1 - above[:, ::-1].argmax(axis=1), len(axis) - 2)
    near, far = (np.log(profiles[np.arange(len(profiles)), last + step] / level + 1e-9) for step in (0, 1))
    found = axis[last] + np.clip(near / np.maximum(near - far, 1e-9), 0, 1) * np.diff(axis)[last]
    return np.where(above[:, -1], axis[-1], found * above.any(axis=1))


def read_off(study: Study, view: str, profiles: list[np.ndarray]) -> list[Scalar]:
    """Values at the section's distances, and distances to its levels, from (samples, points) along each line."""
    section, (unit, scale), found = study.output.section, study.concentration_unit, []
    assert section is not None
    for line, values in zip(lines(section), profiles, strict=True):
        if line.along == "distance":
            found += [
                Scalar(
                    f"{view} {line.name}, {distance:g} m downwind", unit, scale * between(line.axis, values, distance)
                )
                for distance in section.distances
            ]
            found += [
                Scalar(
                    f"distance to {name}: {view} {line.name}",
                    "m",
                    distance_to(line.axis, values, level),
                    values[:, -1] > level,
                )
                for name, level in study.section_levels.items()
            ]
    return found


def section_views(study: Study, fields: Fields) -> dict[str, np.ndarray]:
    return {view: fields.section[name][time] for view, (name, time) in study.views.items() if fields.section}


def read_sections(study: Study, views: Mapping[str, np.ndarray]) -> list[Scalar]:
    """`read_off` for solver runs, each view being (runs, heights, distances)."""
    section = study.output.section
    return [
        own for view, values in views.items() if section for own in read_off(study, view, along_lines(section, values))
    ]
