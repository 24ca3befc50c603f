"""Files as users bring them: Bilbao's buildings in two forms, and each stated limit under a memory cap.

python benchmarks/files.py [CASE ...]
"""

import json
import resource
import subprocess
import sys
import time

from cases import lean
from commands import fresh
from common import bilbao_document, options, show, toml, write_study

import surrogate
from surrogate.risk.reference import overlap
from surrogate.study.limits import LIMITS

CAP = 2 * 1024**3  # bytes of address space
PLAIN = {
    "site": {"extent": [0, 0, 500, 500], "cell": "10 m"},
    "inputs": {"speed": "uniform(2, 5) m/s"},
    "release": [{"substance": "ammonia", "at": [100, 100], "rate": "1 kg/s", "duration": "5 min"}],
    "weather": [{"direction": "270 deg", "speed": "$speed"}],
    "output": {"duration": "10 min", "thresholds": ["SEI"]},
}


def buildings(chosen):
    zones = []
    for folder, name in (("bilbao", "building_heights.tif"), ("bilbao-footprints", "buildings.gpkg")):
        study = lean(write_study(chosen.work / folder, bilbao_document(chosen.data, name)))
        risk = surrogate.fit(surrogate.simulate(study, out=chosen.work / folder / "runs")).risk_map("SEI")
        zones.append([risk.zone("best"), risk.zone(), risk.threshold.exceeded(surrogate.solve(study).last_maps())])
    show(
        "SEI, raster against footprints: IoU",
        dict(zip(("best", "conservative", "one run"), map(overlap, *zones), strict=True)),
    )


def limits(chosen):
    folder = fresh(chosen.work / "limits")
    write_study(folder, PLAIN)
    surrogate.fit(surrogate.simulate(surrogate.load_study(folder), 8, folder / "runs")).save(folder / "model.h5")
    for name, limit in (("huge.toml", "study file"), ("huge.csv", "table"), ("huge.gpkg", "vector file")):
        with (folder / name).open("wb") as file:
            file.truncate(LIMITS[f"bytes in a {limit}"] + 1)
    (folder / "many.csv").write_text("x,y\n" + "5,5\n" * (LIMITS["receptors"] + 1))
    box = {"type": "Polygon", "coordinates": [[[200, 200], [260, 200], [260, 260], [200, 260], [200, 200]]]}
    (folder / "one.geojson").write_text(json.dumps({"type": "Feature", "properties": {"height": 9}, "geometry": box}))

    def changed(name, **tables):
        document = PLAIN | {key: PLAIN.get(key, {}) | keys for key, keys in tables.items()}
        (folder / f"{name}.toml").write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()))
        return ["run", folder / f"{name}.toml"]

    trials = {
        "map cells": changed("cells", site={"cell": "5 cm"}),
        "solver cells": changed("solver", site={"extent": [0, 0, 70_000, 70_000], "buildings": "one.geojson"}),
        "runs": ["simulate", folder / "study.toml", "--runs", LIMITS["runs"] + 1],
        "training runs": ["run", folder / "study.toml", "--runs", LIMITS["training runs"] + 1],
        "scenarios in a tree": changed("tree", tree={f"fork{n}": ["a", "b"] for n in range(40)}),
        "inputs": changed("inputs", inputs={f"x{n}": "uniform(0, 1)" for n in range(LIMITS["inputs"])}),
        "samples": ["map", folder, "--samples", LIMITS["samples"] + 1],
        "particles": changed("particles", solver={"particles": LIMITS["particles"] + 1}),
        "output times": changed("times", output={"every": "0.001 s"}),
        "receptors": changed("receptors", output={"receptors": "many.csv"}),
        "bytes in a study file": ["run", folder / "huge.toml"],
        "bytes in a table": changed("table", output={"receptors": "huge.csv"}),
        "bytes in a vector file": changed("vector", site={"buildings": "huge.gpkg"}),
    }
    for limit in LIMITS:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "surrogate", *map(str, trials[limit]), "--out", folder / "out"],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        )
        said = done.stderr.strip().splitlines()[-1].replace(f"{folder}/", "")
        show(limit, {"s": time.perf_counter() - start, "status": done.returncode, "said": said})
    fresh(folder)


if __name__ == "__main__":
    cases = {"buildings": buildings, "limits": limits}
    arguments = options(__doc__, cases)
    for case in arguments.cases:
        cases[case](arguments)
