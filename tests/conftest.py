import copy
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.site.grid import Grid
from surrogate.site.site import Site
from surrogate.study.study import parse_study

PLAIN = {
    "site": {"extent": [0, 0, 600, 400], "cell": "10 m", "roughness": "0.1 m"},
    "release": [{"substance": "ammonia", "at": [100, 200], "height": "2 m", "rate": "1 kg/s", "duration": "10 min"}],
    "weather": [{"direction": "270 deg", "speed": "4 m/s"}],
    "output": {"duration": "20 min"},
    "solver": {"particles": 4000},
}
SMALL = """
title = "A small yard"
[site]
crs = "EPSG:32626"
extent = [500000, 4982000, 500800, 4982600]
cell = "10 m"
population = "100 /ha"
[inputs]
direction = "normal(270, 10) deg"
speed = "uniform(3, 5) m/s"
rate = "lognormal(mean=0.5, sd=0.2) kg/s"
[[release]]
substance = "ammonia"
at = [500100, 4982300]
height = "1 m"
rate = "$rate"
duration = "15 min"
[[weather]]
direction = "$direction"
speed = "$speed"
[output]
duration = "30 min"
every = "10 min"
thresholds = ["SPO", "SER", "SEI"]
probit = "Purple Book"
receptors = "places.csv"
[solver]
particles = 4000
[design]
runs = 64
"""


@pytest.fixture
def make_study():
    """A study over flat ground, with keys of its tables (or of the first of a list of them) replaced."""

    def make(folder=Path(), **tables):
        document = copy.deepcopy(PLAIN)
        for name, keys in tables.items():
            if not isinstance(keys, dict):
                document[name] = keys
                continue
            table = document.setdefault(name, {})
            table = table[0] if isinstance(table, list) else table
            table.update(keys)
            for key in [key for key, value in keys.items() if value is None]:
                del table[key]
        return parse_study(document, "test", folder)

    return make


@pytest.fixture
def town():
    """A hill and three blocks on the grid of `make_study`."""
    grid = Grid(0, 0, 10, 60, 40)
    x, y = np.meshgrid(grid.x, grid.y)
    buildings = np.zeros(grid.shape, np.float32)
    buildings[17:23, 14:17], buildings[15:21, 20:22], buildings[22:26, 25:30] = 15, 24, 9
    terrain = 50 * np.exp(-((x - 420) ** 2 + (y - 230) ** 2) / 70**2)
    return Site(grid, terrain.astype(np.float32), buildings, np.array([[100.0, 200.0]]))


def write_small(folder):
    (folder / "study.toml").write_text(SMALL)
    (folder / "places.csv").write_text("name,x,y\nSchool,500250,4982310\nFarm,500020,4982580\n")
    return folder


@pytest.fixture
def small_folder(tmp_path):
    (tmp_path / "yard").mkdir()
    return write_small(tmp_path / "yard")


@pytest.fixture(scope="session")
def small_runs(tmp_path_factory):
    folder = write_small(tmp_path_factory.mktemp("small"))
    return surrogate.simulate(surrogate.load_study(folder), out=folder / "runs")


@pytest.fixture(scope="session")
def small_reference(small_runs):
    return surrogate.simulate(small_runs.study, runs=256, seed=1, out=small_runs.folder.parent / "reference")


@pytest.fixture(scope="session")
def small_model_path(small_runs):
    path = small_runs.folder.parent / "model.h5"
    surrogate.fit(small_runs).save(path)
    return path


@pytest.fixture(scope="session")
def small_model(small_model_path):
    return surrogate.load_model(small_model_path)
