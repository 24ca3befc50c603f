"""Decides which coordinate system a file is in, and checks that it falls on the site."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from surrogate.site.grid import LON_LAT, Grid, read_crs, transformer
from surrogate.study.errors import InputError
from surrogate.study.text import check_file


def site_box(grid: Grid, crs: str | None) -> tuple[float, float, float, float]:
    """The site's bounds in another system."""
    return transformer(grid.crs, crs).transform_bounds(*grid.bounds) if grid.crs and crs else grid.bounds


def _meets(bounds: Sequence[float], grid: Grid, crs: str | None) -> bool:
    west, south, east, north = site_box(grid, crs)
    (left, right), (bottom, top) = sorted(bounds[0::2]), sorted(bounds[1::2])
    return left <= east and right >= west and bottom <= north and top >= south


def place_file(
    path: Path, own: str | None, stated: object, key: str, bounds: Sequence[float], grid: Grid, notes: list[str]
) -> str | None:
    """The file's system: the one that the study states, its own, or the only one that puts it on the site."""
    if grid.crs is None:
        if not _meets(bounds, grid, None):
            raise InputError(f"{path} lies outside the site's extent. If it is georeferenced, set site.crs.")
        return None
    if stated is not None:
        candidates = [read_crs(stated, key).to_wkt()]
    elif own is None:
        candidates = [grid.crs, LON_LAT]
    else:
        # GeoJSON always claims longitude and latitude, whatever it was saved in.
        impossible = read_crs(own, key).is_geographic and max(map(abs, bounds)) > 360
        candidates = [grid.crs if impossible else own]
    for crs in candidates:
        if _meets(bounds, grid, crs):
            if stated is None and crs != own:
                notes.append(f"{path.name} states no usable coordinate system; {crs} fits the site and was used.")
            return crs
    swapped = (bounds[1], bounds[0], bounds[3], bounds[2])
    if any(_meets(swapped, grid, crs) for crs in candidates):
        raise InputError(f"{path} has its coordinates swapped: longitude, or x, must come first.")
    cause = "states no coordinate system, and does not fit the site's" if own is None else "lies outside the site"
    raise InputError(f"{path} {cause}. Check the site's extent, or state the file's system as {key}.")


def gdal_address(path: Path, endings: tuple[str, ...]) -> str:
    """Where GDAL finds a file, which may be gzipped, or be the one file in a zip that has one of `endings`."""
    if path.suffix.lower() == ".gz":
        return f"/vsigzip/{path.resolve()}"
    if path.suffix.lower() != ".zip":
        return str(path)
    inside = zipped(path, endings)
    if len(inside) != 1:
        raise InputError(
            f"{path} holds {len(inside)} files of {', '.join(endings)}. Unpack it, and name the one to use."
        )
    return f"/vsizip/{path.resolve()}/{inside[0]}"


def zipped(path: Path, endings: tuple[str, ...]) -> list[str]:
    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return [name for name in archive.namelist() if name.lower().endswith(endings) and "__MACOSX" not in name]
    except zipfile.BadZipFile:
        raise InputError(f"{path} is not a zip file, or is cut short.") from None
