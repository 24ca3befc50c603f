"""How far numerical choices move the answer: particles, time step, cell, wind blending, and turning the site.

python benchmarks/convergence.py [CASE ...] [--runs 32]
"""

import numpy as np
from common import options, port_document, show, write_boxes, write_study
from scipy.ndimage import map_coordinates

from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.run import PARTICLES, Solver
from surrogate.solver.wind import wind_at


def sei_areas(folder, document, runs):
    """Hectares of the SEI zone at the inputs' modes, and of the zone with probability above 0.025."""
    study = write_study(folder, document)
    solver, design = Solver(study), study.design(runs)
    threshold, hectares = study.thresholds["SEI"], study.site.cell**2 / 1e4

    def ratio(values, seed):
        return threshold.ratio({"load_2": solver.run(values, (seed,)).map("load_2")[-1]})

    modes = np.mean([(ratio({}, seed) > 1).sum() for seed in range(4)])
    # Dose is proportional to the rate, so each run stands for every rate.
    rates = study.inputs["rate"].quantile((np.arange(200) + 0.5) / 200)
    unit = [ratio({name: values[row] for name, values in design.items()} | {"rate": 1.0}, row) for row in range(runs)]
    probability = np.mean([1 - np.searchsorted(rates, 1 / np.maximum(field, 1e-12)) / 200 for field in unit], axis=0)
    return np.array([modes, (probability > 0.025).sum()]) * hectares


def settings(chosen):
    port = port_document()
    base = sei_areas(chosen.work / "convergence", port, chosen.runs)
    show("defaults, ha", {"deterministic": base[0], "probabilistic": base[1]})
    for label, change in {
        "four times the particles": {"solver": {"particles": 4 * PARTICLES}},
        "half the time step": {"solver": {"time_step_factor": 0.5}},
    }.items():
        areas = 100 * (sei_areas(chosen.work / "convergence", port | change, chosen.runs) / base - 1)
        show(f"{label}, change in %", {"deterministic": areas[0], "probabilistic": areas[1]})


def cell(chosen):
    """One run at the inputs' modes, as `surrogate solve` makes it."""
    port = port_document()
    for size in ("10 m", "5 m"):
        study = write_study(chosen.work / "convergence", port | {"site": port["site"] | {"cell": size}})
        load = {"load_2": Solver(study, single=True).run().map("load_2")[-1]}
        zones = {name: study.thresholds[name].exceeded(load) for name in ("SER", "SEI")}
        show(f"cells of {size}, ha", {name: zone.sum() * study.site.cell**2 / 1e4 for name, zone in zones.items()})


def blending(chosen):
    study = write_study(chosen.work / "convergence", port_document())
    solver, design = Solver(study), study.design(8)
    grid, rng = solver.site.grid, np.random.default_rng(0)
    points = rng.uniform([*grid.bounds[:2], 1.5], [*grid.bounds[2:], 30], (50_000, 3))
    points = points[points[:, 2] > solver.mesh.roofs[grid.index(points[:, 0], points[:, 1])]]
    errors = []
    for row in range(8):
        weather = study.scenario({name: values[row] for name, values in design.items()}).weather[0]
        layer = BoundaryLayer.of(weather, study.site.roughness)
        blended, direct = (
            wind_at(solver.mesh, how(weather.direction, layer), points)[:, :3]
            for how in (solver.winds.blended, solver.winds.direct)
        )
        errors.append(100 * np.linalg.norm(blended - direct) / np.linalg.norm(direct))
    show("blended against direct wind below 30 m, RMS error in %", {"mean": np.mean(errors), "worst": max(errors)})


def turning(chosen):
    boxes = [(x, x + 30, y, y + 40, 12 + (x + y) % 11) for x in range(40, 300, 65) for y in range(-130, 130, 70)]

    def dose(turn, seed=0):
        folder = chosen.work / "turning"
        site = {
            "extent": [-500, -500, 500, 500],
            "cell": "5 m",
            "buildings": write_boxes(folder / "b.geojson", boxes, turn),
        }
        release = {"substance": "tracer", "at": [0, 0], "height": "2 m", "rate": "1 kg/s", "duration": "10 min"}
        weather = {"direction": f"{270 + turn} deg", "speed": "4 m/s"}
        document = {"site": site, "release": [release], "weather": [weather], "output": {"duration": "30 min"}}
        field = Solver(write_study(folder, document), single=True).run(seed=(seed,)).map("dose")[-1]
        x, y = np.meshgrid(np.arange(22.5, 420, 5), np.arange(-197.5, 200, 5))
        c, s = np.cos(np.radians(turn)), np.sin(np.radians(turn))
        return map_coordinates(field, [(c * y - s * x + 497.5) / 5, (c * x + s * y + 497.5) / 5], order=1)

    base = dose(0)
    level = np.quantile(base, 0.8)
    for label, other in {"another seed": dose(0, 1), "turned 90°": dose(90), "turned 30°": dose(30)}.items():
        overlap = ((base > level) & (other > level)).sum() / ((base > level) | (other > level)).sum()
        show(label, {"summed difference in %": 100 * np.abs(other - base).sum() / base.sum(), "zone IoU": overlap})


if __name__ == "__main__":
    cases = {"blending": blending, "turning": turning, "settings": settings, "cell": cell}
    arguments = options(__doc__, cases, runs=32)
    for case in arguments.cases:
        cases[case](arguments)
