"""People on the grid: from a raster, from polygons or points with counts, or as one density. Totals are conserved."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio.enums import Resampling
from rasterio.features import rasterize
from rasterio.warp import reproject, transform_bounds
from rasterio.windows import Window

from surrogate.site.grid import Grid
from surrogate.site.rasters import open_raster, refined, source_crs
from surrogate.site.receptors import read_positions
from surrogate.site.vectors import is_vector, read_features
from surrogate.study.errors import InputError, suggest
from surrogate.study.schema import SiteSection
from surrogate.study.tables import TABLE_ENDINGS, cell_number, is_blank
from surrogate.study.units import as_kind

COLUMNS = ("people", "population", "pop", "residents", "inhabitants", "persons", "count", "habitants", "einwohner")
KEY = "site.population"


def is_density(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,\s]+((people|persons|inhabitants)?\s*(/|per )\s*\w+(\^?\d)?)?", text.strip()))


def _density(text: str) -> float:
    """People per m², from "2000 /km2" or "20 people per ha"."""
    if "/" not in text and "per " not in text:
        raise InputError(f"{KEY}: '{text}' has no unit. Write a density like \"{text} /km2\", or name a file.")
    density = as_kind(re.sub(r"people|persons|inhabitants", "", text).replace("per ", "/"), "people per area")
    if density < 0:
        raise InputError(f"{KEY}: '{text}' is below zero.")
    return density


def _at_points(grid: Grid, x: Any, y: Any, counts: np.ndarray) -> np.ndarray:
    people = np.zeros(grid.shape)
    np.add.at(people, grid.index(x, y), counts * grid.contains(x, y))
    return people


def _known(counts: np.ndarray, path: Path, notes: list[str]) -> np.ndarray:
    """A count that is blank or negative stands for one that is not known."""
    if (missing := ~(counts >= 0)).any():
        notes.append(f"{path.name}: {missing.sum():,} counts are missing and were taken as 0, so totals are too low.")
    if (codes := np.isin(counts, (999, 9999, 99999)).sum()) > max(1, 0.02 * len(counts)):
        raise InputError(f"{path}: {codes} counts are 999 or the like. If that means missing, leave them blank.")
    return np.where(missing, 0, counts)


def _from_table(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    wanted = {site.population_column: ()} if site.population_column else {COLUMNS[0]: COLUMNS[1:]}
    table, xy = read_positions(path, grid, wanted, anywhere=True)
    counts = _known(table.numbers(next(iter(wanted)), blanks=True), path, notes)
    if outside := counts[~grid.contains(*xy.T)].sum():
        notes.append(f"{path.name}: {outside:,.0f} people are outside the site, and are not counted.")
    return _at_points(grid, xy[:, 0], xy[:, 1], counts)


def _count(value: object, path: Path) -> float:
    if isinstance(value, str):
        return np.nan if is_blank(value) else cell_number(value, False, str(path))
    return np.nan if value is None else float(value)  # type: ignore[arg-type]


def _from_polygons(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """Each polygon's people are spread evenly over it; the site gets the share that lies inside."""
    features = read_features(path, grid, site.population_crs, site.population_layer, KEY, notes, points=True)
    present = sorted({name for row in features.attributes for name in row})
    wanted = [site.population_column.lower()] if site.population_column else COLUMNS
    if (column := next((name for name in wanted if name in present), None)) is None:
        raise InputError(f"{path} has no column '{wanted[0]}'. Name it as {KEY}_column. {suggest(wanted[0], present)}")
    counts = _known(np.array([_count(row.get(column), path) for row in features.attributes]), path, notes)
    if site.population_unit:
        counts = counts * _density(f"1 {site.population_unit}") * shapely.area(features.shapes)
    inside = shapely.intersection(features.shapes, shapely.box(*grid.bounds))
    areas, kept = shapely.area(features.shapes), ~shapely.is_empty(inside)
    counts = (counts * np.divide(shapely.area(inside), areas, out=np.ones_like(areas), where=areas > 0))[kept]
    inside, (fine, factor) = inside[kept], refined(grid)
    order = [at for at in np.argsort(-shapely.area(inside)) if shapely.area(inside[at]) > 0]  # small ones on top
    owner = np.zeros(fine.shape, np.int32)
    if order:
        owner = rasterize([(inside[at], at + 1) for at in order], out=owner, transform=fine.affine)[::-1]
    cells = np.bincount(owner.ravel(), minlength=len(counts) + 1)[1:]
    spread = np.r_[0, counts / np.maximum(cells, 1)].astype(np.float32)[owner]
    x, y = shapely.get_coordinates(shapely.point_on_surface(inside[cells == 0])).T
    people = spread.reshape(grid.ny, factor, grid.nx, factor).sum(axis=(1, 3), dtype=float)
    return people + _at_points(grid, x, y, counts[cells == 0])


def _from_raster(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """Values are people in each of the raster's cells, unless `population_unit` makes them a density."""
    with open_raster(path) as source:
        own, ours = source_crs(source, path, grid, site.population_crs, f"{KEY}_crs", notes)
        west, south, east, north = transform_bounds(ours, own, *grid.bounds)
        (left, right), (top, bottom) = np.sort(~source.transform * (np.array([west, east]), np.array([north, south])))
        if min(left, top) < -1 or right > source.width + 1 or bottom > source.height + 1:
            notes.append(f"{path.name} does not cover the whole site. Nobody is counted beyond it.")
        rows = max(int(top) - 1, 0), min(int(bottom) + 2, source.height)
        window = Window.from_slices(rows, (max(int(left) - 1, 0), min(int(right) + 2, source.width)))
        values = source.read(1, window=window, masked=True).astype(float).filled(0) * source.scales[0]
        placed = source.window_transform(window)
    people = np.zeros(grid.shape)
    reproject(
        np.pad(np.where((values > 0) & (values < 1e30), values, 0), 1),  # a rim, so that edge cells count in part
        people,
        src_transform=placed * placed.translation(-1, -1),
        src_crs=own,
        dst_transform=grid.affine,
        dst_crs=ours,
        resampling=Resampling.average if site.population_unit else Resampling.sum,
    )
    return people[::-1] * (_density(f"1 {site.population_unit}") * grid.cell**2 if site.population_unit else 1)


def read_population(path: Path, grid: Grid, site: SiteSection, notes: list[str]) -> np.ndarray:
    """People in each cell, (ny, nx). `path` is where `site.population` points, if it is not a density."""
    assert site.population is not None
    if is_density(site.population):
        return np.full(grid.shape, _density(site.population) * grid.cell**2, np.float32)
    is_table = path.suffix.lower() in TABLE_ENDINGS
    people = (_from_table if is_table else _from_polygons if is_vector(path) else _from_raster)(path, grid, site, notes)
    if not people.any():
        raise InputError(f"{path} has nobody inside the site. Check its coordinates, or leave out {KEY}.")
    return people.astype(np.float32)
