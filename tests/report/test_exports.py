from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

import surrogate
from surrogate.report import exports
from surrogate.report.document import report_html
from surrogate.report.folders import write_consequences, write_maps
from surrogate.risk.consequences import count
from surrogate.site.grid import Grid, transformer
from surrogate.site.receptors import Receptors

NASTY = '=1+1 <script>alert("x")</script> & $\\alpha^'


@pytest.fixture(scope="module")
def risk(small_model):
    """A zone with a hole, an island and a corner contact, at Monaco in EPSG:2154, where north is 3.21° off."""
    grid = Grid(1056000, 6302000, 10, 80, 60, "EPSG:2154")
    site = replace(
        small_model.site,
        grid=grid,
        sources=np.array([[1056100.0, 6302300]]),
        receptors=Receptors([NASTY, "b"], np.array([[1056200.0, 6302300, 2]] * 2)),
    )
    study = replace(small_model.study, spec=small_model.study.spec.model_copy(update={"title": NASTY}))
    real = replace(small_model, site=site, study=study).risk_map("SEI")
    upper = np.zeros(grid.shape, np.float32)
    upper[5:30, 10:70], upper[10:20, 20:30], upper[50:52, 3:6], upper[30, 70] = 0.5, 0, 0.5, 0.5
    return replace(real, upper=upper)


@pytest.fixture(scope="module")
def folder(risk, tmp_path_factory):
    return write_maps([risk], tmp_path_factory.mktemp("maps"), ["all"])[0].parent


@pytest.mark.parametrize("ending", ["geojson", "gpkg", "kml"])
def test_zones_read_back_by_gdal_are_the_same_cells(risk, folder, ending):
    meta, _, geometry, _ = pyogrio.raw.read(folder / f"SEI.{ending}")
    stored = shapely.from_wkb(geometry[0])
    zone, grid = (
        shapely.transform(stored, transformer(meta["crs"], "EPSG:2154").transform, interleaved=False),
        risk.site.grid,
    )
    assert stored.is_valid and len(zone.geoms) == 3 and sum(len(part.interiors) for part in zone.geoms) == 1
    assert all(part.exterior.is_ccw for part in stored.geoms)
    assert np.array_equal(shapely.contains_xy(zone, *np.meshgrid(grid.x, grid.y)), risk.zone())
    assert zone.area == pytest.approx(risk.zone().sum() * 100, rel=1e-4)


@pytest.mark.parametrize(("address", "band"), [("{}/SEI.tif", 3), ("netcdf:{}/SEI.nc:upper", 1)])
def test_rasters_read_back_by_gdal_are_in_place(risk, folder, address, band):
    with rasterio.open(address.format(folder)) as file:
        assert file.crs.to_epsg() == 2154 and tuple(file.bounds) == pytest.approx(risk.site.grid.bounds, abs=0.01)
        assert np.array_equal(file.read(band)[::-1], risk.upper)


def test_markup_and_formulas_stay_text(risk, folder):
    assert ElementTree.parse(folder / "SEI.kml").find(".//{*}name").text == f"SEI: {NASTY}"
    assert "\"'=1+1 <script>" in (folder / "SEI.csv").read_text()
    assert exports.table([{"a": -1.5}]) == b"a\n-1.5\n"
    page = report_html(risk.query.belief, [risk], surrogate.validate(risk.query.model)).decode()
    assert "<script" not in risk.query.model._repr_html_()
    assert "\"'=1+1 <script>" in (write_consequences(count([risk]), folder)[2]).read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and 'src="http' not in page
