"""Scores the solver on field and wind-tunnel measurements, through ordinary study files and the defaults.

python benchmarks/measurements.py [CASE ...] [--figure docs/images/measurements.png]
"""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
from common import options, scores, show, table, write_boxes, write_raster, write_study

import surrogate
from surrogate.solver.boundary_layer import BoundaryLayer
from surrogate.solver.run import Solver
from surrogate.solver.wind import wind_at

SCALE = 100  # wind tunnels are run at 100 times their size


def steady(site, weather, at=(0, 0), height=0.0, minutes=10):
    """A study of 1 kg/s of tracer, followed until it has left."""
    release = {
        "substance": "tracer",
        "at": list(at),
        "height": f"{height} m",
        "rate": "1 kg/s",
        "duration": f"{minutes} min",
    }
    return {"site": site, "release": [release], "weather": [weather], "output": {"duration": f"{minutes + 40} min"}}


def mean_concentration(study):
    """s/m³ at each receptor."""
    return surrogate.solve(study).at_receptors("dose")[-1] / study.spec.release[0].duration


def solved_wind(study, xyz):
    """The mean wind and the σ of its three components, each (points, 3)."""
    solver, scenario = Solver(study), study.scenario()
    layer = BoundaryLayer.of(scenario.weather[0], scenario.site.roughness)
    wind = wind_at(solver.mesh, solver.winds.direct(scenario.weather[0].direction, layer), xyz)
    small, slow = layer.variance(xyz[:, 2]) + wind[:, 3] ** 2, layer.meander(600)[0] ** 2
    return wind[:, :3], np.sqrt(np.column_stack([small + slow, small + slow, small]))


def scalar_speed(wind, sigma):
    gusts = np.random.default_rng(0).normal(size=(2000, 1, 3))
    return np.linalg.norm(wind + sigma * gusts, axis=-1).mean(axis=0)


def arcs(radii, height, angles):
    return np.array([(r * np.cos(a), r * np.sin(a), height) for r in radii for a in np.radians(angles)])


def log_fit(z, u):
    """Roughness length of the log law through an inflow profile."""
    slope, intercept = np.polyfit(np.log(z), u, 1)
    return float(np.exp(-intercept / slope))


def prairie_grass(data, work):
    runs, measured = table(data / "prairie_grass/runs.csv"), table(data / "prairie_grass/arcs.csv")
    radii, angles = np.array([50, 100, 200, 400, 800]), np.arange(-80, 80.1, 1.0)

    def one(run):
        weather = {
            "direction": "270 deg",
            "speed": f"{run['u_ref_m_s']} m/s",
            "measured_at": f"{run['z_ref_m']} m",
            "obukhov_length": f"{run['obukhov_m']} m",
            "mixing_height": f"{max(run['zi_convective_m'], run['zi_mechanical_m'])} m",
        }
        site = {"extent": [-100, -850, 900, 850], "cell": "10 m", "roughness": f"{run['z0_m']} m"}
        study = write_study(work / f"grass-{run['run']}", steady(site, weather, height=0.46), arcs(radii, 1.5, angles))
        return run["q_g_s"] * mean_concentration(study).reshape(len(radii), -1)

    with ThreadPoolExecutor(2) as pool:
        by_run = dict(zip(runs["run"], pool.map(one, runs), strict=True))
    on_arcs = np.array([by_run[row["run"]][np.searchsorted(radii, row["arc_m"])] for row in measured])
    integral = on_arcs.sum(axis=1) * np.radians(1) * measured["arc_m"]
    width = np.sqrt(on_arcs @ np.radians(angles) ** 2 / on_arcs.sum(axis=1)) * measured["arc_m"]
    show("Prairie Grass, σy", scores(measured["sigma_y_m"], width))
    return {
        "Prairie Grass, crosswind integral (g/m²)": (measured["cwic_g_m2"], integral),
        "Prairie Grass, arc maximum (g/m³)": (measured["c_max_g_m3"], on_arcs.max(axis=1)),
    }


def cube_array(data, work):
    metres = SCALE / 1000
    boxes = np.array(table(data / "epa_cube_array/buildings.csv").tolist()) * metres
    measured = table(data / "epa_cube_array/concentration.csv")
    xyz = np.column_stack([measured[f"{axis}_mm"] for axis in "xyz"]) * metres
    site = {"extent": [-75, -210, 390, 210], "cell": "2.5 m", "roughness": "0.26 m"}
    site["buildings"] = write_boxes(work / "cubes/buildings.geojson", boxes)
    weather = {"direction": "270 deg", "speed": "2.82 m/s", "measured_at": "15 m"}
    study = write_study(work / "cubes", steady(site, weather, at=(16, 0), height=0.7), xyz)
    chi = mean_concentration(study) * 3.0 * 15**2
    scored = (measured["chi"] > 0.01) | (chi > 0.01)
    return {"EPA cube array, χ": (measured["chi"][scored], chi[scored])}


def hit_rate(observed, predicted, reference):
    """VDI 3783 part 9: within 25 %, or within 0.06 of the reference speed."""
    miss = np.abs(predicted - observed)
    return np.mean((miss <= 0.25 * np.abs(observed)) | (miss <= 0.06 * reference))


