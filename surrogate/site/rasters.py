"""Rasters of any projection and cell size, onto the grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds
from scipy import ndimage

from surrogate.site.grid import Grid, read_crs
from surrogate.site.placing import gdal_address, place_file
from surrogate.study.errors import InputError
from surrogate.study.schema import SiteSection
from surrogate.study.text import check_file

RASTER_ENDINGS = (".tif", ".tiff", ".asc", ".hgt")
FOOT = 0.3048  # m
LOCAL = "EPSG:3857"  # any one projection on both sides makes GDAL resample without reprojecting
UNDECLARED_VOIDS = (-32768, -32767, -9999)
MAX_VOID_SHARE = 0.2
LOWEST_BUILDING = 1.0  # m; below it a height raster holds walls, cars and noise


@contextmanager
def open_raster(path: Path) -> Iterator[Any]:
    check_file(path)
    try:
        with rasterio.open(gdal_address(path, RASTER_ENDINGS)) as source:
            if source.transform.is_identity:
                raise InputError(f"{path} is not georeferenced. Export it as a GeoTIFF from your GIS.")
            yield source
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} cannot be read as a raster, or is cut short: {error}") from None


def source_crs(source: Any, path: Path, grid: Grid, stated: object, key: str, notes: list[str]) -> tuple[str, str]:
    """The raster's projection and the grid's, for GDAL."""
    own = source.crs.to_wkt() if source.crs else None
    crs = place_file(path, own, stated, key, source.bounds, grid, notes)
    return (crs, grid.crs) if crs and grid.crs else (LOCAL, LOCAL)


def _metres_per_value(source: Any, crs: str, stated: str | None, path: Path, key: str) -> float:
    declared = (source.units[0] or "").lower()
    if stated or declared:
        return FOOT if (stated or declared).startswith(("f", "us")) else 1.0
    axes = read_crs(crs, key).axis_info
    if len(axes) > 2:
        return float(axes[2].unit_conversion_factor)
    if "foot" in axes[0].unit_name.lower():
        raise InputError(
            f'{path} is laid out in feet and does not say what its heights are in. Set {key} = "ft" or "m".'
        )
    return 1.0


def _warp(source: Any, systems: tuple[str, str], grid: Grid, method: Resampling) -> np.ndarray:
    """(ny, nx), NaN where the raster is void or absent."""
    nodata = source.nodata
    if nodata is None:
        step = max(1, max(source.shape) // 4000)
        lowest = source.read(1, out_shape=(source.height // step or 1, source.width // step or 1)).min()
        nodata = lowest if lowest in UNDECLARED_VOIDS or lowest < -1e30 or np.isnan(lowest) else None
    with WarpedVRT(
        source,
        src_crs=systems[0],
        crs=systems[1],
        transform=grid.affine,
        width=grid.nx,
        height=grid.ny,
        resampling=method,
        src_nodata=nodata,
        nodata=np.nan,
        dtype="float32",
        tolerance=0.01,
    ) as view:
        return view.read(1)[::-1] * np.float32(source.scales[0]) + np.float32(source.offsets[0])


def _covered(source: Any, systems: tuple[str, str], grid: Grid) -> bool:
    """Whether the raster reaches the centre of every cell, give or take one of its own cells."""
    x, y = grid.x, grid.y
    west, south, east, north = transform_bounds(systems[1], systems[0], x[0], y[0], x[-1], y[-1])
    (left, right), (bottom, top) = sorted(source.bounds[0::2]), sorted(source.bounds[1::2])
    dx, dy = source.res
    return bool(west >= left - dx and east <= right + dx and south >= bottom - dy and north <= top + dy)


def read_terrain(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """Ground height in metres. Voids are filled from their edges, and the sea bed is raised to sea level."""
    with open_raster(path) as source:
        systems = source_crs(source, path, grid, site.terrain_crs, "site.terrain_crs", notes)
        if not _covered(source, systems, grid):
            raise InputError(f"{path} does not cover the site's extent. Use a larger raster, or a smaller extent.")
        scale = _metres_per_value(source, systems[0], site.terrain_unit, path, "site.terrain_unit")
        terrain = _warp(source, systems, grid, Resampling.bilinear) * scale
    void = ~np.isfinite(terrain)
    if void.mean() > MAX_VOID_SHARE and site.sea_level is None:
        raise InputError(
            f'{path} is void over {void.mean():.0%} of the site. If that is sea, set site.sea_level = "0 m".'
        )
    if void.any():
        if void.mean() > MAX_VOID_SHARE:
            terrain[void] = site.sea_level
        else:
            nearest = terrain[tuple(ndimage.distance_transform_edt(void, return_indices=True)[1])]
            terrain = np.where(void, ndimage.uniform_filter(nearest, 5), terrain)
        notes.append(f"{path.name}: {void.sum():,} void cells were filled.")
    if site.sea_level is None and terrain.max() < 0:
        return terrain  # all of it is below sea level, so it is land
    level = site.sea_level or 0.0
    if (drowned := terrain < level - 1).any():
        notes.append(
            f"{path.name}: {drowned.sum():,} cells down to {terrain.min():.0f} m were taken as water at {level:g} m."
            + (" If they are dry land, set site.sea_level below them." if site.sea_level is None else "")
        )
    return np.maximum(terrain, np.float32(level))


def refined(grid: Grid) -> tuple[Grid, int]:
    """A finer grid on which to measure how much of each cell is built on."""
    factor = 5 if grid.size <= 4_000_000 else 3 if grid.size <= 16_000_000 else 1
    return replace(grid, cell=grid.cell / factor, nx=grid.nx * factor, ny=grid.ny * factor), factor


def read_height_raster(path: Path, fine: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """Building heights above ground in metres, 0 where there is none."""
    with open_raster(path) as source:
        systems = source_crs(source, path, fine, site.buildings_crs, "site.buildings_crs", notes)
        scale = _metres_per_value(source, systems[0], site.height_unit, path, "site.height_unit")
        heights = _warp(source, systems, fine, Resampling.nearest) * scale
    return np.where(heights >= LOWEST_BUILDING, heights, np.float32(0))
