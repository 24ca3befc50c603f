"""Results as GIS files and tables."""

import csv
import io
import json
import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.features
import rasterio.warp
import shapely
from shapely.geometry import mapping, shape

from surrogate.report.words import changes
from surrogate.risk.zones import ZONES, RiskMap
from surrogate.site.grid import LON_LAT, Grid
from surrogate.study.errors import InputError
from surrogate.study.files import hdf5_bytes

BANDS = ("best", "lower", "upper")
KML_COLOURS = {
    "conservative": "b27200",
    "best": "63b8fd",
    "certain": "042d8c",
    "deterministic": "1a1a1a",
}  # blue, green, red


def file_stem(name: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", name).strip("._") or "threshold"


def zone_shape(grid: Grid, zone: np.ndarray) -> Any:
    """The zone's cells exactly, holes and islands included. It is not smoothed, so it cannot shrink."""
    flipped = np.ascontiguousarray(zone[::-1])
    parts = [
        shape(part) for part, _ in rasterio.features.shapes(flipped.view(np.uint8), flipped, transform=grid.affine)
    ]
    whole = shapely.make_valid(shapely.MultiPolygon(parts), method="structure", keep_collapsed=False)
    return shapely.orient_polygons(shapely.MultiPolygon(list(shapely.get_parts(whole))))


def _geographic(grid: Grid, geometry: Any) -> Any:
    if grid.crs is None or geometry.is_empty:
        return geometry
    # Short sides keep a straight edge straight; GDAL cuts what crosses the antimeridian.
    moved = shape(rasterio.warp.transform_geom(grid.crs, LON_LAT, mapping(geometry.segmentize(20 * grid.cell))))
    valid = shapely.make_valid(moved, method="structure", keep_collapsed=False)
    return shapely.orient_polygons(shapely.MultiPolygon(list(shapely.get_parts(valid))))


def zone_records(risk: RiskMap) -> list[dict[str, Any]]:
    """What each zone carries with it, the conservative one first."""
    threshold = risk.threshold
    return [
        {
            "threshold": threshold.name,
            "zone": which,
            "meaning": meaning,
            "probability": {"certain": 0.975, "deterministic": None}.get(which, 0.025),
            "time_s": risk.query.time,
            "level": threshold.statement,
            "issuer": threshold.issuer,
            "status": threshold.status,
            **risk.measures[which],
            "title": risk.query.model.study.title,
            "inputs": "; ".join(changes(risk.query.belief)),
            "fluctuation": risk.fluctuation,
            "warnings": " ".join(risk.warnings),
        }
        for which, meaning in ZONES.items()
    ]


def _drawn(risk: RiskMap) -> list[tuple[dict[str, Any], Any]]:
    return [
        (record, zone_shape(risk.site.grid, risk.zone(record["zone"])))
        for record in zone_records(risk)
        if record["area_m2"]
    ]


def raster(grid: Grid, bands: dict[str, np.ndarray], unit: str, labels: dict[str, Any]) -> bytes:
    """A GeoTIFF of named (ny, nx) bands."""
    kind = np.result_type(np.float32, *bands.values())
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=grid.nx,
            height=grid.ny,
            count=len(bands),
            dtype=kind,
            crs=grid.crs,
            transform=grid.affine,
            nodata=np.nan,
            compress="deflate",
            zlevel=1,
            tiled=True,
        ) as file:
            file.write(np.array([values[::-1] for values in bands.values()], kind))
            file.descriptions, file.units = tuple(bands), (unit,) * len(bands)
            file.update_tags(**labels)
        return memory.read()


def _probabilities(risk: RiskMap) -> dict[str, np.ndarray]:
    known = risk.site.known
    return {
        band: getattr(risk, band) if known is None else np.where(known, getattr(risk, band), np.float32("nan"))
        for band in BANDS
    }


def tags(risk: RiskMap) -> dict[str, Any]:
    record = zone_records(risk)[0]
    return {
        key: record[key] for key in ("title", "threshold", "level", "issuer", "status", "time_s", "inputs", "warnings")
    }


def geotiff(risk: RiskMap) -> bytes:
    return raster(risk.site.grid, _probabilities(risk), "probability", tags(risk))


def geojson(risk: RiskMap) -> bytes:
    """RFC 7946. A site with no crs has no longitude and latitude: its file is in local metres, and says so."""
    grid = risk.site.grid
    features = [
        {
            "type": "Feature",
            "properties": record,
            "geometry": json.loads(shapely.to_geojson(_geographic(grid, geometry))),
        }
        for record, geometry in _drawn(risk)
    ]
    local = {} if grid.crs else {"coordinates_are": "local metres, not longitude and latitude"}
    return json.dumps({"type": "FeatureCollection", **local, "warnings": risk.warnings, "features": features}).encode()