def aij_a(data, work):
    measured, inflow = table(data / "aij_case_a/velocity.csv"), table(data / "aij_case_a/inflow.csv")
    low = inflow["z_m"] <= 0.16
    site = {"extent": [-50, -50, 90, 50], "cell": "1 m"}
    site["roughness"] = f"{log_fit(inflow['z_m'][low] * SCALE, inflow['u_m_s'][low]):.5f} m"
    site["buildings"] = write_boxes(work / "aij-a/buildings.geojson", [(-4, 4, -4, 4, 16)])
    weather = {"direction": "270 deg", "speed": "4.491 m/s", "measured_at": "16 m"}
    study = write_study(work / "aij-a", steady(site, weather, at=(-40, 0)))
    wind, _ = solved_wind(study, np.column_stack([measured[f"{axis}_m"] for axis in "xyz"]) * SCALE)
    observed = np.column_stack([measured[f"{axis}_m_s"] for axis in "uvw"])
    speeds = np.linalg.norm(observed, axis=1), np.linalg.norm(wind, axis=1)
    show("AIJ A, hit rate", {"speed": hit_rate(*speeds, 4.491), "u": hit_rate(observed[:, 0], wind[:, 0], 4.491)})
    return {"AIJ A, speed (m/s)": speeds}


def aij_c(data, work):
    measured, inflow = table(data / "aij_case_c/speed_ratio.csv"), table(data / "aij_case_c/inflow.csv")
    low = inflow["z_m"] <= 0.4
    ring = [(x - 10, x + 10, y - 10, y + 10, 20) for x in (-40, 0, 40) for y in (-40, 0, 40) if x or y]
    upwind = (-160, 160, 2)
    observed, predicted, vector = [], [], []
    for column, centre in (("ratio_no_centre", 0), ("ratio_centre_1h", 20), ("ratio_centre_2h", 40)):
        site = {"extent": [-170, -190, 210, 170], "cell": "2 m"}
        site["roughness"] = f"{log_fit(inflow['z_m'][low] * SCALE, inflow['u_m_s'][low]):.5f} m"
        site["buildings"] = write_boxes(
            work / "aij-c/buildings.geojson", ring + [(-10, 10, -10, 10, centre)] * bool(centre)
        )
        for angle in np.unique(measured["wind_deg"]):
            rows = measured[(measured["wind_deg"] == angle) & np.isfinite(measured[column])]
            weather = {"direction": f"{270 + angle} deg", "speed": "2.434 m/s", "measured_at": "2 m"}
            study = write_study(work / "aij-c", steady(site, weather, at=(-150, 0)))
            wind, sigma = solved_wind(
                study, np.vstack([np.column_stack([rows[f"{a}_m"] for a in "xyz"]) * SCALE, upwind])
            )
            observed += list(rows[column])
            vector += list(np.linalg.norm(wind[:-1], axis=1) / 2.434)
            # The probes measured the mean of the speed, gusts included, here and in the inflow.
            speed = scalar_speed(wind, sigma)
            predicted += list(speed[:-1] / speed[-1])
    show("AIJ C, magnitude of the mean vector", scores(observed, vector))
    pair = np.array(observed), np.array(predicted)
    show("AIJ C, hit rate", {"speed": hit_rate(*pair, 1.0)})
    return {"AIJ C, speed ratio": pair}


def askervein(data, work):
    grid, masts = (
        np.loadtxt(data / "askervein/terrain_20m.csv", delimiter=",", dtype=str),
        table(data / "askervein/tu03b_masts_10m.csv"),
    )
    x, y, terrain = grid[0, 1:].astype(float), grid[1:, 0].astype(float), grid[1:, 1:].astype(float)
    site = {"extent": [x[0] - 10, y[0] - 10, x[-1] + 10, y[-1] + 10], "cell": "20 m", "roughness": "0.03 m"}
    site["terrain"] = write_raster(work / "askervein/terrain.tif", terrain, x[0] - 10, y[0] - 10, 20)
    study = write_study(work / "askervein", steady(site, {"direction": "210 deg", "speed": "8.9 m/s"}, at=(x[5], y[5])))
    wind, _ = solved_wind(study, np.column_stack([masts["x_m"], masts["y_m"], np.full(len(masts), 10.0)]))
    ratio, top = np.hypot(wind[:, 0], wind[:, 1]) / 8.9, masts["mast"] == "HT"
    measured, modelled = masts["speedup"][top][0], ratio[top][0] - 1
    show("Askervein, hill-top speed-up", {"measured": measured, "modelled": modelled, "error": modelled / measured - 1})
    return {"Askervein, speed ratio": (1 + masts["speedup"], ratio)}


CASES = {
    "prairie-grass": prairie_grass,
    "cube-array": cube_array,
    "aij-a": aij_a,
    "aij-c": aij_c,
    "askervein": askervein,
}


def scatter(pairs, path):
    columns = min(len(pairs), 3)
    rows = -(-len(pairs) // columns)
    figure, axes = plt.subplots(rows, columns, figsize=(4 * columns, 4 * rows), layout="constrained", squeeze=False)
    for ax in axes.flat[len(pairs) :]:
        ax.remove()
    for ax, (label, (observed, predicted)) in zip(axes.flat, pairs.items(), strict=False):
        ends = np.array([max(observed[observed > 0].min(), observed.max() * 1e-5) / 2, observed.max() * 2])
        ax.loglog(np.maximum(observed, ends[0]), np.maximum(predicted, ends[0]), ".", ms=4, alpha=0.6, color="#0072B2")
        for factor, style in ((1, "-"), (2, ":"), (0.5, ":")):
            ax.plot(ends, ends * factor, style, color="0.3", lw=0.8)
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
        ax.set(title=label, xlabel="measured", ylabel="modelled", xlim=ends * (0.9, 1), ylim=ends * (0.9, 1))
    figure.savefig(path, dpi=90)


def main(doc, cases):
    chosen = options(doc, cases, figure="")
    pairs = {}
    for case in chosen.cases:
        for label, pair in cases[case](chosen.data / "measurements", chosen.work / "measurements").items():
            show(label, scores(*pair))
            pairs[label] = pair
    scatter(pairs, chosen.figure or chosen.work / "measurements.png")


if __name__ == "__main__":
    main(__doc__, CASES)
