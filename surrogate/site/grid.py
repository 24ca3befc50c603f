"""The map grid, and where it lies on the Earth."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from surrogate.study.errors import InputError
from surrogate.study.limits import check_limit
from surrogate.study.schema import Position, SiteSection

LON_LAT = "EPSG:4326"
MAX_SCALE_ERROR = 0.01  # of a grid's metre against a metre on the ground


def read_crs(source: object, key: str) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(source)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{key}: unknown coordinate system '{source}'. Write it like \"EPSG:25830\".") from None


@functools.lru_cache(maxsize=16)
def transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


@dataclass(frozen=True)
class Grid:
    """Square cells from the south-west corner (x0, y0). Arrays on it are (ny, nx), with row 0 in the south."""

    x0: float
    y0: float
    cell: float
    nx: int
    ny: int
    crs: str | None = None  # None for local metres

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def size(self) -> int:
        return self.nx * self.ny

    @property
    def x(self) -> np.ndarray:
        return self.x0 + (np.arange(self.nx) + 0.5) * self.cell

    @property
    def y(self) -> np.ndarray:
        return self.y0 + (np.arange(self.ny) + 0.5) * self.cell

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.x0, self.y0, self.x0 + self.nx * self.cell, self.y0 + self.ny * self.cell

    @property
    def affine(self) -> Any:
        """The GDAL transform of an array on this grid that has been flipped to have north on top."""
        from affine import Affine

        return Affine(self.cell, 0, self.x0, 0, -self.cell, self.bounds[3])

    @functools.cached_property
    def north(self) -> float:
        """Bearing of true north on the grid at its centre, in degrees clockwise from +y."""
        if self.crs is None:
            return 0.0
        x, y = self.x.mean(), self.y.mean()
        lon, lat = self.to_lon_lat(x, y)
        x1, y1 = transformer(LON_LAT, self.crs).transform(lon, lat + 1e-4)
        return math.degrees(math.atan2(x1 - x, y1 - y))

    def to_lon_lat(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        assert self.crs is not None
        return transformer(self.crs, LON_LAT).transform(x, y)

    def from_lon_lat(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Any, Any]:
        if self.crs is None:
            raise InputError("longitude and latitude need a site with a crs. Add site.crs, or give x and y.")
        return transformer(LON_LAT, self.crs).transform(lon, lat)

    def contains(self, x: Any, y: Any) -> Any:
        west, south, east, north = self.bounds
        return (x >= west) & (x <= east) & (y >= south) & (y <= north)

    def index(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Row and column of the cell that holds each point, or of the nearest cell."""
        row = np.clip(np.floor((np.asarray(y) - self.y0) / self.cell), 0, self.ny - 1).astype(int)
        return row, np.clip(np.floor((np.asarray(x) - self.x0) / self.cell), 0, self.nx - 1).astype(int)

    def locate(self, position: Position, what: str) -> tuple[float, float]:
        """Grid coordinates of a position, which must lie in the domain."""
        if position.lon is not None and position.lat is not None:
            x, y = self.from_lon_lat(position.lon, position.lat)
            swapped = self.from_lon_lat(position.lat, position.lon)
        else:
            x, y = position.x, position.y
            swapped = y, x
        if not self.contains(x, y):
            hint = "Its two coordinates seem swapped." if self.contains(*swapped) else "Move it, or widen the site."
            extent = ", ".join(f"{value:.0f}" for value in self.bounds)
            raise InputError(f"{what} at ({x:.0f}, {y:.0f}) is outside the domain [{extent}]. {hint}")
        return float(x), float(y)


def check_metric(crs: pyproj.CRS, x: float, y: float, key: str) -> None:
    """Distances on the grid must be distances on the ground."""
    mend = "Use a local system in metres, such as the UTM zone; or give centre and size, and no crs."
    if not crs.is_projected or not math.isclose(crs.axis_info[0].unit_conversion_factor, 1.0):
        raise InputError(f"{key}: {crs.name} is not in metres. {mend}")
    lon, lat = transformer(crs.to_wkt(), LON_LAT).transform([x, x + 100, x], [y, y, y + 100])
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"{key}: ({x:.0f}, {y:.0f}) is nowhere on Earth in {crs.name}. Check the extent.")
    ground = np.array(pyproj.Geod(ellps="WGS84").inv(lon[:1] * 2, lat[:1] * 2, lon[1:], lat[1:])[2])
    if np.abs(100 / ground - 1).max() > MAX_SCALE_ERROR:
        raise InputError(f"{key}: 100 m in {crs.name} is {ground.min():.0f} m on the ground at this site. {mend}")


def make_grid(site: SiteSection) -> Grid:
    """Whole cells that cover the site. One given by its centre, with no crs, gets its UTM zone."""
    crs = None if site.crs is None else read_crs(site.crs, "site.crs")
    if site.centre and site.size:
        zone = min(int((site.centre.lon + 180) // 6) + 1, 60)
        crs = crs or read_crs((32600 if site.centre.lat >= 0 else 32700) + zone, "site.centre")
        x, y = transformer(LON_LAT, crs.to_wkt()).transform(site.centre.lon, site.centre.lat)
        check_metric(crs, x, y, "site.crs")
        (width, height), west, south = site.size, round(x - site.size[0] / 2), round(y - site.size[1] / 2)
    else:
        assert site.extent is not None
        west, south, east, north = site.extent
        width, height = east - west, north - south
        if crs:
            check_metric(crs, west + width / 2, south + height / 2, "site.crs")
    check_limit("map cells", width * height / site.cell**2, "Use a larger site.cell or a smaller extent.")
    nx, ny = (math.ceil(length / site.cell - 1e-6) for length in (width, height))
    if min(nx, ny) < 4:
        raise InputError(f"site: the extent is {nx} × {ny} cells of {site.cell:g} m. It is in metres, not degrees.")
    return Grid(float(west), float(south), site.cell, nx, ny, crs.to_string() if crs else None)
