"""Reads the fields that another solver wrote."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import ndimage
from scipy.io import netcdf_file

from surrogate.site.fields import Fields
from surrogate.site.grid import Grid, read_crs
from surrogate.site.rasters import UNDECLARED_VOIDS, open_raster
from surrogate.site.site import Site
from surrogate.study.errors import InputError, suggest
from surrogate.study.limits import check_limit
from surrogate.study.schema import FieldSource
from surrogate.study.text import check_file
from surrogate.study.thresholds import concentration, dose
from surrogate.study.units import as_kind

RASTERS, CONTAINERS = (".tif", ".tiff", ".asc"), (".nc", ".nc4", ".h5", ".hdf5", ".hdf")
ENDINGS = (*RASTERS, *CONTAINERS, ".npy")
AXES = {"x": ("x", "easting"), "y": ("y", "northing"), "time": ("time", "t")}
GRID_TOLERANCE = 0.01  # of a cell
ROUND_OFF = 1e-3  # of a field's maximum: negative values this small are a solver's round-off


@dataclass(frozen=True)
class Found:
    """Values as a file holds them, NaN where void. With a grid, they are (times, ny, nx) with row 0 in the south."""

    path: Path
    values: np.ndarray
    grid: Grid | None = None
    times: np.ndarray | None = None


@dataclass(frozen=True)
class _Variable:
    data: Any
    dimensions: list[str]
    attributes: dict[str, Any]

    def read(self) -> np.ndarray:
        raw = np.array(self.data[...])
        voids = [np.ravel(self.attributes[key])[0] for key in ("_FillValue", "missing_value") if key in self.attributes]
        values = np.where(np.isin(raw, voids), np.float32("nan"), raw)
        return values * self.attributes.get("scale_factor", 1) + self.attributes.get("add_offset", 0)

    @property
    def unit(self) -> str:
        unit = self.attributes.get("units", "")
        return unit.decode() if isinstance(unit, bytes) else str(unit)


def _from_variables(path: Path, variables: dict[str, _Variable], wanted: str | None) -> Found:
    axes = {
        axis: variables[name]
        for axis, names in AXES.items()
        for name in variables
        if name.lower().split("/")[-1] in names
    }
    fields = [
        name
        for name, variable in variables.items()
        if len(variable.data.shape) > 1 and not name.endswith(("_bnds", "_bounds"))
    ]
    fields = fields or [
        name
        for name, variable in variables.items()
        if variable.data.shape and all(variable is not v for v in axes.values())
    ]
    if wanted and wanted not in variables:
        raise InputError(f"{path} has no variable '{wanted}'. {suggest(wanted, fields)}")
    if not wanted and len(fields) != 1:
        raise InputError(f"{path} holds {len(fields)} fields ({', '.join(fields)}). Name the variable to read.")
    variable = variables[wanted or fields[0]]
    values = variable.read()
    if "x" not in axes or "y" not in axes or values.ndim < 2:
        return Found(path, values)
    x, y = (axes[axis].read().astype(float) * (1000 if axes[axis].unit == "km" else 1) for axis in "xy")
    names = [name.lower() for name in variable.dimensions]
    x_at, y_at = (next((at for at, name in enumerate(names) if name in AXES[axis]), None) for axis in "xy")
    values = np.moveaxis(values, (y_at, x_at), (-2, -1)) if x_at is not None and y_at is not None else values
    if x.ndim > 1 or values.shape[-2:] != (len(y), len(x)):
        raise InputError(f"{path}: the field is {values.shape}, but x and y have {x.shape} and {y.shape} values.")
    values = values[..., :: 1 if y[-1] > y[0] else -1, :: 1 if x[-1] > x[0] else -1]
    cell = float(np.ptp(x)) / (len(x) - 1)
    if max(np.abs(np.sort(at) - at.min() - cell * np.arange(len(at))).max() for at in (x, y)) > 0.1 * cell:
        raise InputError(f"{path}: the cells are not square and evenly spaced. Import it as scattered points.")
    values, times = values.reshape(-1, len(y), len(x)), None
    if "time" in axes and axes["time"].data.size == len(values):
        unit = axes["time"].unit.split(" since ")[0] or "s"
        times = axes["time"].read().astype(float).ravel() * as_kind(f"1 {unit}", "time")
    elif len(values) > 1 and len(names) == values.ndim and names[0] and names[0] not in AXES["time"]:
        raise InputError(f"{path}: the field varies along '{names[0]}'. Give one map, or one for each time.")
    return Found(path, values, Grid(float(x.min() - cell / 2), float(y.min() - cell / 2), cell, len(x), len(y)), times)


def _read_container(path: Path, wanted: str | None) -> Found:
    if not h5py.is_hdf5(path):
        with netcdf_file(path, mmap=False) as classic:
            variables = {n: _Variable(v.data, list(v.dimensions), v._attributes) for n, v in classic.variables.items()}
            return _from_variables(path, variables, wanted)
    with h5py.File(path, "r") as file:
        variables = {}

        def note(name: str, item: Any) -> None:
            bare_dimension = b"not a netCDF variable" in bytes(np.bytes_(item.attrs.get("NAME", b"")))
            if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and not bare_dimension:
                dimensions = [axis[0].name.split("/")[-1] if len(axis) else "" for axis in item.dims]
                keys = {"_FillValue", "missing_value", "scale_factor", "add_offset", "units"} & set(item.attrs)
                variables[name] = _Variable(item, dimensions, {key: item.attrs[key] for key in keys})

        file.visititems(note)
        return _from_variables(path, variables, wanted)


def _read_raster(path: Path) -> Found:
    with open_raster(path) as source:
        check_limit("map cells", source.width * source.height, f"Crop {path}.")
        to = source.transform
        if (
            to.b
            or to.d
            or abs(abs(to.e) - to.a) * source.height > 0.1 * to.a
            or (source.crs and source.crs.linear_units != "metre")
        ):
            raise InputError(f"{path}: the cells must be square, in metres, and not rotated.")
        values = source.read(out_dtype=np.result_type(source.dtypes[0], np.float32))
        if source.nodata is not None and source.nodata != 0:
            values[values == source.nodata] = np.nan
        if (source.scales[0], source.offsets[0]) != (1, 0):
            values = values * source.scales[0] + source.offsets[0]
        crs = read_crs(source.crs.to_wkt(), str(path)).to_string() if source.crs else None
        grid = Grid(to.c, min(source.bounds[1::2]), to.a, source.width, source.height, crs)
        return Found(path, values[:, ::-1] if to.e < 0 else values, grid)


def read_file(path: Path, variable: str | None) -> Found:
    check_file(path)
    ending = path.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{path}: fields are read from {', '.join(ENDINGS)} files.")
    try:
        if ending in RASTERS:
            return _read_raster(path)
        return Found(path, np.load(path, mmap_mode="r")) if ending == ".npy" else _read_container(path, variable)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, EOFError, IndexError) as error:
        raise InputError(f"{path} cannot be read, or is cut short: {error}") from None


def _describe(grid: Grid) -> str:
    return f"{grid.nx} × {grid.ny} cells of {grid.cell:g} m from ({grid.x0:.10g}, {grid.y0:.10g})" + (
        f" in {grid.crs}" if grid.crs else ""
    )


def on_grid(found: Found, source: FieldSource, grid: Grid | None) -> Found:
    """The field on `grid`, which a file with coordinates must match and a bare array must fit."""
    path, own = found.path, found.grid
    if own is not None:
        if grid is not None:
            other_system = (
                own.crs and grid.crs and not read_crs(own.crs, str(path)).equals(grid.crs, ignore_axis_order=True)
            )
            if (
                own.shape != grid.shape
                or other_system
                or np.abs(np.subtract(own.bounds, grid.bounds)).max() > GRID_TOLERANCE * grid.cell + 1e-7 * abs(grid.y0)
            ):
                raise InputError(f"{path} is on another grid: {_describe(own)}, not {_describe(grid)}.")
        return replace(found, grid=grid or own)
    if grid is None:
        raise InputError(f"{path} has no coordinates. Give the study a [site] with extent and cell, or give --points.")
    if found.values.shape[-2:] != grid.shape and found.values.shape[-1:] != (grid.size,):
        raise InputError(
            f"{path} is {found.values.shape}, but the site has {grid.ny} rows (y) and {grid.nx} columns (x)."
        )
    if source.first_row is None:
        raise InputError(
            f"{path} does not say which way y runs. State whether its first row is the north or the south."
        )
    return replace(
        found, values=found.values.reshape(-1, *grid.shape)[:, :: 1 if source.first_row == "south" else -1], grid=grid
    )


def read_gridded(path: Path, source: FieldSource, grid: Grid | None) -> Found:
    return on_grid(read_file(path, source.variable), source, grid)


def check_orientation(values: np.ndarray, site: Site, what: object) -> None:
    """`values` is (ny, nx). Its maximum should lie nearer to a source than to that source's mirror image."""
    grid = site.grid
    if not len(site.sources) or not values.any():
        return
    row, column = np.unravel_index(values.argmax(), grid.shape)
    y, mirrored = grid.y[row], grid.y[grid.ny - 1 - row]
    as_is, flipped = (np.hypot(*(site.sources - (grid.x[column], at)).T).min() for at in (y, mirrored))
    if 3 * flipped + 2 * grid.cell < as_is:
        raise InputError(
            f"{what}: the y axis seems flipped. The maximum is {as_is:.0f} m from the source, and would be "
            f"{flipped:.0f} m from it upside down. Check which row comes first, and the release's position. "
            "A study with no [[release]] skips this check."
        )


