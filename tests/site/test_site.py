import gzip
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

from surrogate import InputError
from surrogate.site.buildings import parse_height
from surrogate.site.grid import transformer
from surrogate.site.site import build_site

UTM, WEST, SOUTH = "EPSG:32632", 370000, 4843000
PLACED = {"crs": UTM, "extent": [WEST, SOUTH, WEST + 600, SOUTH + 400]}
COURTYARD = shapely.box(WEST + 200, SOUTH + 100, WEST + 260, SOUTH + 150) - shapely.box(
    WEST + 220, SOUTH + 120, WEST + 240, SOUTH + 130
)


@pytest.fixture
def site_of(make_study, tmp_path):
    return lambda **keys: build_site(make_study(tmp_path, site=PLACED | keys, release={"at": [WEST + 50, SOUTH + 50]}))


def write_shapes(path, shapes, crs=UTM, claimed=..., **columns):
    moved = shapely.transform(shapes, transformer(UTM, crs).transform, interleaved=False)
    values = [np.array(column, object) for column in columns.values()]
    pyogrio.raw.write(
        path,
        shapely.to_wkb(moved),
        values,
        list(columns),
        geometry_type="Polygon",
        crs=crs if claimed is ... else claimed,
    )
    return path.name


def write_terrain(path, crs=UTM, margin=100, change=lambda z: z, **profile):
    """Ground that rises 0.1 m per metre northwards."""
    west, south, east, north = transformer(UTM, crs).transform_bounds(
        WEST - margin, SOUTH - margin, WEST + 600 + margin, SOUTH + 400 + margin
    )
    to = rasterio.transform.from_bounds(west, south, east, north, 90, 70)
    _, y = transformer(crs, UTM).transform(*rasterio.transform.xy(to, *np.indices((70, 90)).reshape(2, -1)))
    with rasterio.open(
        path, "w", width=90, height=70, count=1, dtype="float32", crs=crs, transform=to, **profile
    ) as file:
        file.write(change(20 + 0.1 * (y.reshape(70, 90) - SOUTH)), 1)
    return path.name


@pytest.mark.parametrize(
    ("name", "crs"), [("b.gpkg", UTM), ("b.geojson", "EPSG:4326"), ("b.shp", "EPSG:3857"), ("b.zip", "EPSG:2154")]
)
def test_footprints_in_any_format_and_system(site_of, tmp_path, name, crs):
    write_shapes(tmp_path / name.replace("zip", "shp"), [COURTYARD], crs, HEIGHT=["12,5"])
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for ending in ("shp", "shx", "dbf", "prj"):
                archive.write(tmp_path / f"b.{ending}", f"town/b.{ending}")
    expected = np.zeros((40, 60))
    expected[10:15, 20:26], expected[12, 22:24] = 12.5, 0
    assert np.array_equal(site_of(buildings=name).buildings, expected)


def test_an_openstreetmap_extract(site_of, tmp_path):
    nodes, ways = [], []
    for way, tags in enumerate(('k="building" v="yes"/><tag k="building:levels" v="5"', 'k="leisure" v="park"'), 1):
        ring = [(0, 0), (30, 0), (30, 20), (0, 20)]
        for corner, (x, y) in enumerate(ring):
            lon, lat = transformer(UTM, "EPSG:4326").transform(WEST + 100 * way + x, SOUTH + 200 + y)
            nodes.append(f'<node id="{10 * way + corner}" lon="{lon}" lat="{lat}"/>')
        ways.append(
            f'<way id="{way}">'
            + "".join(f'<nd ref="{10 * way + c}"/>' for c in (0, 1, 2, 3, 0))
            + f"<tag {tags}/></way>"
        )
    (tmp_path / "map.osm").write_text(f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(nodes + ways)}</osm>')
    buildings = site_of(buildings="map.osm").buildings
    assert (buildings[20:22, 10:13] == 15).all() and (buildings > 0).sum() == 6


def test_heights_and_their_defaults_are_counted(site_of, tmp_path):
    assert [parse_height(v) for v in ("12 m", "12,5", "40'", "10'6\"", 0, None, "tall", 999)] == pytest.approx(
        [12, 12.5, 12.192, 3.2004, *[None] * 4]
    )
    bow_tie = shapely.Polygon(np.array([(0, 0), (80, 80), (80, 0), (0, 80)]) + np.array([WEST + 400, SOUTH + 200]))
    site = site_of(
        buildings=write_shapes(tmp_path / "b.gpkg", [COURTYARD, bow_tie], height=["0", "20"]), default_height="7 m"
    )
    assert set(np.unique(site.buildings)) == {0, 7, 20}
    assert "1 at the default height of 7 m" in site.warnings[0]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_misplaced_footprints_are_never_ignored(site_of, tmp_path):
    assert (
        "no usable coordinate system"
        in site_of(buildings=write_shapes(tmp_path / "a.shp", [COURTYARD], claimed=None)).notes[0]
    )
    with pytest.raises(InputError, match="site.buildings_crs"):
        site_of(buildings=write_shapes(tmp_path / "b.shp", [COURTYARD], "EPSG:2154", claimed=None))
    assert site_of(buildings="b.shp", buildings_crs=2154).buildings.any()
    swapped = shapely.transform(
        COURTYARD, lambda x, y: transformer(UTM, "EPSG:4326").transform(x, y)[::-1], interleaved=False
    )
    with pytest.raises(InputError, match="swapped"):
        site_of(buildings=write_shapes(tmp_path / "c.geojson", [swapped], claimed="EPSG:4326"))


