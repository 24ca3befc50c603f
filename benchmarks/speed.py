"""The solver's speed: beside QES, on two cores, as it grows, and on each device. Needs a quiet machine.

    pip install pyqes
    python benchmarks/speed.py [CASE ...]

The case is 200 × 200 × 40 cells of 5 × 5 × 2.5 m with 100 buildings, 5 m/s, and 200 particles a second for 600 s.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import tracemalloc

import h5py
import numpy as np
import warp as wp
from common import ROOT, options, show, write_boxes, write_study

import surrogate
from surrogate.site.site import build_site
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.device import pick_device
from surrogate.solver.mesh import ROW_EDGES, ROW_SCALE, build_mesh
from surrogate.solver.run import Solver
from surrogate.solver.wind import Winds

CELLS, SIZE, SOURCE = (200, 200, 40), (5.0, 5.0, 2.5), (245, 485, 2)
REPEATS = 3  # each time is the best of so many, for both solvers


def boxes(side=1000):
    corners = range(200, side - 230, 60)
    return [(x, x + 30, y, y + 30, 20) for x in corners for y in corners]


def array_study(work, side=1000, particles=120_000):
    site = {
        "extent": [0, 0, side, side],
        "cell": "5 m",
        "buildings": write_boxes(work / "array/b.geojson", boxes(side)),
    }
    release = {"substance": "tracer", "at": SOURCE[:2], "height": "2 m", "rate": "1 g/s", "duration": "600 s"}
    document = {"site": site, "release": [release], "weather": [{"direction": "270 deg", "speed": "5 m/s"}]}
    return write_study(work / "array", document | {"output": {"duration": "600 s"}, "solver": {"particles": particles}})


def best(work, clock=time.process_time):
    times = []
    for _ in range(REPEATS):
        start = clock()
        result = work()
        wp.synchronize()
        times.append(clock() - start)
    return result, min(times)


def our_wind(study, device="cpu", clock=time.process_time):
    """From the building heights to the converged wind and its turbulence, on 40 layers."""
    site, device = build_site(study), pick_device(device)
    heights = np.r_[np.arange(32) * 2.5, np.geomspace(80, ROW_EDGES[-1], 9)]  # as QES's, but reaching our top
    rows = np.round(ROW_SCALE * np.sqrt(heights)).astype(int)

    def solve():
        mesh = build_mesh(site, device, rows, 0.1)
        return mesh, Winds(mesh).direct(270.0, BoundaryLayer.of(study.spec.weather[0], 0.1))

    return best(solve, clock)


def our_particles(study, device="cpu", clock=time.process_time):
    """A whole run but for its wind: steps, sampling, and the fields."""
    solver = Solver(study, device=device)
    solver.run()
    fields, seconds = best(solver.run, clock)
    return fields.counts["steps"], seconds


def qes(folder, call, *arguments):
    """CPU seconds of one call in a process of its own, and what it printed."""
    code = (
        "import json, pathlib, sys, time, pyQES, qes_files; start = time.process_time();"
        f"qes_files.{call}(pathlib.Path.cwd(), {CELLS}, {SIZE}, *json.loads(sys.argv[1]));"
        "pathlib.Path('seconds').write_text(str(time.process_time() - start))"
    )
    settings = os.environ | {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": str(ROOT / "training/qes"),
    }
    command, times = [sys.executable, "-c", code, json.dumps(arguments)], []
    for _ in range(REPEATS):
        printed = subprocess.run(command, cwd=folder, env=settings, capture_output=True, check=True).stdout
        times.append(float((folder / "seconds").read_text()))
    return min(times), printed.decode(errors="replace")


def against_qes(work):
    study, folder = array_study(work), work / "array"
    (mesh, wind), ours = our_wind(study)
    f = wind.numpy().reshape(*mesh.padded, 4)
    sides = np.diff(f[1:-1, 1:, 1:-1, 0], axis=1) + np.diff(f[1:, 1:-1, 1:-1, 1], axis=0)
    our_divergence = np.abs(sides / 5 + np.diff(f[1:-1, 1:-1, 1:, 2]) / np.diff(mesh.faces)).max()
    theirs, _ = qes(folder, "winds", boxes(), 270, 5, False)
    with h5py.File(folder / "qes_windsWk.nc") as file:
        u, v, w, kind = (file[name][0] for name in ("u", "v", "w", "icellflag"))
    divergence = (
        np.diff(u, axis=2)[:-1, :-1] / 5 + np.diff(v, axis=1)[:-1, :, :-1] / 5 + np.diff(w, axis=0)[:, :-1, :-1] / 2.5
    )
    their_divergence = np.abs(divergence * ~np.isin(kind, (0, 2)))[1:-2, 1:-1, 1:-1].max()
    show(
        f"wind, {mesh.site.grid.size * mesh.cells.nz:,} cells, CPU s",
        {"ours": ours, "QES": theirs, "ratio": theirs / ours},
    )
    show("largest divergence in 1/s", {"ours": our_divergence, "QES": their_divergence})

    qes(folder, "winds", boxes(), 270, 5, True)
    loading, _ = qes(folder, "plume", SOURCE, 2, 1)
    seconds, printed = qes(folder, "plume", SOURCE, 600, 200)
    theirs = sum(map(int, re.findall(r"active = (\d+)", printed))) / (seconds - loading) / 1e6
    ours = np.divide(*our_particles(study)) / 1e6
    show("million particle steps per CPU s", {"ours": ours, "QES": theirs, "ratio": ours / theirs})


def two_cores(work):
    study, seconds = surrogate.load_study("port-ammonia"), {}
    Solver(study)
    for threads in (1, 2):
        shutil.rmtree(work / "cores", ignore_errors=True)
        start = time.perf_counter()
        surrogate.simulate(study, 100, work / "cores", threads=threads, device="cpu")
        seconds[threads] = time.perf_counter() - start
    show(
        "100 runs of the port, wind included, in s",
        {"one core": seconds[1], "two": seconds[2], "ratio": seconds[1] / seconds[2]},
    )


def growth(work):
    """Memory is what NumPy holds at its peak; on the CPU, every large array of the solver is NumPy's."""

    def cost(stage, study):
        tracemalloc.start()
        stage(study)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([stage(study)[1], peak])

    for label, stage, small, large in (
        ("cells", our_wind, {"side": 760}, {"side": 2405}),
        ("particles", our_particles, {"particles": 40_000}, {"particles": 400_000}),
    ):
        ratio = cost(stage, array_study(work, **large)) / cost(stage, array_study(work, **small))
        show(f"ten times the {label}, cost over that of one", {"time": ratio[0], "memory": ratio[1]})


def devices(work):
    study = array_study(work, particles=1_000_000)
    for device in dict.fromkeys(["cpu", "cuda" if pick_device().is_cuda else "cpu"]):
        steps, seconds = our_particles(study, device, time.perf_counter)
        show(
            device,
            {"wind in s": our_wind(study, device, time.perf_counter)[1], "million steps per s": steps / seconds / 1e6},
        )


if __name__ == "__main__":
    cases = {"qes": against_qes, "two-cores": two_cores, "growth": growth, "devices": devices}
    chosen = options(__doc__, cases)
    for case in chosen.cases:
        cases[case](chosen.work)