class VoidField(InputError):
    """A run that its solver did not finish."""


def _cleaned(found: Found) -> tuple[np.ndarray, list[str]]:
    values, doubts = found.values, []
    low, high = float(values.min()), float(values.max())
    if not (np.isfinite([low, high]).all() and high < 1e30 and low not in UNDECLARED_VOIDS):
        void = ~(np.abs(values) < 1e30) | np.isin(values, UNDECLARED_VOIDS)
        if void.all(axis=(1, 2)).any():
            raise VoidField(f"{found.path} holds no value.")
        nearest = (ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True) for gaps in void)
        values = np.array([layer[tuple(at)] for layer, at in zip(values, nearest, strict=True)])
        low, high = float(values.min()), float(values.max())
        doubts.append("Cells with no value took the nearest value.")
    if low < -ROUND_OFF * abs(high):
        raise InputError(f"{found.path} holds negative values, down to {low:g}. Is it a dose or a concentration?")
    return (np.maximum(values, 0) if low < 0 else values), doubts


def to_level(source: FieldSource, density: float) -> float:
    """kg/m³ for each unit of the values, taking a dose as spread over the exposure."""
    if source.quantity == "dose":
        return dose(f"1 {source.unit}", density) / (source.exposure or 1.0)
    return concentration(f"1 {source.unit}", density)