@pytest.mark.parametrize(
    ("name", "crs"), [("t.tif", UTM), ("t.tif", "EPSG:4326"), ("t.tif", "EPSG:3857"), ("t.asc", "EPSG:2154")]
)
def test_terrain_in_any_system_has_north_up(site_of, tmp_path, name, crs):
    site = site_of(terrain=write_terrain(tmp_path / name, crs))
    assert np.abs(site.terrain - (20 + 0.1 * (site.grid.y[:, None] - SOUTH))).max() < 0.1


def test_voids_are_filled_and_the_sea_bed_is_levelled(site_of, tmp_path):
    def spoil(z):
        z[20:22, 40:42] = -32768
        return np.where((z < 25) & (z > 0), -40, z)

    site = site_of(terrain=write_terrain(tmp_path / "t.tif", change=spoil))
    assert site.terrain.min() == 0 and site.terrain[20:].min() > 39
    assert len(site.warnings) == 2


def test_what_cannot_be_placed_is_refused(site_of, make_study, tmp_path):
    with pytest.raises(InputError, match="does not cover"):
        site_of(terrain=write_terrain(tmp_path / "t.tif", margin=-50))
    with pytest.raises(InputError, match="not altitudes"):
        site_of(buildings=write_terrain(tmp_path / "t.tif"))
    with pytest.raises(InputError, match="on the ground"):
        site_of(crs="EPSG:3857")
    with pytest.raises(InputError, match="outside the domain"):
        build_site(make_study(release={"at": [700, 700]}))


def test_a_site_by_its_centre_and_true_north(make_study):
    centre = {"lon": 7.42, "lat": 43.735}
    site = build_site(
        make_study(site={"extent": None, "centre": centre, "size": "1 km", "crs": 2154}, release={"at": centre})
    )
    assert site.grid.shape == (100, 100) and site.grid.north == pytest.approx(-3.21, abs=0.01)
    assert site.sources[0] == pytest.approx([site.grid.x.mean(), site.grid.y.mean()], abs=1)


@pytest.mark.parametrize("name", ["N43E007.hgt", "N43E007.SRTMGL3.hgt.zip", "srtm.zip", "N43E007.hgt.gz"])
def test_an_srtm_tile_with_a_void(site_of, tmp_path, name):
    heights = np.repeat(np.arange(1201, 0, -1), 1201).reshape(1201, 1201).astype(">i2")  # 1 m to a row, northwards
    heights[326, 466] = -32768
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("N43E007.hgt", heights.tobytes())
    else:
        (tmp_path / name).write_bytes(gzip.compress(heights.tobytes(), 1) if name.endswith("gz") else heights.tobytes())
    site = site_of(terrain=name)
    latitude = site.grid.to_lon_lat(*np.meshgrid(site.grid.x, site.grid.y))[1]
    assert np.abs(site.terrain - 1 - 1200 * (latitude - 43)).max() < 1 and "void" in site.notes[0]


@pytest.mark.parametrize(
    ("encoding", "claimed"), [("cp1252", None), ("cp1252", "UTF-8"), ("cp1251", "1251"), ("utf-8", None)]
)
def test_a_shapefile_in_any_code_page(site_of, tmp_path, encoding, claimed):
    column, street = ("height", "Улица") if encoding == "cp1251" else ("Höhe", "Straße")
    values = [np.array(["12 m"], object), np.array([street], object)]
    pyogrio.raw.write(
        tmp_path / "b.shp",
        shapely.to_wkb([COURTYARD]),
        values,
        [column, "name"],
        geometry_type="Polygon",
        crs=UTM,
        encoding=encoding,
    )
    (tmp_path / "b.cpg").unlink(missing_ok=True)
    if claimed:
        (tmp_path / "b.cpg").write_text(claimed)
    assert site_of(buildings="b.shp").buildings.max() == 12


def test_files_in_feet_and_a_windows_path(site_of, tmp_path):
    feet = "+proj=utm +zone=32 +datum=WGS84 +units=ft"
    (tmp_path / "gis").mkdir()
    write_terrain(tmp_path / "gis/terrain.tif", feet, change=lambda z: z / 0.3048)
    files = {
        "terrain": "gis\terrain.tif",
        "buildings": write_shapes(tmp_path / "b.gpkg", [COURTYARD], feet, height=["40"]),
    }
    with pytest.raises(InputError, match="terrain_unit"):
        site_of(**files)
    site = site_of(**files, terrain_unit="ft", height_unit="ft")
    assert site.terrain[0, 0] == pytest.approx(20.5, abs=0.1) and site.buildings.max() == pytest.approx(12.192)
