"""Named points at which exposure is reported."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surrogate.site.grid import Grid
from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.schema import Position
from surrogate.study.tables import Columns, Table, is_missing_code, read_table
from surrogate.study.units import parse_unit

METRE = parse_unit("m")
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


def read_positions(
    path: Path, grid: Grid | None, needed: Columns | None = None, anywhere: bool = False
) -> tuple[Table, np.ndarray]:
    """The table, with its `needed` columns, and (points, 2) in grid coordinates. All must lie on the grid, unless
    they may be `anywhere`.
    """
    try:
        table = read_table(path, {**_PROJECTED, **(needed or {})}, _OPTIONAL)
    except InputError as projected_error:
        try:
            table = read_table(path, {**_GEOGRAPHIC, **(needed or {})}, _OPTIONAL)
        except InputError:
            raise projected_error from None
    if "x" in table.cells:
        given = {"x": table.numbers("x", METRE), "y": table.numbers("y", METRE)}
        x, y = given.values()
    elif grid is None:
        raise InputError(f"{path}: longitude and latitude need a study with a [site]. Add one, or give x and y.")
    else:
        given = {"lon": table.numbers("lon"), "lat": table.numbers("lat")}
        x, y = grid.from_lon_lat(given["lon"], given["lat"])
    if grid is not None and not anywhere:
        for row in np.flatnonzero(~grid.contains(x, y)):
            position = Position.model_construct(None, **{key: values[row] for key, values in given.items()})
            grid.locate(position, f"{path}, line {table.lines[row]}: the point")
    return table, np.column_stack([x, y])


def read_receptors(path: Path, grid: Grid, default_height: float, notes: list[str]) -> Receptors:
    """A table with x and y (or lon and lat), and optionally name and z."""
    table, xy = read_positions(path, grid)
    check_limit("receptors", len(xy), "The map covers the rest.")
    z = np.full(len(xy), default_height)
    if "z" in table.cells:
        given = table.numbers("z", METRE, blanks=True)
        missing = np.isnan(given) | [is_missing_code(value) for value in table.unit("z", METRE).from_si(given)]
        z = np.where(missing, z, given)
        if missing.any():
            notes.append(f"{path.name}: {missing.sum():,} receptors have no height, and are at {default_height:g} m.")
    if (z < 0).any():
        raise InputError(f"{path}, line {table.lines[int(z.argmin())]}: z is the height above ground, not below 0.")
    labels = table.cells.get("name") or table.cells.get("id") or [""] * len(xy)
    return Receptors([label or f"R{number}" for number, label in enumerate(labels, 1)], np.column_stack([xy, z]))
