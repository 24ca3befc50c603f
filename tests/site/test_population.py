import json

import numpy as np
import pytest
import rasterio
import shapely

from surrogate import InputError
from surrogate.site.grid import transformer
from surrogate.site.site import build_site

WEST, SOUTH, CRS = 500000, 4982000, "EPSG:32626"


@pytest.fixture
def people(make_study, tmp_path):
    def read(source, **keys):
        site = {"crs": CRS, "extent": [WEST, SOUTH, WEST + 600, SOUTH + 400], "population": source, **keys}
        return build_site(make_study(tmp_path, site=site, release=[]))

    return read


@pytest.mark.parametrize("text", ["2000 /km2", "20 people per ha", "0.002/m2"])
def test_a_density(people, text):
    assert people(text).population.sum() == pytest.approx(480)


def test_polygons_keep_their_totals_however_small_and_lose_only_what_is_outside(people, tmp_path):
    to_degrees = transformer(CRS, "EPSG:4326").transform
    shapes = {
        "1 200": shapely.box(13, 17, 218, 99),
        7: shapely.box(300.1, 300.1, 300.2, 300.2),
        100: shapely.box(550, 0, 750, 50),
    }
    shapes |= {30: shapely.Point(405, 395), -9999: shapely.box(0, 300, 50, 350)}
    features = [
        {
            "type": "Feature",
            "properties": {"POP": count},
            "geometry": shapely.transform(
                shape, lambda x, y: to_degrees(x + WEST, y + SOUTH), interleaved=False
            ).__geo_interface__,
        }
        for count, shape in shapes.items()
    ]
    (tmp_path / "p.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    site = people("p.geojson")
    assert site.population.sum() == pytest.approx(1200 + 7 + 25 + 30, rel=1e-5)
    assert site.population[[30, 39], [30, 40]].tolist() == [7, 30] and "1 counts are missing" in site.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'pop'"):
        people("p.geojson", population_column="popu")


@pytest.mark.parametrize(("crs", "step"), [(CRS, 3.0), (CRS, 70.0), ("EPSG:4326", 0.0005)])
def test_a_raster_keeps_its_total(people, tmp_path, crs, step):
    west, north = transformer(CRS, crs).transform(WEST + 53, SOUTH + 371)
    values = np.arange(1, 21, dtype="f4").reshape(4, 5)
    values[0, 0] = -200
    with rasterio.open(
        tmp_path / "p.tif", "w", "GTiff", 5, 4, 1, crs, rasterio.Affine(step, 0, west, 0, -step, north), "float32", -200
    ) as file:
        file.write(values, 1)
    site = people("p.tif")
    assert site.population.sum() == pytest.approx(209, rel=1e-3) and "does not cover" in site.warnings[0]
    assert site.population[38:].sum() == 0 == site.population[:, :5].sum()


def test_a_table_of_points(people, tmp_path):
    (tmp_path / "p.csv").write_text(
        f"Residents;Y;X\n12,5;{SOUTH + 5};{WEST + 15}\nn/a;{SOUTH};{WEST}\n40;{SOUTH};{WEST - 99}\n"
    )
    site = people("p.csv")
    assert site.population[0, 1] == 12.5 == site.population.sum() and "40 people are outside" in site.warnings[1]
    (tmp_path / "p.csv").write_text("x,y,people\n" + f"{WEST},{SOUTH},999\n" * 3)
    with pytest.raises(InputError, match="means missing"):
        people("p.csv")
