"""Building heights on the grid, from footprints or from a height raster."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.features import rasterize

from surrogate.site.grid import Grid
from surrogate.site.rasters import FOOT, read_height_raster, refined
from surrogate.site.vectors import Features, is_vector, read_features
from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import SiteSection
from surrogate.study.units import parse_quantity

HEIGHT_COLUMNS = ("height", "building:height", "height_m", "hauteur", "altura", "hoehe", "höhe", "measuredheight")
STOREY_COLUMNS = (
    "building:levels",
    "building_levels",
    "building_l",
    "levels",
    "storeys",
    "stories",
    "floors",
    "num_floors",
)
TALLEST = 900.0  # m; anything above is a code for "missing"
LEAST_BUILT_SHARE_KEPT = 0.6


def parse_height(value: object, bare_unit: float = 1.0) -> float | None:
    """Metres from 12, "12 m", "12,5" or "40'"; None where the value is zero, missing or unreadable."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", str(value).split(";")[0].strip())
    if feet := re.fullmatch(r"(\d+(?:\.\d+)?)\s*['’′]\s*(?:(\d+(?:\.\d+)?)\s*(?:\"|''|″)?)?", text):
        height = (float(feet[1]) + float(feet[2] or 0) / 12) * FOOT
    else:
        try:
            number, unit = parse_quantity(text)
        except InputError:
            return None
        height = number * (unit.scale if unit.kind == "length" else bare_unit if unit.kind == "number" else 0.0)
    return height if 0 < height < TALLEST else None


def _below_ground(row: dict[str, Any]) -> bool:
    return bool(re.fullmatch(r"-\d+(\.0)?", str(row.get("layer", "")).strip())) or row.get("location") == "underground"


def _footprint_heights(features: Features, path: Path, site: SiteSection, notes: list[str]) -> list[tuple[Any, float]]:
    columns = {name for row in features.attributes for name in row}
    stated = site.height_column.lower() if site.height_column else None
    if stated and stated not in columns:
        raise InputError(f"{path} has no values in a column '{stated}'. {suggest(stated, sorted(columns))}")
    height_columns = [stated] if stated else [name for name in HEIGHT_COLUMNS if name in columns]
    if features.in_feet and height_columns and site.height_unit is None:
        raise InputError(f'{path} is laid out in feet. Say what its heights are in: site.height_unit = "ft" or "m".')
    bare_unit = FOOT if site.height_unit == "ft" else 1.0
    mixed_map = "osm_way_id" in columns or "osm_id" in columns  # an extract holds parks and lakes as well
    counts: Counter[str] = Counter()
    result = []
    for shape, row in zip(features.shapes, features.attributes, strict=True):
        if row.get("building", "no" if mixed_map and "building" in columns else "yes") == "no":
            counts["left out as not buildings"] += 1
            continue
        if _below_ground(row):
            counts["left out as underground"] += 1
            continue
        heights = (parse_height(row.get(name), bare_unit) for name in height_columns)
        storeys = (parse_height(row[name], site.storey_height) for name in STOREY_COLUMNS if name in row)
        if height := next(filter(None, heights), None):
            counts["with a height"] += 1
        elif height := next(filter(None, storeys), None):
            counts[f"from storeys of {site.storey_height:g} m"] += 1
        else:
            height = site.default_height
            counts[f"at the default height of {height:g} m"] += 1
        result.append((shape, height))
    notes.append(f"{path.name}: footprints: " + ", ".join(f"{count:,} {how}" for how, count in counts.items()) + ".")
    if result and not height_columns and not columns & set(STOREY_COLUMNS):
        notes.append(f"{path.name} has no column of heights. Name it as site.height_column; it has: {sorted(columns)}.")
    return result


def read_buildings(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """Roof height above ground in metres, (ny, nx). A cell is a building if at least half of it is built on."""
    fine, factor = refined(grid)
    if is_vector(path):
        features = read_features(path, grid, site.buildings_crs, site.buildings_layer, "site.buildings", notes)
        shapes = sorted(_footprint_heights(features, path, site, notes), key=lambda pair: pair[1])  # tallest last
        heights = np.zeros(fine.shape, np.float32)
        if shapes:
            heights = rasterize(shapes, out=heights, transform=fine.affine)[::-1]
    else:
        heights = read_height_raster(path, fine, site, notes)
    if not heights.any():
        raise InputError(f"{path} has no building inside the site. Check the extent, or leave out site.buildings.")
    blocks = heights.reshape(grid.ny, factor, grid.nx, factor)
    built = (blocks > 0).sum(axis=(1, 3))
    if not is_vector(path) and built.mean() > 0.9 * factor**2:
        raise InputError(f"{path} is above zero almost everywhere. It must hold heights above ground, not altitudes.")
    solid = 2 * built >= factor**2
    if (kept := built[solid].sum() / built.sum()) < LEAST_BUILT_SHARE_KEPT:
        notes.append(
            f"Cells of {grid.cell:g} m are too coarse for these buildings: only {kept:.0%} of the built area lies in "
            "cells that count as buildings. Use a smaller site.cell."
        )
    return np.where(solid, blocks.sum(axis=(1, 3)) / np.maximum(built, 1), 0).astype(np.float32)
