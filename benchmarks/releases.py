"""Scores dense clouds and a hot stack on field measurements, through ordinary study files and the defaults.

python benchmarks/releases.py [CASE ...] [--figure FILE]
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import scores, show, table, write_boxes, write_study
from measurements import arcs, main

import surrogate
from surrogate.solver.emission import outflows
from surrogate.solver.mixing import DILUTIONS, mixture
from surrogate.study.units import AIR_MOLAR_MASS

FAN = np.arange(-60, 60.1, 2.0)


def arc_maxima(folder, release, weather, roughness, rows, height, averaging, **tables):
    """Highest volume fraction on each arc."""
    radii = rows["arc_m"].astype(float)
    reach = 1.15 * radii.max()
    site = {
        "extent": [-0.2 * reach, -reach, reach, reach],
        "cell": f"{reach / 100:.3g} m",
        "roughness": f"{roughness} m",
    }
    output = {
        "duration": f"{float(release['duration'].split()[0]) + 1.5 * reach + 300:.0f} s",
        "averaging_time": f"{averaging} s",
    }
    document = {"site": site, "release": [release | {"at": [0, 0]}], "weather": [weather | {"direction": "270 deg"}]}
    study = write_study(folder, document | {"output": output} | tables, arcs(radii, height, FAN))
    peaks = surrogate.solve(study).at_receptors("peak")[-1].reshape(len(radii), -1).max(axis=1)
    # The sensors gave volume fractions inside a cloud that may be far colder than the air.
    density = mixture(outflows(study.spec, study.substance)[0], study.spec.weather[0])[1]
    fraction = 1 / (1 + (DILUTIONS - 1) * study.substance.molar_mass / AIR_MOLAR_MASS)
    return np.interp(peaks, (density / DILUTIONS)[::-1], fraction[::-1])


def dense_gas(data, work):
    trials, measured = table(data / "dense_gas/trials.csv"), table(data / "dense_gas/arc_max.csv")
    jobs = []
    for trial in trials:
        release = {
            "substance": str(trial["gas"]),
            "rate": f"{trial['rate_kg_s']} kg/s",
            "duration": f"{trial['duration_s']} s",
        }
        release["height"] = f"{np.nan_to_num(trial['source_height_m'], nan=1.0)} m"
        tables = {}
        if "two-phase" in trial["source"]:  # stored as liquid at the air's temperature
            release |= {"phase": "liquid", "angle": "-45 deg" if "downward" in trial["source"] else "0 deg"}
        else:
            release["diameter"] = "2 m"
            tables["gas"] = {"name": str(trial["gas"]), "molar_mass": f"{trial['mol_weight_g_mol']} g/mol"}
        weather = {"speed": f"{trial['u_ref_m_s']} m/s", "measured_at": f"{trial['z_ref_m']} m"}
        weather |= {"obukhov_length": f"{1 / trial['inv_obukhov_1_m']} m", "temperature": f"{trial['t_air_k']} K"}
        stated = {"humidity": (trial["rh_pct"], "%"), "pressure": (trial["p_atm"], "atm")}
        weather |= {key: f"{value} {unit}" for key, (value, unit) in stated.items() if np.isfinite(value)}
        own = measured[measured["trial"] == trial["trial"]]
        for averaging in np.unique(own["averaging_s"]):
            rows = own[own["averaging_s"] == averaging]
            case = release, weather, trial["z0_m"], rows, trial["sampler_height_m"], averaging
            jobs.append((f"{trial['trial']}-{averaging}", rows["c_max_ppm"] / 1e6, case, tables))

    measured, profiles = table(data / "burro/arc_max.csv"), table(data / "burro/profiles.csv")
    for trial in table(data / "burro/trials.csv"):
        rate, rows = trial["mass_kg"] / trial["duration_s"], measured[measured["trial"] == trial["trial"]]
        release = {"substance": "methane", "evaporation": "0.167 kg/m2/s", "temperature": "-162 degC"}
        release |= {"diameter": f"{np.sqrt(4 / np.pi * rate / 0.167):.2f} m", "duration": f"{trial['duration_s']} s"}
        mast = profiles[(profiles["trial"] == trial["trial"]) & (profiles["z_m"] == 2)][0]
        weather = {"speed": f"{mast['u_m_s']} m/s", "measured_at": "2 m", "obukhov_length": f"{trial['obukhov_m']} m"}
        weather |= {
            "temperature": f"{trial['t_c']} degC",
            "pressure": f"{trial['p_mbar']} hPa",
            "humidity": f"{trial['rh_pct']} %",
        }
        jobs.append((trial["trial"], rows["c_max_vol_pct"] / 100, (release, weather, trial["z0_m"], rows, 1.0, 1), {}))

    with ThreadPoolExecutor(2) as pool:
        modelled = list(pool.map(lambda job: arc_maxima(work / job[0], *job[2], **job[3]), jobs))
    for (name, observed, _, _), predicted in zip(jobs, modelled, strict=True):
        print(f"  {name}, modelled over measured: {np.round(predicted / observed, 2)}")
    return {
        "Dense gas, arc maximum (volume fraction)": (np.concatenate([job[1] for job in jobs]), np.concatenate(modelled))
    }


def hot_stack(data, work):
    measured = table(data / "aga_texas/arc_max.csv")
    stacks = {9.75: ("11.3 m/s", "639 K"), 14.48: ("10.1 m/s", "638 K")}

    def one(trial):
        rows = measured[measured["trial"] == trial]
        first, folder = rows[0], work / f"aga-{trial}"
        velocity, temperature = stacks[first["stack_height_m"]]
        site = {"extent": [-231, -231, 231, 231], "cell": "3 m", "roughness": "0.01 m"}
        site["buildings"] = write_boxes(folder / "b.geojson", [(-5.8, 23.5, 3.3, 16.8, 11.4)])
        release = {"substance": "tracer", "at": [0, 0], "height": f"{first['stack_height_m']} m", "rate": "1 g/s"}
        release |= {"diameter": "0.6 m", "velocity": velocity, "temperature": temperature, "duration": "60 min"}
        weather = {
            "direction": f"{first['wind_from_deg']} deg",
            "speed": f"{first['u10_m_s']} m/s",
            "stability": str(first["stability_class"]),
        }
        output = {"duration": "70 min", "averaging_time": "60 min"}
        document = {"site": site, "release": [release], "weather": [weather], "output": output}
        study = write_study(folder, document, arcs(rows["arc_m"], 1.0, 270 - first["wind_from_deg"] + FAN))
        return surrogate.solve(study).at_receptors("dose")[-1].reshape(len(rows), -1).max(axis=1) / 3600 * 1e9

    with ThreadPoolExecutor(2) as pool:
        modelled = np.concatenate(list(pool.map(one, dict.fromkeys(measured["trial"]))))
    show("AGA Texas, GRAL 21.09", scores(measured["c_obs"], measured["c_gral_2109"]))
    return {"AGA Texas, arc maximum (µg/m³ per g/s)": (measured["c_obs"], modelled)}


if __name__ == "__main__":
    main(__doc__, {"dense-gas": dense_gas, "hot-stack": hot_stack})
