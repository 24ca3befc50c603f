"""Polygons and their attributes from any vector format that GDAL reads."""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from rasterio.features import rasterize

from surrogate.site.grid import Grid, transformer
from surrogate.site.placing import gdal_address, place_file, zipped
from surrogate.site.rasters import RASTER_ENDINGS, refined
from surrogate.study.errors import InputError, suggest
from surrogate.study.text import check_file

VECTOR_ENDINGS = (".gpkg", ".shp", ".geojson", ".json", ".osm", ".pbf", ".fgb", ".gml", ".kml")


@dataclass(frozen=True)
class Features:
    """Valid polygons in grid coordinates that touch the site. Attribute names are in lower case."""

    shapes: np.ndarray
    attributes: list[dict[str, Any]]
    in_feet: bool  # whether the file's own coordinates are


def is_vector(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        return not zipped(path, RASTER_ENDINGS)
    return path.name.lower().removesuffix(".gz").endswith(VECTOR_ENDINGS)


def _layer(address: str, stated: str | None, path: Path, key: str) -> str:
    layers = dict(pyogrio.list_layers(address).tolist())
    if stated is not None:
        if stated not in layers:
            raise InputError(f"{path} has no layer '{stated}'. {suggest(stated, layers)}")
        return stated
    areas = [name for name, kind in layers.items() if kind and "Polygon" in kind]
    areas = areas or [name for name, kind in layers.items() if kind]
    if len(areas) != 1:
        raise InputError(
            f"{path} has {len(areas)} layers of polygons ({', '.join(areas)}). Choose one with {key}_layer."
        )
    return areas[0]


def _as_written(name: str) -> str:
    """A Shapefile that states no code page is read as Latin-1, though it is often UTF-8."""
    try:
        return name.encode("latin1").decode("utf-8")
    except UnicodeError:
        return name


def _attributes(names: list[str], values: tuple[Any, ...]) -> dict[str, Any]:
    """One feature's attributes, with the tags that OpenStreetMap extracts pack into one column."""
    row = {name: value for name, value in zip(names, values, strict=True) if value is not None and value == value}
    packed = row.pop("other_tags", None) or row.pop("tags", None)
    if isinstance(packed, str):
        try:
            tags = json.loads(packed)
        except ValueError:
            tags = dict(re.findall(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"', packed))
        row = (tags if isinstance(tags, dict) else {}) | row
    return row


def _polygons_only(shape: Any) -> Any:
    if shape.geom_type == "LineString" and shape.is_closed and len(shape.coords) > 3:
        shape = shapely.Polygon(shape)  # as CAD exports draw a footprint
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    return shapely.union_all([part for part in parts if part.geom_type == "Polygon"])


def read_features(
    path: Path, grid: Grid, crs: object, layer: str | None, key: str, notes: list[str], points: bool = False
) -> Features:
    """`key` is the study key that names the file, for messages. `points` keeps those too."""
    check_file(path, "bytes in a vector file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on geometry, which is mended below
            address = gdal_address(path, (".shp", ".gpkg", ".geojson"))
            layer = _layer(address, layer, path, key)
            try:
                meta, _, geometry, columns = pyogrio.raw.read(address, layer=layer, force_2d=True)
            except UnicodeDecodeError:  # a Shapefile that misstates its code page; the numbers are ASCII in any
                meta, _, geometry, columns = pyogrio.raw.read(address, layer=layer, force_2d=True, encoding="latin1")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} cannot be read as a vector file, or is cut short: {error}") from None
    shapes = shapely.from_wkb(geometry, on_invalid="fix")
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.any():
        raise InputError(f"{path} holds no shapes.")
    source = place_file(path, meta["crs"], crs, f"{key}_crs", shapely.total_bounds(shapes).tolist(), grid, notes)
    in_feet = False
    if source and grid.crs:
        move = transformer(source, grid.crs)
        shapes = shapely.transform(shapes, move.transform, interleaved=False)
        in_feet = move.source_crs is not None and "foot" in move.source_crs.axis_info[0].unit_name.lower()
    near = np.flatnonzero(present & shapely.intersects(shapely.envelope(shapes), shapely.box(*grid.bounds)))
    shapes = shapes[near]
    spots = points & (shapely.get_dimensions(shapes) == 0)
    for at in np.flatnonzero(~spots & (~shapely.is_valid(shapes) | ~np.isin(shapely.get_type_id(shapes), (3, 6)))):
        shapes[at] = _polygons_only(shapes[at])
    areas = spots | (shapely.area(shapes) > 0)
    if not areas.all():
        notes.append(f"{path.name}: {(~areas).sum():,} points, lines or empty shapes were left out.")
    names = [_as_written(name).lower() for name in meta["fields"]]
    attributes = [_attributes(names, tuple(column[at] for column in columns)) for at in near[areas]]
    return Features(shapes[areas], attributes, in_feet)


def read_area(source: str | Path | Sequence[float], grid: Grid, notes: list[str]) -> np.ndarray:
    """The share of each cell, (ny, nx), inside a file's polygons or inside xmin, ymin, xmax, ymax."""
    if isinstance(source, str | Path):
        shapes = list(read_features(Path(source), grid, None, None, "the area", notes).shapes)
    elif len(source) == 4 and np.isfinite(source).all() and source[0] < source[2] and source[1] < source[3]:
        shapes = [shapely.box(*source)]
    else:
        raise InputError(
            "an area is a file of polygons, or xmin, ymin, xmax, ymax with each minimum below its maximum."
        )
    fine, factor = refined(grid)
    covered = rasterize(shapes, fine.shape, transform=fine.affine, dtype="uint8")[::-1] if shapes else np.zeros(1)
    if not covered.any():
        raise InputError(f"the area {source} covers no part of the site.")
    if not shapely.box(*grid.bounds).buffer(grid.cell).covers(shapely.union_all(shapes)):
        notes.append("The area goes on beyond the site, where nothing is counted.")
    return covered.reshape(grid.ny, factor, grid.nx, factor).mean(axis=(1, 3), dtype=np.float32)
