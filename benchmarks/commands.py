"""Whole commands as a user types them: wall time and peak memory. Needs a quiet machine.

python benchmarks/commands.py [CASE ...]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np
import rasterio
from common import bilbao_document, moved_port, options, show, write_study

import surrogate


def command(label, *arguments, environment=None):
    start = time.perf_counter()
    words = [sys.executable, "-m", "surrogate", *map(str, arguments), "--json"]
    # A small process in between keeps this one's memory out of the child's peak.
    report = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], "
        "check=True); print(resource.getrusage(-1).ru_maxrss)"
    )
    done = subprocess.run([sys.executable, "-c", report, *words], capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(done.stderr)
    result, peak = done.stdout.splitlines()
    show(label, {"s": time.perf_counter() - start, "GB": int(peak) * 1024 / 1e9, **json.loads(result).get("r2", {})})


def fresh(folder):
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def demo(chosen):
    out = fresh(chosen.work / "demo")
    with tempfile.TemporaryDirectory() as cache:  # so that compiling the kernels is counted
        command(
            "run port-ammonia", "run", "port-ammonia", "--out", out, environment=os.environ | {"WARP_CACHE_PATH": cache}
        )
    query(chosen)


def query(chosen):
    out = chosen.work / "demo"
    model = surrogate.load_model(out)
    for name in ("SEI", "SER", "SPO"):
        command(f"map {name}", "map", out, "--threshold", name, "--out", out / "again")
        times = []
        for direction in range(165, 177):
            start = time.perf_counter()
            model.risk_map(name, {"direction_1": f"normal({direction}, 8) deg"})
            times.append(time.perf_counter() - start)
        show(f"warm query {name}", {"median s": np.median(times[1:])})


def tank_fire(chosen):
    command("run tank-fire", "run", "tank-fire", "--out", fresh(chosen.work / "tank-fire-run"))


def bilbao(chosen):
    folder = fresh(chosen.work / "bilbao-run")
    write_study(folder, bilbao_document(chosen.data))
    command("run Bilbao", "run", folder, "--out", folder)


def monaco(chosen):
    folder, data = fresh(chosen.work / "monaco"), chosen.data / "sites" / "monaco"
    site = {"crs": "EPSG:2154", "centre": {"lon": 7.42, "lat": 43.745}, "size": ["12 km", "9 km"], "cell": "15 m"}
    site |= {"terrain": str(data / "terrain.tif"), "buildings": str(data / "buildings_wide_2016.geojson.gz")}
    document = moved_port(site, {"lon": 7.4265, "lat": 43.7352}) | {"title": "Fictitious ammonia release in Monaco"}
    write_study(folder, document)
    command("run Monaco, 100 runs", "run", folder, "--runs", 100, "--out", folder)


def write_plumes(folder, study, shape, cell):
    """A Gaussian plume for each row of the design, cut off where it is a thousandth of the threshold."""
    ny, nx = shape
    x, y = (
        (np.arange(nx, dtype="f4") + 0.5) * cell - 1000,
        ((np.arange(ny, dtype="f4")[::-1] + 0.5) * cell - 6000)[:, None],
    )
    first, rows = int(np.searchsorted(x, 0)), slice(ny // 4, 3 * ny // 4)
    x, y = x[first:], y[rows]
    folder.mkdir()
    profile = {
        "width": nx,
        "height": ny,
        "count": 1,
        "dtype": "float32",
        "tiled": True,
        "sparse_ok": True,
        "compress": "zstd",
    }
    for run, (turn, speed, spread, rate) in enumerate(np.column_stack(list(study.design().values())).astype("f4")):
        width = 15 + spread * x
        dose = rate / speed * 4e4 / width**2 * np.exp(-np.minimum(0.5 * ((y - np.radians(turn) * x) / width) ** 2, 30))
        with rasterio.open(
            folder / f"dose_{run}.tif",
            "w",
            transform=rasterio.Affine(cell, 0, 0, 0, -cell, ny * cell),
            zstd_level=1,
            **profile,
        ) as file:
            file.write(dose * (dose > 1e-3), 1, window=((rows.start, rows.stop), (first, nx)))


def paper_size(chosen):
    inputs = {
        "turn": "normal(0, 5) deg",
        "speed": "uniform(2, 5) m/s",
        "spread": "uniform(0.05, 0.09)",
        "rate": "uniform(2, 6) kg/s",
    }
    for label, shape, cell in (("a tenth", (1265, 949), 12000 / 1265), ("3,000 × 4,000", (4000, 3000), 3.0)):
        folder = fresh(chosen.work / "paper-size")
        study = write_study(
            folder, {"inputs": inputs, "threshold": [{"name": "limit", "kind": "dose", "value": "1 kg s/m3"}]}
        )
        write_plumes(folder / "fields", study, shape, cell)
        command(f"{label}: design", "design", folder, "--out", folder / "design.csv")
        stated = ["--study", folder, "--quantity", "dose", "--unit", "kg s/m3", "--out", folder / "runs"]
        command(f"{label}: import", "import", folder / "design.csv", folder / "fields", *stated)
        shutil.rmtree(folder / "fields")
        command(f"{label}: fit", "fit", folder / "runs", "--out", folder / "model.h5")
        command(f"{label}: map", "map", folder / "model.h5")
        show(
            label,
            {"points of interest": sum(len(tile.points) for tile in surrogate.load_model(folder).fields[0].tiles)},
        )


if __name__ == "__main__":
    cases = {
        "demo": demo,
        "query": query,
        "tank-fire": tank_fire,
        "bilbao": bilbao,
        "monaco": monaco,
        "paper-size": paper_size,
    }
    arguments = options(__doc__, cases)
    for case in arguments.cases:
        cases[case](arguments)
