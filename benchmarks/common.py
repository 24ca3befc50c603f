"""What the benchmark scripts share: options, scratch studies and scores."""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import rasterio

import surrogate

ROOT = Path(__file__).resolve().parents[1]


def options(doc, cases=None, **extra):
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    if cases:
        parser.add_argument("cases", nargs="*", help=f"of: {', '.join(cases)} (default: all)")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--work", type=Path, default=ROOT / "artifacts" / "benchmarks")
    for name, default in extra.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    chosen = parser.parse_args()
    if cases:
        if unknown := set(chosen.cases) - set(cases):
            parser.error(f"unknown cases: {sorted(unknown)}")
        chosen.cases = chosen.cases or list(cases)
    chosen.data = chosen.data.resolve()
    chosen.work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", surrogate.SurrogateWarning)
    return chosen


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)


def write_study(folder, document, receptors=None):
    """Writes an ordinary study file, and reads it back as a user's would be."""
    folder.mkdir(parents=True, exist_ok=True)
    if receptors is not None:
        np.savetxt(folder / "receptors.csv", receptors, "%.4f", ",", header="x,y,z", comments="")
        document = document | {"output": document["output"] | {"receptors": "receptors.csv"}}
    (folder / "study.toml").write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()))
    return surrogate.load_study(folder)


def write_raster(path, values, west, south, cell):
    """`values` has row 0 in the south."""
    path.parent.mkdir(parents=True, exist_ok=True)
    transform = rasterio.Affine(cell, 0, west, 0, -cell, south + cell * len(values))
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, dtype="float32", transform=transform) as file:
        file.write(values[::-1].astype("float32"), 1)
    return path.name


def write_boxes(path, boxes, turn=0.0):
    """Footprints from (xmin, xmax, ymin, ymax, height), turned clockwise about the origin by `turn` degrees."""
    c, s = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    features = [
        {
            "type": "Feature",
            "properties": {"height": float(height)},
            "geometry": {
                "type": "Polygon",
                "coordinates": [(np.array([(a, p), (b, p), (b, q), (a, q), (a, p)]) @ [[c, -s], [s, c]]).tolist()],
            },
        }
        for a, b, p, q, height in boxes
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path.name


def port_document():
    """The bundled port's study, with paths that hold from anywhere."""
    study = surrogate.load_study("port-ammonia")
    site = study.document["site"] | {
        key: str(study.path(study.document["site"][key])) for key in ("terrain", "buildings", "population")
    }
    return study.document | {
        "site": site,
        "output": study.document["output"] | {"receptors": str(study.path("places.csv"))},
    }


def moved_port(site, at):
    """The port's scenario on another site."""
    document = port_document()
    output = {key: value for key, value in document["output"].items() if key != "receptors"}
    release = [document["release"][0] | {"at": at}]
    return document | {"site": site | {"roughness": "0.3 m"}, "release": release, "output": output}


def bilbao_document(data, buildings="building_heights.tif"):
    folder = data / "sites" / "bilbao"
    site = {"crs": "EPSG:25830", "extent": [499400, 4793800, 502800, 4797200], "cell": "10 m"}
    site |= {"terrain": str(folder / "terrain.tif"), "buildings": str(folder / buildings)}
    return moved_port(site, [501550, 4794850]) | {"title": "Fictitious ammonia release in Bilbao"}


def scores(observed, predicted):
    """The measures of Chang and Hanna (2004). FB above 0, or MG above 1, means too little is predicted."""
    observed, predicted = np.asarray(observed, float), np.asarray(predicted, float)
    both = (observed > 0) & (predicted > 0)
    return {
        "n": len(observed),
        "FAC2": np.mean((predicted >= observed / 2) & (predicted <= 2 * observed) & both),
        "FB": 2 * (observed.mean() - predicted.mean()) / (observed.mean() + predicted.mean()),
        "NMSE": np.mean((observed - predicted) ** 2) / (observed.mean() * predicted.mean()),
        "MG": np.exp(np.mean(np.log(observed[both] / predicted[both]))),
    }


def show(label, values):
    print(
        f"{label}: "
        + ", ".join(f"{k} {v:.3g}" if isinstance(v, float | np.floating) else f"{k} {v}" for k, v in values.items()),
        flush=True,
    )
