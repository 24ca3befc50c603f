"""One QES run in the current folder: reads scenario.toml, and writes concentration.npy in g/m³."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import qes_files

CELLS, SIZE = (60, 40, 16), (5.0, 5.0, 3.0)  # the study's [site], and the layers
BOXES = [(80, 110, 70, 110, 12), (140, 160, 100, 140, 18)]

folder = Path.cwd()
scenario = tomllib.loads((folder / "scenario.toml").read_text())
qes_files.winds(folder, CELLS, SIZE, BOXES, scenario["direction"], scenario["speed"])
with h5py.File(qes_files.plume(folder, CELLS, SIZE, (40, 100, 2), seconds=400, per_second=50)) as result:
    np.save("concentration.npy", result["c"][-1, 0] * scenario["rate"])
for large in folder.glob("*.nc"):
    large.unlink()