def geopackage(risk: RiskMap) -> bytes:
    import warnings

    import pyogrio.raw

    drawn, template = _drawn(risk), zone_records(risk)[0]
    kinds = {
        key: object if isinstance(value, str) else bool if isinstance(value, bool) else float
        for key, value in template.items()
    }
    columns = [np.array([record[key] for record, _ in drawn], kind) for key, kind in kinds.items()]
    geometry = shapely.to_wkb(np.array([geometry for _, geometry in drawn], object))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder) / "zones.gpkg"
        pyogrio.raw.write(
            path, geometry, columns, list(kinds), layer="zones", geometry_type="MultiPolygon", crs=risk.site.grid.crs
        )
        return path.read_bytes()


def kml(risk: RiskMap) -> bytes:
    grid = risk.site.grid
    if grid.crs is None:
        raise InputError("KML needs longitude and latitude, and the site has no crs.")

    def add(parent: Any, path: str, text: object = None, **attributes: str) -> Any:
        for tag in path.split("/"):
            parent = ElementTree.SubElement(parent, tag)
        parent.attrib |= attributes
        parent.text = None if text is None else re.sub(r"[\x00-\x08\x0b-\x1f]", " ", str(text))
        return parent

    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add(root, "Document")
    add(document, "name", f"{risk.threshold.name}: {risk.query.model.study.title}")
    for record, geometry in _drawn(risk):
        mark, which = add(document, "Placemark"), record["zone"]
        add(mark, "name", f"{risk.threshold.name}, {which} zone" + (" (read its warnings)" if risk.warnings else ""))
        style = add(mark, "Style")
        add(style, "LineStyle/color", "ff" + KML_COLOURS[which])
        add(style, "PolyStyle/color", ("00" if which == "deterministic" else "55") + KML_COLOURS[which])
        data = add(mark, "ExtendedData")
        for key, value in record.items():
            add(add(data, "Data", name=key), "value", "" if value is None else value)
        parts = add(mark, "MultiGeometry")
        for part in _geographic(grid, geometry).geoms:
            polygon = add(parts, "Polygon")
            for side, ring in [("outer", part.exterior), *(("inner", hole) for hole in part.interiors)]:
                add(
                    polygon,
                    f"{side}BoundaryIs/LinearRing/coordinates",
                    " ".join(f"{x:.10f},{y:.10f}" for x, y in ring.coords),
                )
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def netcdf(risk: RiskMap) -> bytes:
    """netCDF-4 by the CF conventions."""
    grid = risk.site.grid

    def describe(item: Any, **attributes: Any) -> None:
        for key, value in attributes.items():  # netCDF readers expect fixed-length strings
            item.attrs[key] = np.bytes_(value.encode() or b" ") if isinstance(value, str) else value

    def fill(file: Any) -> None:
        describe(file, Conventions="CF-1.8", source="plume-surrogate", **tags(risk))
        for axis in "yx":
            file[axis] = getattr(grid, axis)
            file[axis].make_scale(axis)
            describe(file[axis], units="m", axis=axis.upper(), standard_name=f"projection_{axis}_coordinate")
        if grid.crs:
            import pyproj

            file["crs"] = np.int32(0)
            describe(file["crs"], **pyproj.CRS(grid.crs).to_cf())
        for band, values in _probabilities(risk).items():
            dataset = file.create_dataset(band, data=values, compression="gzip")
            describe(dataset, units="1", long_name=f"probability of exceeding {risk.threshold.name}, {band}")
            describe(dataset, _FillValue=np.float32("nan"), **({"grid_mapping": "crs"} if grid.crs else {}))
            for number, axis in enumerate("yx"):
                dataset.dims[number].attach_scale(file[axis])

    return hdf5_bytes(fill)


def table(records: Iterable[dict[str, Any]]) -> bytes:
    """CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    rows, text = list(records), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in [list(rows[0]), *(record.values() for record in rows)] if rows else []:
        writer.writerow(
            "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell
            for cell in row
        )
    return text.getvalue().encode()


FORMATS: dict[str, Callable[[RiskMap], bytes]] = {
    "tif": geotiff,
    "geojson": geojson,
    "gpkg": geopackage,
    "kml": kml,
    "nc": netcdf,
    "csv": lambda risk: table(zone_records(risk)),
}
