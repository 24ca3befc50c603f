"""Writes the fictitious port of the bundled examples as ordinary GIS files.

    python training/make_port.py [--out designs/port-ammonia] [--seed 7]

The port lies in the open Atlantic, at 45° N 27° W, so that it is nobody's real town. From the south: sea,
piers, quays with sheds, a lower town, a cliff cut by one valley, and an upper town.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from scipy import ndimage
from shapely import affinity

CRS = "EPSG:32626"
WEST, SOUTH, SIZE, CELL = 498500.0, 4982000.0, 3000.0, 10.0
SOURCE = (2150.0, 620.0)  # from the south-west corner, as all lengths below
PIERS = [(700, 230, 860, 560), (1300, 180, 1480, 560), (2050, 250, 2290, 560)]
PLACES = {"Ferry terminal": (1390, 650), "School": (1760, 1130), "Hospital": (1250, 1330), "Town hall": (1700, 1950)}


def shore(x):
    return 520 + 250 * np.clip((500 - x) / 500, 0, 1) ** 2 + 300 * np.clip((x - 2550) / 450, 0, 1) ** 2


def cliff(x):
    return 1520 + 110 * np.sin(x / 420) - 420 * np.clip((x - 2250) / 750, 0, 1) ** 2


def make_terrain(rng):
    x, y = np.meshgrid(*[(np.arange(SIZE / CELL) + 0.5) * CELL] * 2)
    rough = ndimage.gaussian_filter(rng.normal(size=x.shape), 14)
    valley = np.exp(-(((x - 1150 + 0.35 * (y - 1500)) / 150) ** 2))
    behind = y - cliff(x)
    rise = 0.5 + 0.5 * np.tanh((behind - 330 * valley) / (32 + 300 * valley))
    hill = 55 * np.exp(-(((x - 2500) / 420) ** 2) - ((y - 2350) / 420) ** 2)
    plateau = 62 + 0.018 * np.maximum(behind, 0) + 4 * rough / rough.std() + hill
    land = y > shore(x)
    for west, south, east, north in PIERS:
        land |= (x > west) & (x < east) & (y > south) & (y < north)
    return np.round(land * (3 + 0.012 * np.clip(y - 850, 0, 700) + rise * plateau), 1).astype("float32")


def make_buildings(rng, terrain):
    def block(x, y, width, depth, turn=0.0):
        return affinity.rotate(shapely.box(x - width / 2, y - depth / 2, x + width / 2, y + depth / 2), turn)

    found = [(block((w + e) / 2, s + 140, 50, 180), 12.0, "shed") for w, s, e, _ in PIERS]
    for x in np.arange(560, 2560, 150):
        for y in (690, 790):
            if rng.random() < 0.8:
                found.append((block(x, y, rng.uniform(80, 120), rng.uniform(35, 50)), rng.uniform(9, 16), "shed"))
    for x in np.arange(300, 2750, 75):
        for y in np.arange(910, 1650, 70):
            if y < cliff(x) - 100 and rng.random() < 0.82:
                height = rng.uniform(30, 42) if rng.random() < 0.04 else rng.uniform(9, 21)
                found.append((block(x, y, rng.uniform(35, 52), rng.uniform(28, 45)), height, "lower town"))
    for along in np.arange(-900, 900, 70):
        for across in np.arange(-500, 600, 70):
            x, y = 1500 + 0.94 * along - 0.34 * across, 2200 + 0.34 * along + 0.94 * across
            if y > cliff(x) + 130 and rng.random() < 0.75 * (1 - (along / 1000) ** 2):
                found.append(
                    (block(x, y, rng.uniform(22, 40), rng.uniform(20, 30), 20), rng.uniform(6, 13), "upper town")
                )
    slope = np.hypot(*np.gradient(terrain, CELL))
    open_places = shapely.union_all(
        [shapely.Point(SOURCE).buffer(45), *(shapely.Point(p).buffer(12) for p in PLACES.values())]
    )
    return [
        (shape, round(height, 1), district)
        for shape, height, district in found
        if not shape.intersects(open_places)
        and slope[int(shape.centroid.y // CELL), int(shape.centroid.x // CELL)] < 0.2
    ]


def make_population(buildings):
    """Census blocks of 250 m, each with the people of the buildings in it: one to so many m² of floor."""
    floor_each, blocks = {"shed": 1500, "lower town": 120, "upper town": 70}, {}
    for shape, height, district in buildings:
        corner = 250 * (shape.centroid.x // 250), 250 * (shape.centroid.y // 250)
        blocks.setdefault(corner, []).append((shape, shape.area * (height // 3) / floor_each[district]))
    return [
        (shapely.union_all([shape for shape, _ in inside]).convex_hull, round(sum(people for _, people in inside)))
        for inside in blocks.values()
    ]


def write_polygons(path, shapes, columns):
    placed = shapely.set_precision([affinity.translate(shape, WEST, SOUTH) for shape in shapes], 0.1)
    path.unlink(missing_ok=True)
    pyogrio.raw.write(
        path, shapely.to_wkb(placed), list(columns.values()), list(columns), geometry_type="Polygon", crs=CRS
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "designs" / "port-ammonia")
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(options.seed)
    terrain = make_terrain(rng)
    with rasterio.open(
        options.out / "terrain.tif",
        "w",
        driver="GTiff",
        width=terrain.shape[1],
        height=terrain.shape[0],
        count=1,
        dtype="float32",
        crs=CRS,
        transform=rasterio.Affine(CELL, 0, WEST, 0, -CELL, SOUTH + SIZE),
        compress="deflate",
    ) as file:
        file.write(terrain[::-1], 1)
    buildings = make_buildings(rng, terrain)
    blocks, people = zip(*make_population(buildings), strict=True)
    write_polygons(options.out / "population.gpkg", blocks, {"people": np.array(people)})
    shapes, heights, districts = zip(*buildings, strict=True)
    columns = {"height": np.array(heights), "district": np.array(districts, object)}
    write_polygons(options.out / "buildings.gpkg", shapes, columns)
    with (options.out / "places.csv").open("w", newline="") as file:
        rows = [(name, round(WEST + x), round(SOUTH + y), 1.5) for name, (x, y) in PLACES.items()]
        csv.writer(file, lineterminator="\n").writerows([("name", "x", "y", "z"), *rows])
    print(f"{sum(people)} people in {len(shapes)} buildings on ground up to {terrain.max():.0f} m, in {options.out}")


if __name__ == "__main__":
    main()