def to_fields(
    found: Found, source: FieldSource, site: Site, times: np.ndarray, names: list[str], density: float
) -> Fields:
    """The named fields in SI. All but the stated quantity assume a steady concentration for `source.exposure`."""
    if len(found.values) != len(times) or (
        found.times is not None and len(times) > 1 and not np.allclose(found.times, times)
    ):
        held = f"times {found.times.tolist()} s" if found.times is not None else f"{len(found.values)} maps"
        raise InputError(
            f"{found.path} holds {held}, but the output times are {times.tolist()} s. Set [output] to match."
        )
    values, doubts = _cleaned(found)
    values = values.reshape(len(times), -1)
    if len(site.receptors):
        rows, columns = site.grid.index(*site.receptors.xyz[:, :2].T)
        values = np.hstack([values, values[:, rows * site.grid.nx + columns]])
    lasting, factor = source.exposure or 1.0, to_level(source, density)
    result = {}
    for name in names:
        kind, _, number = name.partition("_")
        if kind == "load":
            result[name] = ((values.astype(float) * factor) ** float(number) * lasting).astype(
                float if float(number) > 3 else np.float32
            )
        else:
            scale = {"dose": lasting, "peak": 1.0, "mean": min(lasting / float(number or 1), 1.0)}[kind]
            result[name] = np.multiply(values, factor * scale, dtype=np.float32)
    return Fields(site, times, result, doubts)
