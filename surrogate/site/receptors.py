"""Named points at which exposure is reported."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surrogate.site.grid import Grid
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.schema import Position
from surrogate.study.tables import read_table
from surrogate.study.units import parse_unit

_PROJECTED = {"x": ("x_m", "easting"), "y": ("y_m", "northing")}
_GEOGRAPHIC = {"lon": ("longitude", "long", "lng"), "lat": ("latitude",)}
_OPTIONAL = {"name": ("receptor", "place", "label"), "id": (), "z": ("z_m", "height")}


@dataclass(frozen=True)
class Receptors:
    """`xyz` is (receptors, 3): grid coordinates, and height above ground."""

    names: list[str]
    xyz: np.ndarray

    def __len__(self) -> int:
        return len(self.names)


NO_RECEPTORS = Receptors([], np.zeros((0, 3)))


def read_receptors(path: Path, grid: Grid | None, default_height: float) -> Receptors:
    """A table with name, x and y (or lon and lat), and optionally z. With a grid, all must lie on it."""
    metre = parse_unit("m")
    try:
        table = read_table(path, _PROJECTED, _OPTIONAL)
    except InputError as projected_error:
        try:
            table = read_table(path, _GEOGRAPHIC, _OPTIONAL)
        except InputError:
            raise projected_error from None
    check_limit("receptors", len(table.lines), "The map covers the rest.")
    if "x" in table.cells:
        given = {"x": table.numbers("x", metre), "y": table.numbers("y", metre)}
        x, y = given.values()
    elif grid is None:
        raise InputError(f"{path}: longitude and latitude need a study with a [site]. Add one, or give x and y.")
    else:
        given = {"lon": table.numbers("lon"), "lat": table.numbers("lat")}
        x, y = grid.from_lon_lat(given["lon"], given["lat"])
    z = table.numbers("z", metre) if "z" in table.cells else np.full(len(x), default_height)
    labels = table.cells.get("name") or table.cells.get("id") or [""] * len(x)
    names = [label or f"R{number}" for number, label in enumerate(labels, 1)]
    if grid is not None:
        for row in np.flatnonzero(~grid.contains(x, y)):
            position = Position.model_construct(None, **{key: values[row] for key, values in given.items()})
            grid.locate(position, f"{path}, line {table.lines[row]}: '{names[row]}'")
    if (z < 0).any():
        raise InputError(f"{path}, line {table.lines[int(z.argmin())]}: z is the height above ground, not below 0.")
    return Receptors(names, np.column_stack([x, y, z]))
